import { ZEROS } from "../../base/bytes.ts";
import { KiB, roundUp } from "../../base/units.ts";
import type { Fold } from "../../base/upcase.ts";
import type { Writable } from "../../device/block-device.ts";
import { type Extents, writeExtents } from "../../device/extents.ts";
import { WriteQueue } from "../../device/write-queue.ts";
import { type NonResidentAttribute, nonResident } from "../layout/attribute.ts";
import type { Geometry } from "../layout/boot-sector.ts";
import { appendRun, extentsOf, type Run } from "../layout/runs.ts";
import type { ClusterAllocator } from "./cluster-allocator.ts";

/** Zeros up to the cluster's end let neighbours merge into one write. Past 64 KiB they cost more than they save. */
export const paddedSize = (size: number, clusterSize: number) =>
  roundUp(size, clusterSize <= 64 * KiB ? clusterSize : 4 * KiB);

type Write = (device: Writable) => void;

/** The clusters that a plan has claimed for metadata, and what is to be written to them. */
export class Draft {
  readonly geometry: Geometry;
  readonly clusters: ClusterAllocator;
  readonly fold: Fold;
  /** Room in which one index block after another is made. */
  readonly blockBuffer: Buffer;
  readonly #writes: Write[] = [];
  readonly #indexWrites: Write[] = [];
  #indexesWritten = 0;

  constructor(geometry: Geometry, clusters: ClusterAllocator, fold: Fold) {
    this.geometry = geometry;
    this.clusters = clusters;
    this.fold = fold;
    this.blockBuffer = Buffer.alloc(geometry.indexBlockSize);
  }

  clustersFor(size: number): number {
    return Math.ceil(size / this.geometry.clusterSize);
  }

  extentsOf({ runs }: { runs: readonly Run[] }): Extents {
    return extentsOf(runs, this.geometry.clusterSize);
  }

  allocate(type: number, name: string, size: number): NonResidentAttribute {
    return nonResident(type, name, this.clusters.allocate(this.clustersFor(size)), size, this.geometry.clusterSize);
  }

  /** The same attribute with a larger size, and any further clusters that this takes. */
  grow(
    old: NonResidentAttribute,
    size: number,
    allocate = (count: number) => this.clusters.allocate(count),
  ): NonResidentAttribute {
    const runs = [...old.runs];
    const missing = Math.max(0, this.clustersFor(size) - this.clustersFor(old.allocatedSize));
    for (const run of allocate(missing)) appendRun(runs, run);
    return nonResident(old.type, old.name, runs, size, this.geometry.clusterSize);
  }

  store(type: number, name: string, value: Buffer): NonResidentAttribute {
    const attribute = this.allocate(type, name, value.length);
    const padding = ZEROS.subarray(0, paddedSize(value.length, this.geometry.clusterSize) - value.length);
    this.write(attribute, 0, value);
    this.write(attribute, value.length, padding);
    return attribute;
  }

  write(attribute: { runs: readonly Run[] }, offset: number, bytes: Buffer): void {
    this.later((device) => writeExtents(device, this.extentsOf(attribute), offset, bytes));
  }

  later(write: Write): void {
    this.#writes.push(write);
  }

  /** For the blocks of a new index. They lie in free clusters, so they may be written at any time. */
  addIndex(write: Write): void {
    this.#indexWrites.push(write);
  }

  /** Writes some of the new indexes ahead of `writeAll`. False if none was left. */
  writeIndexes(device: Writable, most: number): boolean {
    const writes = this.#indexWrites.slice(this.#indexesWritten, this.#indexesWritten + most);
    this.#indexesWritten += writes.length;
    for (const write of writes) write(device);
    return writes.length > 0;
  }

  writeAll(device: Writable): void {
    const queue = new WriteQueue(device);
    for (const write of this.#indexWrites.slice(this.#indexesWritten)) write(queue);
    for (const write of this.#writes) write(queue);
    queue.drain();
  }
}
