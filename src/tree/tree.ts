import type { FileTime } from "../base/time.ts";
import { FileAttribute } from "./attributes.ts";
import { type Content, NO_CONTENT } from "./content.ts";
import type { ReparsePoint } from "./reparse.ts";

export interface NamedStream {
  name: string;
  content: Content;
}

export interface ExtendedAttribute {
  /** One character for each byte. */
  name: string;
  flags: number;
  value: Buffer;
}

/** Metadata in a WIM that NTFS has no place for. */
export interface ForeignItem {
  kind: "unix-data" | "unknown-metadata";
  tag: number;
  data: Buffer;
}

/** Why a source cannot give a file's true data. */
export type Unavailable = "encrypted" | "cloud-only" | "deduplicated" | "externally-backed";

export interface Inode {
  /** Places it in an `InodeMap`. It is no identity, since copies keep it. */
  readonly serial: number;
  /** Without the flags that follow from other fields. */
  attributes: number;
  created: FileTime;
  written: FileTime;
  accessed: FileTime;
  /** Equal descriptors of one source are one object. */
  security: Buffer | undefined;
  data: Content;
  namedStreams: readonly NamedStream[];
  /** Present for directories only. */
  children: Entry[] | undefined;
  reparse?: ReparsePoint;
  /** 16 bytes, or 64 with the birth and domain ids. */
  objectId?: Buffer;
  extendedAttributes?: ExtendedAttribute[];
  foreignItems?: ForeignItem[];
  isCaseSensitive?: boolean;
  unavailable?: Unavailable;
}

/** A name in a directory. Hard links are entries that share an inode. */
export interface Entry {
  name: string;
  /** Empty if there is none. */
  shortName: string;
  inode: Inode;
  /** Absent for the root. */
  parent: Entry | undefined;
}

export const NO_STREAMS: readonly NamedStream[] = Object.freeze([]);

let lastSerial = 0;

export function newInode(
  isDirectory: boolean,
  attributes: number,
  { created, written, accessed }: Pick<Inode, "created" | "written" | "accessed">,
): Inode {
  const children = isDirectory ? [] : undefined;
  lastSerial = (lastSerial + 1) % 2 ** 30;
  return {
    serial: lastSerial,
    attributes,
    created,
    // Equal times share one `bigint`, which takes as much memory as three fields.
    written: written === created ? created : written,
    accessed: accessed === created ? created : accessed === written ? written : accessed,
    security: undefined,
    data: NO_CONTENT,
    namedStreams: NO_STREAMS,
    children,
  };
}

export const newRoot = (inode: Inode): Entry => ({ name: "", shortName: "", inode, parent: undefined });

export function addEntry(parent: Entry, name: string, inode: Inode, shortName = ""): Entry {
  const entry = { name, shortName, inode, parent };
  (parent.inode.children as Entry[]).push(entry);
  return entry;
}

/** An entry, or a name that has no inode yet. */
export interface Named {
  name: string;
  parent: Named | undefined;
}

export function pathOf(entry: Named): string {
  const names: string[] = [];
  for (let at = entry; at.parent; at = at.parent) names.push(at.name);
  return `/${names.reverse().join("/")}`;
}

export const childPath = (parent: Entry, name: string) => `${parent.parent ? pathOf(parent) : ""}/${name}`;

/**
 * Gives a function that derives a value from an entry's path, a name at a time. It keeps the values of directories,
 * so depth costs nothing, and a directory must not be renamed once something below it was asked for.
 */
export function pathFolder<T>(atRoot: T, step: (above: T, name: string) => T): (entry: Named) => T {
  const known = new Map<Named, T>();
  return ({ name, parent }) => {
    if (!parent) return atRoot;
    const unknown: Named[] = [];
    let at = parent;
    for (; at.parent && !known.has(at); at = at.parent) unknown.push(at);
    let value = at.parent ? (known.get(at) as T) : atRoot;
    for (const directory of unknown.reverse()) {
      value = step(value, directory.name);
      known.set(directory, value);
    }
    return step(value, name);
  };
}

/** A `pathOf` for many entries of one tree. The engine shares the start of joined strings, so they cost little memory. */
export function pathNamer(): (entry: Named) => string {
  const join = pathFolder("", (above, name) => `${above}/${name}`);
  return (entry) => join(entry) || "/";
}

/** Visits an entry, then all below it, depth first. A visitor may change the children of the entry it is given. */
export function walk(top: Entry, visit: (entry: Entry) => void): void {
  const pending = [top];
  for (let entry = pending.pop(); entry; entry = pending.pop()) {
    visit(entry);
    const { children } = entry.inode;
    if (children) for (let at = children.length - 1; at >= 0; at--) pending.push(children[at] as Entry);
  }
}

export function windowsAttributes(inode: Inode): number {
  const derived = (inode.children ? FileAttribute.DIRECTORY : 0) | (inode.reparse ? FileAttribute.REPARSE_POINT : 0);
  return inode.attributes | derived || FileAttribute.NORMAL;
}

/** The path, and stream name, of the first stream that has this content. */
export function findOwner(root: Entry, content: Content): string | undefined {
  let owner: string | undefined;
  walk(root, (entry) => {
    const stream = entry.inode.namedStreams.find((other) => other.content === content);
    if (stream || entry.inode.data === content) owner ??= pathOf(entry) + (stream ? `:${stream.name}` : "");
  });
  return owner;
}
