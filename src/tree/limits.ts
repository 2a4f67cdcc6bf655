import { unsupported } from "../base/errors.ts";
import { formatCount } from "../base/units.ts";
import type { Entry } from "./tree.ts";

/** The names in a path. Windows' longest path, of 32,767 characters, has fewer. */
export const MOST_DEPTH = 16_384;
/** Jobs keep maps of a tree's files, and a Map holds 2^24 keys. */
export const MOST_ENTRIES = 16_000_000;

export function checkDepth(depth: number): void {
  if (depth > MOST_DEPTH) throw unsupported(`the tree is over the limit of ${formatCount(MOST_DEPTH)} levels`);
}

export function checkEntryCount(count: number): void {
  if (count > MOST_ENTRIES) throw unsupported(`the tree is over the limit of ${formatCount(MOST_ENTRIES)} entries`);
}

/** Keeps a job from writing a tree that could not be read back. */
export function checkTreeLimits(root: Entry): void {
  let count = 1;
  for (let depth = 1, level = [root]; level.length > 0; depth++) {
    const below: Entry[] = [];
    for (const { inode } of level) {
      const children = inode.children ?? [];
      count += children.length;
      checkEntryCount(count);
      if (children.length > 0) checkDepth(depth);
      for (const child of children) if (child.inode.children) below.push(child);
    }
    level = below;
  }
}
