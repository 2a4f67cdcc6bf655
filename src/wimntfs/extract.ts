import type { Writable } from "node:stream";
import { hostError, invalidArgument, WimntfsError } from "../base/errors.ts";
import { Job } from "../base/job.ts";
import { addLoss } from "../base/report.ts";
import { inputName, meaningfulLines, readTextInput, unquote } from "../base/text-file.ts";
import { sum } from "../base/units.ts";
import { selectTree } from "../tree/edit.ts";
import { caseHint, matchUnrelated, PathFinder } from "../tree/patterns.ts";
import type { Source } from "../tree/transport.ts";
import { type Entry, pathOf } from "../tree/tree.ts";
import { type DirectoryTargetOptions, transferToDirectory } from "./directory-target.ts";
import { ThreadedMover } from "./mover/mover.ts";
import { HAND_BACK } from "./mover/recipes.ts";
import { type ImageOptions, openImage } from "./open-source.ts";
import type { TransferResult } from "./transfer.ts";
import type { WimLocation } from "./wim-input.ts";

/** A path or glob from the image's root, with either slash; or a text file of them (`-` is standard input). */
export type ExtractPath = string | { listFile: string };

/** Takes data in order. The next bytes wait until a stream has written these, or a function's promise has settled. */
export type ExtractOutput = Writable | ((bytes: Uint8Array) => unknown);

export interface ExtractOptions extends ImageOptions, Omit<DirectoryTargetOptions, "rpfix"> {
  /** The directory to write into. Default: the current one. */
  destination?: string;
  /** Gets the data of the files, one after another, and nothing is written to a directory. A stream is left open. */
  output?: ExtractOutput;
  /** `false` takes `*` and `?` literally. */
  globs?: boolean;
  /** Only warns of a glob that matches nothing. */
  nullglob?: boolean;
  /** Makes the directories above each path too. Paths from a list file always get them. */
  preserveDirStructure?: boolean;
  /** Whether paths match in any case. */
  ignoreCase?: boolean;
}

interface Wanted {
  path: string;
  keepsPlace: boolean;
}

interface Match {
  entry: Entry;
  keepsPlace: boolean;
}

async function readLists(paths: readonly ExtractPath[], options: ExtractOptions, job: Job): Promise<Wanted[]> {
  const wanted: Wanted[] = [];
  for (const path of paths.length > 0 ? paths : ["/"]) {
    if (typeof path === "string") {
      wanted.push({ path, keepsPlace: options.preserveDirStructure ?? false });
      continue;
    }
    const lines = meaningfulLines(await readTextInput(path.listFile, job.fs, options.signal));
    if (lines.length === 0) job.warn(`${inputName(path.listFile)}: lists no paths`);
    for (const { text } of lines) wanted.push({ path: unquote(text), keepsPlace: true });
  }
  return wanted;
}

/** Reads only the part of the tree that the paths can reach, so damage or missing data elsewhere does no harm. */
async function findMatches(source: Source, wanted: Wanted[], options: ExtractOptions, job: Job) {
  const { globs = true, ignoreCase = false, nullglob } = options;
  const root = await source.readTree(matchUnrelated(wanted.map(({ path }) => path)));
  job.report.excluded.length = 0;
  const finder = new PathFinder(root);
  const find = (path: string, inAnyCase: boolean) =>
    globs ? finder.expand(path, inAnyCase) : [finder.find(path, inAnyCase) ?? []].flat();
  const matches = wanted.flatMap(({ path, keepsPlace }): Match[] => {
    const entries = find(path, ignoreCase);
    if (entries.length > 0) return entries.map((entry) => ({ entry, keepsPlace }));
    const message = `${source.name}: nothing in image ${source.image} matches ${path}${caseHint(find(path, true)[0])}`;
    if (!nullglob) throw new WimntfsError("NOT_FOUND", message);
    job.warn(message);
    return [];
  });
  return { root, matches };
}

