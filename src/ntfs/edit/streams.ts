import { EMPTY, ZEROS } from "../../base/bytes.ts";
import { WimntfsError } from "../../base/errors.ts";
import { KiB, MiB, roundDown, roundUp } from "../../base/units.ts";
import type { Writable } from "../../device/block-device.ts";
import { eachExtent, writeExtents } from "../../device/extents.ts";
import {
  type Attribute,
  AttributeFlag,
  type NonResidentAttribute,
  nonResident,
  type ResidentAttribute,
  sizeOf,
} from "../layout/attribute.ts";
import type { Geometry } from "../layout/boot-sector.ts";
import { COMPRESSION_UNIT, sparseUnit } from "../layout/compression.ts";
import { appendRun, clusterCount, extentsOf, HOLE, type Lcn, type Run, storedClusterCount } from "../layout/runs.ts";
import type { ClusterAllocator } from "../write/cluster-allocator.ts";
import { UnitEncoder } from "../write/stream-encoding.ts";

/** A plain stream that grows by this many zeros at once becomes sparse. */
const SMALLEST_HOLE = MiB;

const isCompressed = ({ flags }: Attribute) => (flags & AttributeFlag.COMPRESSED) !== 0;
const isSparse = ({ flags }: Attribute) => (flags & AttributeFlag.SPARSE) !== 0;
const hole = (length: number): Run => ({ lcn: HOLE, length });

/** The clusters from `start` to `end` of a list of runs. */
function sliceRuns(runs: readonly Run[], start: number, end: number): Run[] {
  const part: Run[] = [];
  let vcn = 0;
  for (const { lcn, length } of runs) {
    const [from, to] = [Math.max(start, vcn), Math.min(end, vcn + length)];
    if (from < to) part.push({ lcn: lcn === HOLE ? HOLE : ((lcn + from - vcn) as Lcn), length: to - from });
    vcn += length;
  }
  return part;
}

const LZNT1_CHUNK = 4 * KiB;
/** The headers of a unit's chunks, and the mark at their end. */
const LZNT1_OVERHEAD = 64;

/** The most that a compressed unit of so many bytes takes. A chunk that does not shrink is stored whole. */
export const mostClustersOfUnit = (length: number, clusterSize: number) =>
  Math.min(2 ** COMPRESSION_UNIT, Math.ceil((roundUp(length, LZNT1_CHUNK) + LZNT1_OVERHEAD) / clusterSize));

/** Reads a range of a non-resident stream. */
export type ReadStream = (stream: NonResidentAttribute, offset: number, into: Buffer) => void;

/**
 * Writes into streams at once, so that no data waits in memory. Plain and sparse streams are overwritten where
 * they are. A compressed unit moves to free clusters, because the record on the volume still describes the old one.
 */
export class StreamWriter {
  readonly #device: Writable;
  readonly #clusters: ClusterAllocator;
  readonly #clusterSize: number;
  readonly #largestResident: number;
  readonly #read: ReadStream;
  readonly #encoder: UnitEncoder;
  /** The first cluster of each compressed unit that no record on the volume refers to yet. */
  readonly #freshUnits = new Set<number>();

  constructor(device: Writable, geometry: Geometry, clusters: ClusterAllocator, read: ReadStream) {
    this.#device = device;
    this.#clusters = clusters;
    this.#clusterSize = geometry.clusterSize;
    this.#largestResident = (geometry.recordSize * 3) / 4;
    this.#read = read;
    this.#encoder = new UnitEncoder(geometry.clusterSize);
  }

