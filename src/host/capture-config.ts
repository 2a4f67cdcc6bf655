import { WimntfsError } from "../base/errors.ts";
import type { Job } from "../base/job.ts";
import { parseSections, readTextFile } from "../base/text-file.ts";
import { DEFAULT_EXCLUSIONS, matchAny, matchExcept, type PathMatcher, splitPath } from "../tree/patterns.ts";

const EXCLUSIONS = "exclusionlist";
const EXCEPTIONS = "exclusionexception";
/** The others are in files made for DISM and WIMBoot, and do not say what to capture. */
const KNOWN_SECTIONS = [EXCLUSIONS, EXCEPTIONS, "prepopulatelist", "compressionexclusionlist", "compressionfolderlist"];

const DRIVE = /^[a-z]:(?=[\\/])/i;

/** What a capture leaves out: what the configuration file at `path` says or, without one, the default. */
export function loadExclusions(path: string | undefined, ignoreCase: boolean | undefined, job: Job): PathMatcher {
  if (path === undefined) return matchAny(DEFAULT_EXCLUSIONS);
  const sections = parseSections(readTextFile(path, job.fs));
  if (sections.size === 0) job.warn(`${path}: has no entries, so nothing is excluded, not even what is by default`);
  for (const [name, [first]] of sections) {
    if (name === "") job.warn(`${path}: ${first} is not under a heading such as [ExclusionList], so it has no effect`);
    else if (!KNOWN_SECTIONS.includes(name)) job.warn(`${path}: the section [${name}] is unknown, so it has no effect`);
  }
  function clean(written: string): string {
    const glob = written.replace(DRIVE, "");
    if (glob !== written) job.warn(`${path}: the drive letter of ${written} is ignored`);
    if (/^[\\/]/.test(glob) || splitPath(glob).length === 1) return glob;
    throw new WimntfsError(
      "WRONG_FORMAT",
      `${path}: "${glob}" is neither one name nor a path from the root; start it with a slash`,
    );
  }
  const globsOf = (section: string) => sections.get(section)?.map(clean) ?? [];
  return matchExcept(globsOf(EXCLUSIONS), globsOf(EXCEPTIONS), ignoreCase ?? false);
}
