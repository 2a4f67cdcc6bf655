import { randomBytes } from "node:crypto";
import { dirname } from "node:path";
import { onHost, WimntfsError } from "../base/errors.ts";
import type { FileSystem } from "../base/file-system.ts";
import { type Entry, pathOf } from "../tree/tree.ts";
import { hostPath, inDirectory, listNames } from "./names.ts";

/** Where an entry goes on the host. */
export interface Place {
  entry: Entry;
  path: string;
  /** Where it is made. That is a temporary name if it replaces a file, which thus stays whole until all data is written. */
  staged: string;
  /** Whether something had the path before. */
  isTaken: boolean;
}

export interface Placement {
  /** Each before those that it holds. The root is first. */
  directories: Place[];
  /** Links and special files too. */
  files: Place[];
  /** The directories above the target that get a new name in them when it is made, from the nearest up. */
  holders: string[];
}

/** In bytes, without the NUL. */
const LONGEST_PATH = process.platform === "darwin" ? 1023 : 4095;

const inTheWay = (path: string, reason: string) =>
  new WimntfsError("ALREADY_EXISTS", `${path}: ${reason}; nothing was written`);

function isThere(fs: FileSystem, path: string, isDirectory: boolean, listed: boolean): boolean {
  const stats = onHost(`open ${path}`, () => fs.lstatSync(hostPath(path), { throwIfNoEntry: false }));
  if (!stats) return false;
  if (!listed) throw inTheWay(path, "exists under another spelling, which this file system does not tell apart");
  if (isDirectory && stats.isSymbolicLink())
    throw inTheWay(path, "is a symbolic link where the image has a directory, and links are never followed");
  if (isDirectory && !stats.isDirectory()) throw inTheWay(path, "is a file where the image has a directory");
  if (!isDirectory && stats.isDirectory()) throw inTheWay(path, "is a directory where the image has a file");
  return true;
}

const statIfThere = (path: string, fs: FileSystem) =>
  onHost(`open ${path}`, () => fs.statSync(path, { throwIfNoEntry: false }));

function holdersOf(target: string, fs: FileSystem): string[] {
  const holders: string[] = [];
  for (let path = target; path !== dirname(path) && !statIfThere(path, fs); path = dirname(path))
    holders.push(dirname(path));
  return holders;
}

/** Gives every entry a path, and checks what is in the way. The names must have been admitted. */
export function placeTree(root: Entry, target: string, fs: FileSystem): Placement {
  const existing = statIfThere(target, fs);
  if (existing && !existing.isDirectory()) throw inTheWay(target, "is not a directory");
  const directories: Place[] = [{ entry: root, path: target, staged: target, isTaken: existing !== undefined }];
  const files: Place[] = [];
  const prefix = `.wimntfs-${randomBytes(6).toString("hex")}-`;
  // The loop reaches what is added meanwhile.
  for (const parent of directories) {
    const listing = parent.isTaken && new Set(onHost(`read ${parent.path}`, () => listNames(fs, parent.path)));
    for (const entry of parent.entry.inode.children as Entry[]) {
      const path = inDirectory(parent.path, entry.name);
      if (Buffer.byteLength(path) > LONGEST_PATH)
        throw new WimntfsError(
          "INVALID_NAME",
          `${pathOf(entry).slice(0, 200)}...: the path would be longer than ${LONGEST_PATH} bytes; nothing was written`,
        );
      const isDirectory = entry.inode.children !== undefined && !entry.inode.reparse;
      const isTaken = listing && isThere(fs, path, isDirectory, listing.has(entry.name));
      const staged = isTaken && !isDirectory ? inDirectory(parent.path, prefix + files.length) : path;
      (isDirectory ? directories : files).push({ entry, path, staged, isTaken });
    }
  }
  return { directories, files, holders: holdersOf(target, fs) };
}
