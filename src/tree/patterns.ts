import { foldCase } from "../base/upcase.ts";
import type { Entry } from "./tree.ts";

/** What wimlib and DISM leave out of a capture: files that Windows makes again by itself. */
export const DEFAULT_EXCLUSIONS: readonly string[] = [
  "/$ntfs.log",
  "/hiberfil.sys",
  "/pagefile.sys",
  "/swapfile.sys",
  "/System Volume Information",
  "/RECYCLER",
  "/$RECYCLE.BIN",
  "/Windows/CSC",
];

/** Says whether the name `name` in the directory `parent` matches. */
export type PathMatcher = (parent: Entry, name: string) => boolean;

function compileComponent(glob: string): RegExp {
  const source = foldCase(glob)
    .replace(/[.+^${}()|[\]\\]/g, "\\$&")
    .replace(/\*+/g, ".*")
    .replaceAll("?", ".");
  return new RegExp(`^${source}$`, "s");
}

/**
 * Compiles globs with `*` and `?`, which ignore case as Windows does. One that starts with a slash
 * is anchored at the root; any other matches the end of a path.
 */
export function matchAny(globs: readonly string[]): PathMatcher {
  const patterns = globs.map((glob) => ({
    isAnchored: /^[\\/]/.test(glob),
    components: glob.split(/[\\/]/).filter(Boolean).map(compileComponent),
  }));
  return (parent, name) =>
    patterns.some(({ isAnchored, components }) => {
      // Depth rules out nearly every entry, and costs less than comparing names.
      let top: Entry | undefined = parent;
      for (let level = 1; level < components.length; level++) top = top?.parent;
      if (!top || (isAnchored && top.parent)) return false;
      let entry: Pick<Entry, "name" | "parent"> = { name, parent };
      for (let level = components.length - 1; level >= 0; level--) {
        if (!components[level]?.test(foldCase(entry.name))) return false;
        entry = entry.parent as Entry;
      }
      return true;
    });
}

/** Finds the entry at a path with either slash. An exact name wins over one in another case. */
export function findEntry(root: Entry, path: string): Entry | undefined {
  let entry: Entry | undefined = root;
  for (const name of path.split(/[\\/]/).filter(Boolean)) {
    const children: Entry[] = entry?.inode.children ?? [];
    const folded = foldCase(name);
    entry = children.find((child) => child.name === name) ?? children.find((child) => foldCase(child.name) === folded);
  }
  return entry;
}
