import { getOrCreate } from "../../base/collections.ts";
import { corrupt } from "../../base/errors.ts";
import { u16 } from "../../base/struct.ts";
import { sum } from "../../base/units.ts";
import type { Fold } from "../../base/upcase.ts";
import type { Writable } from "../../device/block-device.ts";
import { writeExtents } from "../../device/extents.ts";
import type { NodeId } from "../../tree/live-tree.ts";
import { AttributeType, findAttribute, sizeOf } from "../layout/attribute.ts";
import { fileNameLength, Namespace, parseLink } from "../layout/file-name.ts";
import type { Reference } from "../layout/file-record.ts";
import { applyFixups, FixupHeader, nextStamp } from "../layout/fixups.ts";
import {
  DIRECTORY_INDEX,
  encodeNode,
  IndexBlockHeader,
  type IndexEntry,
  IndexRootHeader,
  indexEntryLength,
  indexVcnSize,
  NodeHeader,
  parseNode,
} from "../layout/index-node.ts";
import { extentsOf } from "../layout/runs.ts";
import { blockReader, readIndex, type StoredNode } from "../read/indexes.ts";
import { need, needNonResident, type StoredFile, type Volume } from "../read/volume.ts";
import { byCollation, type IndexedName } from "../write/directory-names.ts";

/** Leaves room in a name for a suffix. */
const STAND_IN_PREFIX = 200;

/** A name in a directory. `entry` and `node` say where the volume has it. */
export interface Listed extends IndexedName {
  id: NodeId;
  entry?: IndexEntry;
  node?: StoredNode;
}

/** The directory as the volume has it. */
export interface StoredDirectory {
  volume: Volume;
  file: StoredFile;
  idOf(record: number): NodeId;
}

/** What an index may take: the room of the old one, and that of the new names. */
export const indexSize = (file: StoredFile | undefined) =>
  sum(file?.attributes ?? [], (attribute) =>
    attribute.type === AttributeType.INDEX_ROOT || attribute.type === AttributeType.INDEX_ALLOCATION
      ? sizeOf(attribute)
      : 0,
  );

/** Small clusters can put a block in two places. Overwriting it would take two writes, and a kill could part them. */
function hasSplitBlock({ volume, file }: StoredDirectory): boolean {
  const { clusterSize, indexBlockSize } = volume.boot;
  if (clusterSize >= indexBlockSize) return false;
  const blocks = findAttribute(file.attributes, AttributeType.INDEX_ALLOCATION, DIRECTORY_INDEX);
  return !!blocks && !blocks.value && blocks.runs.some(({ length }) => (length * clusterSize) % indexBlockSize > 0);
}

export const entryLength = (name: string) => indexEntryLength(fileNameLength(name));

/**
 * A directory's index, with changes laid over it. New names make it be built anew in free clusters. Fresh sizes
 * and times, and names that leave a leaf, only change the blocks that hold them, which works on a full volume too.
 */
export class Directory {
  needsRebuild: boolean;
  /** The bytes of the entries that were added. */
  addedLength = 0;
  readonly #stored: StoredDirectory | undefined;
  readonly #fold: Fold;
  /** For each folded name that was touched, all names that fold to it. */
  readonly #groups = new Map<string, Listed[]>();
  readonly #blocks = new Map<number, StoredNode>();
  readonly #removed = new Map<StoredNode, Set<IndexEntry>>();
  /** One name of each stored file that has lost one. */
  readonly #formerNames = new Map<NodeId, string>();
  #root: StoredNode | undefined;
  #readBlock: ((vcn: number) => StoredNode) | undefined;

  constructor(fold: Fold, stored?: StoredDirectory) {
    this.#fold = fold;
    this.#stored = stored;
    this.needsRebuild = !stored || hasSplitBlock(stored);
  }

  /** The names, long and short, that differ from this one at most in case. */
  similar(name: string): readonly Listed[] {
    const folded = this.#fold(name);
    return this.#groups.get(folded) ?? this.#search(folded);
  }