function requireData(entry: Entry): void {
  const { children, reparse, unavailable } = entry.inode;
  const kind = reparse ? "a link or other reparse point" : children ? "a directory" : unavailable;
  if (kind)
    throw new WimntfsError(
      "UNSUPPORTED",
      `${pathOf(entry)}: is ${kind}, and only a regular file's data can be streamed`,
    );
}

async function send(output: ExtractOutput, bytes: Buffer): Promise<void> {
  if (typeof output === "function") await output(bytes);
  else
    await new Promise<void>((resolve, reject) =>
      output.write(bytes, (error) => (error ? reject(hostError("write the output", error)) : resolve())),
    );
}

async function streamFiles(
  source: Source,
  entries: Entry[],
  output: ExtractOutput,
  strict: boolean | undefined,
  job: Job,
): Promise<TransferResult> {
  for (const entry of entries) {
    requireData(entry);
    if (entry.inode.namedStreams.length === 0) continue;
    if (strict)
      throw new WimntfsError(
        "WOULD_LOSE_DATA",
        `nothing was written, because of --strict: ${pathOf(entry)} has named streams`,
      );
    addLoss(job.report, "named-stream", pathOf(entry));
  }
  const contents = entries.map(({ inode }) => inode.data).filter(({ size }) => size > 0);
  const waiting: Buffer[] = [];
  await using mover = new ThreadedMover(source.origins, job);
  mover.describe = (content) => pathOf(entries.find(({ inode }) => inode.data === content) as Entry);
  await mover.deliver({
    phase: "writing",
    contents,
    consumer: HAND_BACK,
    hashing: "known",
    collect: (_piece, bytes) => waiting.push(bytes),
    // This copies the bytes, before the mover uses their memory again.
    afterBatch: () => send(output, Buffer.concat(waiting.splice(0))),
  });
  return { files: entries.length, directories: 0, bytes: sum(contents, ({ size }) => size), ...job.report };
}

function warnOfUnusedOptions(
  { destination, unixData, strictAcls, includeInvalidNames, preserveDirStructure }: ExtractOptions,
  job: Job,
): void {
  const given = {
    "--dest-dir": destination !== undefined,
    "--unix-data": unixData,
    "--strict-acls": strictAcls,
    "--include-invalid-names": includeInvalidNames,
    "--preserve-dir-structure": preserveDirStructure,
  };
  for (const [flag, isGiven] of Object.entries(given)) if (isGiven) job.warn(`${flag} has no effect with --to-stdout`);
}

/**
 * Copies files and directories out of a WIM's image or an NTFS volume. With no paths, it copies everything.
 * If a path matches nothing, nothing is written.
 */
export async function extract(
  from: WimLocation,
  paths: readonly ExtractPath[],
  options: ExtractOptions = {},
): Promise<TransferResult> {
  const job = new Job(options);
  if (options.nullglob && options.globs === false)
    throw invalidArgument("--nullglob and --no-globs cannot be given together");
  if (from === 0 && paths.some((path) => typeof path !== "string" && path.listFile === "-"))
    throw invalidArgument("the WIM and a list file cannot both come from standard input");
  if (options.output) warnOfUnusedOptions(options, job);
  const wanted = await readLists(paths, options, job);
  using image = await openImage(from, options, job);
  const { source } = image;
  const { root, matches } = await findMatches(source, wanted, options, job);
  if (options.output)
    return await streamFiles(
      source,
      matches.map(({ entry }) => entry),
      options.output,
      options.strict,
      job,
    );
  const entriesThat = (keepPlace: boolean) =>
    matches.filter(({ keepsPlace }) => keepsPlace === keepPlace).map(({ entry }) => entry);
  const selected = selectTree(root, { inPlace: entriesThat(true), atTop: entriesThat(false) });
  // The size of the whole source says nothing of how many workers a few files need.
  const part = { ...source, sizeHint: 0, readTree: async () => selected };
  return await transferToDirectory(part, options.destination ?? ".", { ...options, rpfix: false }, job);
}
