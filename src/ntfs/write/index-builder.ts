import { fillBits, zeroed } from "../../base/bytes.ts";
import { align8, roundUp, sum } from "../../base/units.ts";
import type { Writable } from "../../device/block-device.ts";
import { writeExtents } from "../../device/extents.ts";
import {
  type Attribute,
  AttributeType,
  nonResident,
  resident,
  residentLength,
  runsOffset,
} from "../layout/attribute.ts";
import { applyFixups, fixupCount } from "../layout/fixups.ts";
import {
  CHILD_POINTER_SIZE,
  Collation,
  encodeNode,
  INDEX_SIGNATURE,
  IndexBlockHeader,
  type IndexEntry,
  IndexEntryHeader,
  IndexRootHeader,
  indexVcnSize,
  lengthOfEntry,
  NodeHeader,
} from "../layout/index-node.ts";
import type { Run } from "../layout/runs.ts";
import type { Draft } from "./draft.ts";

/** Sorted entries. Only their lengths are needed to plan; each is made when it is written. */
export interface IndexSource {
  name: string;
  collation: number;
  /** For $INDEX_ROOT. */
  flags: number;
  lengths: readonly number[];
  entryAt(index: number): IndexEntry;
}

export function viewIndex(name: string, collation: number, entries: readonly IndexEntry[]): IndexSource {
  return {
    name,
    collation,
    flags: 0,
    lengths: entries.map(lengthOfEntry),
    entryAt: (index) => entries[index] as IndexEntry,
  };
}

/** Entries by their place in the source. The children of a node are consecutive blocks. */
interface NodeShape {
  entries: number[];
  firstChild: number | undefined;
}

const EMPTY_ROOT_SIZE = IndexRootHeader.size + NodeHeader.size + IndexEntryHeader.size;
const LARGEST_RESIDENT_BITMAP = 128;
/** Room for one run anywhere on a volume. */
export const ONE_RUN = 16;

const rootSize = (source: IndexSource) => EMPTY_ROOT_SIZE + sum(source.lengths, (length) => length);

/** What an index takes in its file record with all entries in the root. */
export const lengthInRecord = (source: IndexSource) => residentLength(source.name, rootSize(source));

/** About what it takes there with its entries in blocks. */
export function lengthWithBlocks(source: IndexSource, blockSize: number): number {
  const { name } = source;
  const bitmapSize = Math.min(roundUp(rootSize(source) / blockSize / 7, 8), LARGEST_RESIDENT_BITMAP);
  return (
    residentLength(name, EMPTY_ROOT_SIZE + CHILD_POINTER_SIZE) +
    runsOffset(name, 0) +
    ONE_RUN +
    residentLength(name, bitmapSize)
  );
}

const fixupArrayOffset = IndexBlockHeader.size + NodeHeader.size;
const firstEntryOffset = (blockSize: number) => align8(fixupArrayOffset + 2 * fixupCount(blockSize));

/** Fills blocks from the leaves up. The entry between two blocks moves to the level above. The top block is last. */
function shapeTree(lengths: readonly number[], blockSize: number): NodeShape[] {
  const nodes: NodeShape[] = [];
  let level = lengths.map((_, index) => index);
  let nextChild: number | undefined;
  for (;;) {
    const pointer = nextChild === undefined ? 0 : CHILD_POINTER_SIZE;
    const levelStart = nodes.length;
    const promoted: number[] = [];
    for (let start = 0; ; ) {
      let room = blockSize - firstEntryOffset(blockSize) - IndexEntryHeader.size - pointer;
      let end = start;
      for (; end < level.length; end++) {
        room -= (lengths[level[end] as number] as number) + pointer;
        if (room < 0) break;
      }
      // Promoting the very last entry would leave an empty block after it.
      if (end === level.length - 1) end--;
      nodes.push({ entries: level.slice(start, end), firstChild: nextChild });
      if (nextChild !== undefined) nextChild += end - start + 1;
      if (end === level.length) break;
      promoted.push(level[end] as number);
      start = end + 1;
    }
    if (promoted.length === 0) return nodes;
    level = promoted;
    nextChild = levelStart;
  }
}

function blockBitmap(blockCount: number): Buffer {
  const bits = zeroed(roundUp(blockCount, 64) / 8);
  fillBits(bits, 0, blockCount, true);
  return bits;
}

/**
 * An index, built bottom-up. Making one claims its blocks and queues their writing. It keeps little more than
 * where they are, since a tree has one for each directory.
 */