  /** The most clusters that `write` takes. With no bytes, that is what it takes to make `offset` the size. */
  cost(stream: Attribute, offset: number, length: number): number {
    const end = offset + length;
    if (stream.value && end <= this.#largestResident) return 0;
    const clusterSize = this.#clusterSize;
    const old = stream.value ? this.#emptied(stream) : stream;
    const staysPlain = !isCompressed(old) && !isSparse(old) && offset - sizeOf(stream) < SMALLEST_HOLE;
    if (staysPlain) return Math.max(0, Math.ceil((end - old.allocatedSize) / clusterSize));
    if (end === 0) return 0;
    const unit = 2 ** Math.max(old.compressionUnit, sparseUnit(clusterSize));
    const [first, last] = [roundDown(Math.floor(offset / clusterSize), unit), roundUp(end / clusterSize, unit)];
    if (isCompressed(old)) {
      const [size, unitSize] = [Math.max(end, sizeOf(stream)), unit * clusterSize];
      const unitAt = (start: number) => mostClustersOfUnit(Math.min(unitSize, size - start), clusterSize);
      const lastUnit = (last - unit) * clusterSize;
      const written = length > 0 ? last - first - unit + unitAt(lastUnit) : end < size ? unit : 0;
      // The unit at the old end is written again when the stream grows.
      const initialized = stream.value ? stream.value.length : stream.initializedSize;
      const tail = roundDown(initialized, unitSize);
      const isApart = length === 0 || tail < first * clusterSize || tail > lastUnit;
      return written + (size > initialized && tail < initialized && isApart ? unitAt(tail) : 0);
    }
    const missing = length === 0 ? 0 : last - first - storedClusterCount(this.#runsIn(old, first, last));
    return missing + (isSparse(old) && !stream.value ? 0 : unit);
  }

  /** Gives the attribute, which is the same object unless it was resident. */
  write(attribute: Attribute, offset: number, bytes: Buffer): Attribute {
    const end = offset + bytes.length;
    if (attribute.value && end <= this.#largestResident) {
      const value = Buffer.concat([attribute.value], Math.max(end, attribute.value.length));
      bytes.copy(value, offset);
      return { ...attribute, value };
    }
    const stream = attribute.value ? this.evict(attribute) : attribute;
    if (isCompressed(stream)) this.#writeCompressed(stream, offset, bytes);
    else this.#writePlain(stream, offset, bytes);
    return stream;
  }

  resize(stream: Attribute, size: number): Attribute {
    if (stream.value ? size >= stream.value.length : size >= stream.size) return this.write(stream, size, EMPTY);
    if (stream.value) return { ...stream, value: stream.value.subarray(0, size) };
    if (size === 0) {
      this.#clusters.release(stream.runs);
      return { type: stream.type, name: stream.name, flags: stream.flags, value: EMPTY };
    }
    const unitSize = this.#unitSize(stream);
    if (isCompressed(stream) && size % unitSize > 0) this.#rewriteUnit(stream, roundDown(size, unitSize), size);
    const [kept, all] = [roundUp(size, unitSize) / this.#clusterSize, stream.allocatedSize / this.#clusterSize];
    if (kept < all) this.#clusters.release(this.#replace(stream, kept, all, []));
    stream.size = size;
    stream.initializedSize = Math.min(stream.initializedSize, size);
    return stream;
  }

  /** Moves a value out of its record. */
  evict(attribute: ResidentAttribute): NonResidentAttribute {
    return this.write(this.#emptied(attribute), 0, attribute.value) as NonResidentAttribute;
  }

  #emptied(attribute: Attribute): NonResidentAttribute {
    const { type, name, flags } = attribute;
    const unit = isCompressed(attribute) ? COMPRESSION_UNIT : isSparse(attribute) ? sparseUnit(this.#clusterSize) : 0;
    return { ...nonResident(type, name, [], 0, this.#clusterSize), flags, compressionUnit: unit };
  }

  #unitSize(stream: NonResidentAttribute): number {
    return this.#clusterSize * (isCompressed(stream) || isSparse(stream) ? 2 ** stream.compressionUnit : 1);
  }

  #writePlain(stream: NonResidentAttribute, offset: number, bytes: Buffer): void {
    const end = offset + bytes.length;
    if (!isSparse(stream) && offset - stream.size >= SMALLEST_HOLE) {
      stream.flags |= AttributeFlag.SPARSE;
      stream.compressionUnit = sparseUnit(this.#clusterSize);
      // Windows puts holes on whole units only.
      const padded = roundUp(stream.allocatedSize, this.#unitSize(stream));
      this.#fillHoles(stream, stream.allocatedSize, padded, 0, 0);
    }
    const unitSize = this.#unitSize(stream);
    const from = bytes.length > 0 ? roundDown(offset, unitSize) : roundUp(end, unitSize);
    const start = isSparse(stream) ? from : Math.min(from, stream.allocatedSize);
    this.#fillHoles(stream, start, roundUp(end, unitSize), offset, end);
    if (bytes.length > 0) {
      this.#zero(stream, stream.initializedSize, offset);
      this.#writeAt(stream, offset, bytes);
      stream.initializedSize = Math.max(stream.initializedSize, end);
    }
    stream.size = Math.max(stream.size, end);
  }

  /** Gives a range real clusters. They read as zeros, but for the part that the caller is about to write. */
  #fillHoles(stream: NonResidentAttribute, start: number, end: number, written: number, writtenEnd: number): void {
    const clusterSize = this.#clusterSize;
    this.#extend(stream, end);
    let vcn = start / clusterSize;
    for (const { lcn, length } of this.#runsIn(stream, vcn, end / clusterSize)) {
      if (lcn === HOLE) {
        this.#replace(stream, vcn, vcn + length, this.#allocate(length));
        const [from, to] = [vcn * clusterSize, Math.min((vcn + length) * clusterSize, stream.initializedSize)];
        this.#zero(stream, from, Math.min(to, written));
        this.#zero(stream, Math.max(from, writtenEnd), to);
      }
      vcn += length;
    }
  }

  #writeCompressed(stream: NonResidentAttribute, offset: number, bytes: Buffer): void {
    const unitSize = this.#unitSize(stream);
    const end = offset + bytes.length;
    const size = Math.max(stream.size, end);
    const { initializedSize } = stream;
    const first = bytes.length > 0 ? roundDown(offset, unitSize) : roundUp(size, unitSize);
    const tail = roundDown(initializedSize, unitSize);
    this.#extend(stream, roundUp(size, unitSize));
    if (size > initializedSize) {
      // Whatever lies past the initialized part must not come to light, and only a stream's last chunk may be short.
      const [from, to] = [roundUp(initializedSize, unitSize), stream.allocatedSize].map(
        (at) => at / this.#clusterSize,
      ) as [number, number];
      if (from < to) this.#clusters.release(this.#replace(stream, from, to, [hole(to - from)]));
      if (tail < initializedSize && (tail < first || tail >= end)) this.#rewriteUnit(stream, tail, size);
    }
    for (let start = first; start < end; start += unitSize) this.#rewriteUnit(stream, start, size, bytes, offset);
    stream.size = stream.initializedSize = size;
  }

  /** Encodes one unit of a stream of `size` bytes anew, with what it holds of `bytes`, which belong at `offset`. */
  #rewriteUnit(stream: NonResidentAttribute, start: number, size: number, bytes = EMPTY, offset = start): void {
    const clusterSize = this.#clusterSize;
    const unitSize = this.#unitSize(stream);
    const [first, last] = [start / clusterSize, (start + unitSize) / clusterSize];
    const oldRuns = this.#runsIn(stream, first, last);
    const unit = Buffer.alloc(Math.min(unitSize, size - start));
    const oldLength = Math.min(unit.length, stream.initializedSize - start);
    if (oldLength > 0 && (offset > start || offset + bytes.length < start + oldLength)) {
      const old = { ...stream, runs: oldRuns, size: oldLength, initializedSize: oldLength };
      this.#read(old, 0, unit.subarray(0, oldLength));
    }
    bytes.copy(unit, Math.max(0, offset - start), Math.max(0, start - offset));
    const output = Buffer.allocUnsafe(unitSize);
    const count = this.#encoder.encode("lznt1", unit, output) / clusterSize;

    const reused = this.#freshUnits.has(oldRuns[0]?.lcn ?? HOLE) ? Math.min(count, storedClusterCount(oldRuns)) : 0;
    const runs = [...sliceRuns(oldRuns, 0, reused), ...this.#allocate(count - reused)];
    writeExtents(this.#device, extentsOf(runs, clusterSize), 0, output.subarray(0, count * clusterSize));
    if (runs[0]) this.#freshUnits.add(runs[0].lcn);
    this.#replace(stream, first, last, [...runs, hole(last - first - count)]);
    this.#clusters.release(sliceRuns(oldRuns, reused, last - first));
  }

  #allocate(count: number): Run[] {
    if (count > this.#clusters.free) throw new WimntfsError("NO_SPACE", "the volume is full");
    return this.#clusters.allocateNext(count);
  }

  #extend(stream: NonResidentAttribute, allocatedSize: number): void {
    if (allocatedSize <= stream.allocatedSize) return;
    appendRun(stream.runs as Run[], hole((allocatedSize - stream.allocatedSize) / this.#clusterSize));
    stream.allocatedSize = allocatedSize;
  }

  #zero(stream: NonResidentAttribute, start: number, end: number): void {
    if (start >= end) return;
    const { extents, origin } = this.#extentsAround(stream, start, end);
    eachExtent(extents, start - origin, end - start, (_offset, position, length) => {
      for (let done = 0; done < length; done += ZEROS.length)
        this.#device.write(ZEROS.subarray(0, length - done), position + done);
    });
  }

  #writeAt(stream: NonResidentAttribute, offset: number, bytes: Buffer): void {
    const { extents, origin } = this.#extentsAround(stream, offset, offset + bytes.length);
    writeExtents(this.#device, extents, offset - origin, bytes);
  }

  #extentsAround(stream: NonResidentAttribute, start: number, end: number) {
    const clusterSize = this.#clusterSize;
    const origin = roundDown(start, clusterSize);
    const runs = this.#runsIn(stream, origin / clusterSize, Math.ceil(end / clusterSize));
    return { extents: extentsOf(runs, clusterSize), origin };
  }

  /** The runs that touch a range, and one more on each side. It searches from the end, where most writes go. */
  #around({ runs, allocatedSize }: NonResidentAttribute, start: number, end: number) {
    let [from, to, vcn] = [runs.length, runs.length, allocatedSize / this.#clusterSize];
    while (from > 0 && vcn >= start) {
      vcn -= (runs[--from] as Run).length;
      if (vcn > end) to = from;
    }
    return { from, vcn, near: runs.slice(from, to) };
  }

  #runsIn(stream: NonResidentAttribute, start: number, end: number): Run[] {
    const { vcn, near } = this.#around(stream, start, end);
    return sliceRuns(near, start - vcn, end - vcn);
  }

  /** Puts runs in the place of a range of clusters, and gives the old ones. */
  #replace(stream: NonResidentAttribute, start: number, end: number, runs: readonly Run[]): Run[] {
    const { from, vcn, near } = this.#around(stream, start, end);
    const old = sliceRuns(near, start - vcn, end - vcn);
    const all = stream.runs as Run[];
    const following = all.splice(from).slice(near.length);
    const parts = [
      sliceRuns(near, 0, start - vcn),
      runs,
      sliceRuns(near, end - vcn, Number.POSITIVE_INFINITY),
      following,
    ];
    for (const part of parts) for (const run of part) appendRun(all, run);
    stream.allocatedSize += (clusterCount(runs) - clusterCount(old)) * this.#clusterSize;
    stream.storedSize += (storedClusterCount(runs) - storedClusterCount(old)) * this.#clusterSize;
    return old;
  }
}