  /** All names, long and short, with the changed ones last. */
  list(): Listed[] {
    const stored = this.#stored;
    const entries = stored ? readIndex(stored.volume, stored.file, DIRECTORY_INDEX) : [];
    const names = entries.map((entry) => this.#listed(entry));
    if (this.#groups.size === 0) return names;
    return names.filter(({ folded }) => !this.#groups.has(folded)).concat([...this.#groups.values()].flat());
  }

  add(name: string, namespace: number, id: NodeId): void {
    this.touch(name).push({ name, folded: this.#fold(name), namespace, id });
    this.addedLength += entryLength(name);
    this.needsRebuild = true;
  }

  remove(name: string): void {
    const group = this.touch(name);
    const at = group.findIndex((listed) => listed.name === name);
    if (at < 0) throw corrupt(`a file is named ${JSON.stringify(name)}, but its directory does not list that`);
    this.needsRebuild ||= !this.canRemoveInPlace([name]);
    const [{ node, entry, id, namespace }] = group.splice(at, 1) as [Listed];
    if (entry && namespace !== Namespace.DOS) this.#formerNames.set(id, name);
    if (node && entry) getOrCreate(this.#removed, node, () => new Set()).add(entry);
  }

  /** Whether all of these lie in leaf blocks, none of which they would leave empty. */
  canRemoveInPlace(names: readonly string[]): boolean {
    return names.every((name) => {
      const node = this.similar(name).find((listed) => listed.name === name)?.node;
      if (!node || node === this.#root || node.children.length > 0) return false;
      return node.entries.length - (this.#removed.get(node)?.size ?? 0) > names.length;
    });
  }

  /** Has a name's key written again. */
  touch(name: string): Listed[] {
    const folded = this.#fold(name);
    return getOrCreate(this.#groups, folded, () => this.#search(folded));
  }

  /** The entries of the new index. `freshEntry` gives one for each file that changed. */
  sortedEntries(freshEntry: (listed: Listed) => IndexEntry | undefined, lingering: Iterable<NodeId>): IndexEntry[] {
    return this.list()
      .concat(Array.from(lingering, (id) => this.#formerListing(id)))
      .sort(byCollation)
      .map((listed) => freshEntry(listed) ?? (listed.entry as IndexEntry));
  }

  /** Lists a file that has left under the name that it had, or under a stand-in if another file has that now. */
  #formerListing(id: NodeId): Listed {
    const former = this.#formerNames.get(id) as string;
    let name = former;
    for (let count = 1; this.similar(name).length > 0; count++)
      name = `${former.slice(0, STAND_IN_PREFIX)} (moved ${id}-${count})`;
    return { name, folded: this.#fold(name), namespace: Namespace.POSIX, id };
  }

  /** Gives the new $INDEX_ROOT value, if that changes, and the writes of the blocks that do. */
  patch(freshEntry: (listed: Listed) => IndexEntry | undefined) {
    const fresh = new Map<IndexEntry | undefined, IndexEntry>();
    const nodes = new Set(this.#removed.keys());
    for (const listed of [...this.#groups.values()].flat()) {
      const entry = freshEntry(listed);
      if (!entry || !listed.node || listed.entry?.key.equals(entry.key)) continue;
      fresh.set(listed.entry, entry);
      nodes.add(listed.node);
    }
    const encode = (node: StoredNode, start: number) => {
      const entries = node.entries.filter((entry) => !this.#removed.get(node)?.has(entry));
      const firstEntry = start + NodeHeader.read(node.bytes, start).entriesOffset;
      const bytes = Buffer.from(node.bytes).fill(0, firstEntry);
      encodeNode(bytes, start, firstEntry, { ...node, entries: entries.map((entry) => fresh.get(entry) ?? entry) });
      return bytes;
    };
    const root = this.#root && nodes.has(this.#root) ? encode(this.#root, IndexRootHeader.size) : undefined;
    const blocks = [...this.#blocks].filter(([, node]) => nodes.has(node));
    return { root, writes: blocks.map(([vcn, node]) => this.#blockWrite(vcn, encode(node, IndexBlockHeader.size))) };
  }

  #blockWrite(vcn: number, block: Buffer): (device: Writable) => void {
    const { volume, file } = this.#stored as StoredDirectory;
    const { clusterSize } = volume.boot;
    const { arrayOffset } = FixupHeader.read(block);
    applyFixups(block, arrayOffset, nextStamp(u16.read(block, arrayOffset)));
    const extents = extentsOf(needNonResident(file, AttributeType.INDEX_ALLOCATION, DIRECTORY_INDEX).runs, clusterSize);
    return (device) => writeExtents(device, extents, vcn * indexVcnSize(block.length, clusterSize), block);
  }

  #listed(entry: IndexEntry, node?: StoredNode): Listed {
    const { name, namespace } = parseLink(entry.key);
    const id = (this.#stored as StoredDirectory).idOf((entry.file as Reference).record);
    return { name, folded: this.#fold(name), namespace, id, entry, node };
  }

  #search(folded: string): Listed[] {
    if (!this.#stored) return [];
    const { volume, file } = this.#stored;
    if (!this.#root) {
      const bytes = volume.readValue(need(file, AttributeType.INDEX_ROOT, DIRECTORY_INDEX), volume.boot.recordSize);
      this.#root = { ...parseNode(bytes, IndexRootHeader.size, true), bytes };
    }
    const { blockSize } = IndexRootHeader.read(this.#root.bytes);
    const found: Listed[] = [];
    // A Set's iterator reaches what is added meanwhile, and a damaged index cannot make it loop.
    const nodes = new Set([this.#root]);
    for (const node of nodes) {
      const { entries, children } = node;
      const foldedAt = (at: number) => this.#fold(parseLink((entries[at] as IndexEntry).key).name);
      let first = 0;
      for (let high = entries.length; first < high; ) {
        const middle = (first + high) >>> 1;
        if (foldedAt(middle) < folded) first = middle + 1;
        else high = middle;
      }
      let end = first;
      for (; end < entries.length && foldedAt(end) === folded; end++)
        found.push(this.#listed(entries[end] as IndexEntry, node));
      for (const vcn of children.slice(first, end + 1)) {
        const read = this.#readBlock ?? blockReader(volume, file, DIRECTORY_INDEX, blockSize);
        this.#readBlock = read;
        nodes.add(getOrCreate(this.#blocks, vcn, () => read(vcn)));
      }
    }
    return found;
  }
}
