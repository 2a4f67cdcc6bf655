import { getOrCreate } from "../base/collections.ts";
import { located } from "../base/errors.ts";
import { KiB } from "../base/units.ts";
import { foldCase } from "../base/upcase.ts";
import type { Content } from "../tree/content.ts";
import {
  type LiveEntry,
  MAIN_STREAM,
  type NodeId,
  type NodeInfo,
  type ReadableTree,
  type Space,
} from "../tree/live-tree.ts";
import { type Entry, type Inode, pathOf, walk } from "../tree/tree.ts";
import type { ContentAccess } from "./content-access.ts";

const NONE: NodeInfo["namedStreams"] = [];

export interface MemoryNode {
  readonly id: NodeId;
  readonly inode: Inode;
  /** One of its names, past or present. */
  entry: Entry;
  linkCount: number;
  /** Made when the directory is first used. From then on it is the truth, and not `inode.children`. */
  names?: Map<string, Entry>;
  changed?: bigint;
}

export const contentOf = ({ data, namedStreams }: Inode, stream: string): Content | undefined =>
  stream === MAIN_STREAM ? data : namedStreams.find(({ name }) => name === stream)?.content;

/** A tree that has been read whole, as that of a WIM image or a directory is. */
export class MemoryTree implements ReadableTree {
  readonly root: NodeId = 0;
  protected readonly nodes = new Map<NodeId, MemoryNode>();
  readonly #byInode = new WeakMap<Inode, MemoryNode>();
  readonly #contents: ContentAccess;
  #nextId = 0;
  #bytes = 0;

  constructor(root: Entry, contents: ContentAccess) {
    this.#contents = contents;
    walk(root, (entry) => this.adopt(entry));
  }

  lookup(directory: NodeId, name: string, ignoreCase: boolean): LiveEntry | undefined {
    const names = this.namesIn(directory);
    const exact = names.get(name);
    if (exact || !ignoreCase) return exact && this.#describe(exact);
    const folded = foldCase(name);
    for (const entry of names.values()) if (foldCase(entry.name) === folded) return this.#describe(entry);
    return undefined;
  }

  list(directory: NodeId): LiveEntry[] {
    return Array.from(this.namesIn(directory).values(), (entry) => this.#describe(entry));
  }

  info(id: NodeId): NodeInfo {
    const { inode, linkCount, changed } = this.node(id);
    const { namedStreams, children, written } = inode;
    const size = children ? 0 : inode.data.size;
    return {
      attributes: inode.attributes,
      created: inode.created,
      written,
      accessed: inode.accessed,
      changed: changed ?? written,
      security: inode.security,
      reparse: inode.reparse,
      objectId: inode.objectId,
      extendedAttributes: inode.extendedAttributes,
      foreignItems: inode.foreignItems,
      unavailable: inode.unavailable,
      isDirectory: children !== undefined,
      linkCount,
      size,
      allocatedSize: size,
      namedStreams:
        namedStreams.length > 0 ? namedStreams.map(({ name, content }) => ({ name, size: content.size })) : NONE,
    };
  }

  shortName(directory: NodeId, name: string): string {
    return this.namesIn(directory).get(name)?.shortName ?? "";
  }

  read(id: NodeId, stream: string, offset: number, into: Buffer): void {
    const { inode, entry } = this.node(id);
    try {
      this.#contents.read(contentOf(inode, stream) as Content, offset, into);
    } catch (error) {
      throw located(pathOf(entry), error);
    }
  }

  space(): Space {
    return { blockSize: 4 * KiB, totalBytes: this.#bytes, freeBytes: 0, files: this.nodes.size };
  }

  /** The files that the contents point into belong to whoever read the tree. */
  async close(): Promise<void> {}

  protected node(id: NodeId): MemoryNode {
    return this.nodes.get(id) as MemoryNode;
  }

  protected nodeOf({ inode }: Entry): MemoryNode {
    return this.#byInode.get(inode) as MemoryNode;
  }

  /** Counts a name of a file. */
  protected adopt(entry: Entry): MemoryNode {
    const { inode } = entry;
    let node = this.#byInode.get(inode);
    if (!node) {
      node = { id: this.#nextId++, inode, entry, linkCount: 0, names: undefined, changed: undefined };
      this.nodes.set(node.id, node);
      this.#byInode.set(inode, node);
      this.#bytes += inode.data.size;
    }
    node.linkCount++;
    return node;
  }

  protected namesIn(directory: NodeId): Map<string, Entry> {
    const node = this.node(directory);
    if (!node.names) {
      node.names = new Map();
      for (const entry of node.inode.children ?? []) getOrCreate(node.names, entry.name, () => entry);
    }
    return node.names;
  }

  #describe(entry: Entry): LiveEntry {
    return { name: entry.name, id: this.nodeOf(entry).id };
  }
}