export class IndexBuilder {
  readonly #draft: Draft;
  readonly #source: IndexSource;
  /** 0 if the entries are in the root. The top block is the last. */
  readonly #blockCount: number = 0;
  readonly #runs: readonly Run[] | undefined;
  readonly #largeBitmap: Attribute | undefined;

  constructor(draft: Draft, source: IndexSource, isInRoot: boolean) {
    const { indexBlockSize } = draft.geometry;
    this.#draft = draft;
    this.#source = source;
    if (isInRoot || source.lengths.length === 0) return;

    this.#blockCount = shapeTree(source.lengths, indexBlockSize).length;
    const runs = draft.clusters.allocate(draft.clustersFor(this.#blockCount * indexBlockSize));
    this.#runs = runs;
    draft.addIndex((device) => this.#writeBlocks(device, runs));
    if (this.#blockCount > 8 * LARGEST_RESIDENT_BITMAP)
      this.#largeBitmap = draft.store(AttributeType.BITMAP, source.name, blockBitmap(this.#blockCount));
  }

  /** $INDEX_ALLOCATION and $BITMAP, if the entries are in blocks. */
  blockAttributes(): Attribute[] {
    if (!this.#runs) return [];
    const { name } = this.#source;
    const { indexBlockSize, clusterSize } = this.#draft.geometry;
    return [
      nonResident(AttributeType.INDEX_ALLOCATION, name, this.#runs, this.#blockCount * indexBlockSize, clusterSize),
      this.#largeBitmap ?? resident(AttributeType.BITMAP, blockBitmap(this.#blockCount), name),
    ];
  }

  get #vcnsPerBlock(): number {
    const { indexBlockSize, clusterSize } = this.#draft.geometry;
    return indexBlockSize / indexVcnSize(indexBlockSize, clusterSize);
  }

  get rootLength(): number {
    return residentLength(this.#source.name, this.#rootSize);
  }

  get #rootSize(): number {
    return this.#runs ? EMPTY_ROOT_SIZE + CHILD_POINTER_SIZE : rootSize(this.#source);
  }

  root(): Attribute {
    const { name, collation, flags, lengths } = this.#source;
    const indexedType = collation === Collation.FILE_NAME ? AttributeType.FILE_NAME : 0;
    const blockSize = this.#draft.geometry.indexBlockSize;
    const header = { indexedType, collation, blockSize, vcnsPerBlock: this.#vcnsPerBlock };
    const value = IndexRootHeader.encode(header, this.#rootSize - IndexRootHeader.size);
    const node = this.#runs
      ? { entries: [], firstChild: this.#blockCount - 1 }
      : { entries: lengths.map((_, index) => index), firstChild: undefined };
    this.#encodeNode(value, IndexRootHeader.size, IndexRootHeader.size + NodeHeader.size, node);
    return resident(AttributeType.INDEX_ROOT, value, name, flags);
  }

  #encodeNode(bytes: Buffer, start: number, firstEntry: number, { entries, firstChild }: NodeShape): void {
    const children: number[] = [];
    for (let place = 0; firstChild !== undefined && place <= entries.length; place++)
      children.push((firstChild + place) * this.#vcnsPerBlock);
    encodeNode(bytes, start, firstEntry, { entries: entries.map((index) => this.#source.entryAt(index)), children });
  }

  #writeBlocks(device: Writable, runs: readonly Run[]): void {
    const block = this.#draft.blockBuffer;
    const extents = this.#draft.extentsOf({ runs });
    const nodes = shapeTree(this.#source.lengths, block.length);
    const fixups = { signature: INDEX_SIGNATURE, arrayOffset: fixupArrayOffset, arrayCount: fixupCount(block.length) };
    for (const [number, node] of nodes.entries()) {
      block.fill(0);
      IndexBlockHeader.write(block, 0, { fixups, vcn: number * this.#vcnsPerBlock });
      this.#encodeNode(block, IndexBlockHeader.size, firstEntryOffset(block.length), node);
      applyFixups(block, fixupArrayOffset, 1);
      writeExtents(device, extents, number * block.length, block);
    }
  }
}

/** All attributes of an index, which stays in its root if that takes at most `room` bytes of the record. */
export function indexAttributes(draft: Draft, source: IndexSource, room: number): Attribute[] {
  const index = new IndexBuilder(draft, source, lengthInRecord(source) <= room);
  return [index.root(), ...index.blockAttributes()];
}
