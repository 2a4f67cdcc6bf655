import { roundUp } from "../../base/units.ts";
import { tableField, tableLength } from "../../codec/chunks.ts";
import type { Device } from "../../device/block-device.ts";
import { eachExtent, sliceExtents } from "../../device/extents.ts";
import { bySourceOrder, type Content } from "../../tree/content.ts";
import type { Mover } from "../../tree/transport.ts";
import { AttributeType, type NonResidentAttribute, nonResident } from "../layout/attribute.ts";
import { COMPRESSION_UNIT, sparseUnit } from "../layout/compression.ts";
import { appendRun, HOLE, type Lcn, type Run } from "../layout/runs.ts";
import { type Draft, paddedSize } from "./draft.ts";
import type { Placement, VolumeConsumerRecipe } from "./stream-consumers.ts";
import type { StreamPlan } from "./stream-plan.ts";
import type { Packing } from "./survey.ts";

/** Lays stored units over the allocated clusters, with a hole for what each unit leaves unused. */
function interleaveHoles(allocated: readonly Run[], { storedLengths, unitSize }: Packing, clusterSize: number): Run[] {
  const runs: Run[] = [];
  let index = 0;
  let used = 0;
  for (const storedLength of storedLengths) {
    for (let missing = storedLength / clusterSize; missing > 0; ) {
      const run = allocated[index] as Run;
      const length = Math.min(missing, run.length - used);
      appendRun(runs, { lcn: (run.lcn + used) as Lcn, length });
      missing -= length;
      used = (used + length) % run.length;
      if (used === 0) index++;
    }
    appendRun(runs, { lcn: HOLE, length: (unitSize - storedLength) / clusterSize });
  }
  return runs;
}

function chunkTable({ storedLengths, unitSize }: Packing, size: number): Buffer {
  const field = tableField(size);
  const table = Buffer.alloc(tableLength(size, unitSize));
  let offset = 0;
  for (let at = 0; at < table.length; at += field.size) {
    offset += storedLengths[at / field.size] as number;
    field.write(table, at, offset);
  }
  return table;
}

const inSourceOrder = (a: StreamPlan, b: StreamPlan) => bySourceOrder(a.content, b.content);

/** Keeps one stream for each content. Sorting has brought twins together, but other contents may share their position. */
function joinTwins(sorted: readonly StreamPlan[]): StreamPlan[] {
  const heads: StreamPlan[] = [];
  for (let start = 0, end = 1; start < sorted.length; start = end++) {
    const first = sorted[start] as StreamPlan;
    while (end < sorted.length && inSourceOrder(first, sorted[end] as StreamPlan) === 0) end++;
    if (end === start + 1) {
      heads.push(first);
      continue;
    }
    const byContent = new Map<Content, StreamPlan>();
    for (const stream of sorted.slice(start, end)) {
      stream.twin = byContent.get(stream.content);
      byContent.set(stream.content, stream);
    }
    for (const head of byContent.values()) heads.push(head);
  }
  return heads;
}

/** The unnamed stream of a compacted file. */
export function holeAttribute(size: number, flags: number, clusterSize: number): NonResidentAttribute {
  const compressionUnit = sparseUnit(clusterSize);
  const runs = [{ lcn: HOLE, length: roundUp(size / clusterSize, 2 ** compressionUnit) }];
  return { ...nonResident(AttributeType.DATA, "", runs, size, clusterSize), flags, compressionUnit };
}

/** Gives streams their clusters in the order in which the source is read, so that both ends run from front to back. */
export class DataPlan {
  readonly #draft: Draft;
  /** Once they are placed, one for each content, in the order of reading. The others hang on it as twins. */
  #streams: StreamPlan[] = [];

  constructor(draft: Draft) {
    this.#draft = draft;
  }

  add(stream: StreamPlan): void {
    const { content } = stream;
    if (stream.isResident) stream.placeInRecord();
    if (content.size > 0) this.#streams.push(stream);
  }

  place(): void {
    this.#streams = joinTwins(this.#streams.sort(inSourceOrder));
    for (const first of this.#streams) {
      for (let stream: StreamPlan | undefined = first; stream; stream = stream.twin)
        if (!stream.isResident) stream.placeAs(this.#allocate(stream));
    }
  }

  #allocate(stream: StreamPlan): NonResidentAttribute {
    const draft = this.#draft;
    const { clusterSize } = draft.geometry;
    const { name, flags, content, packing } = stream;
    if (!packing) return draft.allocate(AttributeType.DATA, name, content.size);
    const { encoding, storedSize } = packing;
    if (encoding !== "sparse" && encoding !== "lznt1") {
      const table = chunkTable(packing, content.size);
      const chunks = draft.allocate(AttributeType.DATA, name, table.length + storedSize);
      if (table.length > 0) draft.write(chunks, 0, table);
      stream.packed = { extents: draft.extentsOf(chunks), next: table.length };
      return chunks;
    }
    const allocated = draft.clusters.allocate(storedSize / clusterSize);
    stream.packed = { extents: draft.extentsOf({ runs: allocated }), next: 0 };
    const runs = interleaveHoles(allocated, packing, clusterSize);
    const compressionUnit = encoding === "lznt1" ? COMPRESSION_UNIT : sparseUnit(clusterSize);
    return { ...nonResident(AttributeType.DATA, name, runs, content.size, clusterSize), flags, compressionUnit };
  }

  /** Writes into free clusters only, so a failure leaves the volume's files as they were. */
  write(device: Device, mover: Mover, meanwhile?: () => boolean): Promise<void> {
    const streams = this.#streams;
    const consumer: VolumeConsumerRecipe = { kind: "write-clusters", clusterSize: this.#draft.geometry.clusterSize };
    return mover.deliver<Placement>({
      phase: "writing",
      contents: streams.map(({ content }) => content),
      consumer,
      device,
      hashing: "known",
      meanwhile,
      targetOf: (index, offset, length) => this.#placementOf(streams[index], offset, length),
      collect({ index }, output) {
        if (output.length === 0) return;
        for (let stream = streams[index]; stream; stream = stream.twin) stream.fillValue(output);
      },
    });
  }

  #placementOf(first: StreamPlan | undefined, offset: number, length: number): Placement {
    const placement: Placement = { plain: [], isResident: false };
    const { clusterSize } = this.#draft.geometry;
    for (let stream = first; stream; stream = stream.twin) {
      const { packing, packed } = stream;
      if (stream.isResident) {
        placement.isResident = true;
      } else if (packing && packed) {
        const { encoding, unitSize, storedLengths } = packing;
        const stored = storedLengths
          .subarray(offset / unitSize, Math.ceil((offset + length) / unitSize))
          .reduce((a, b) => a + b, 0);
        placement.encoded ??= [];
        placement.encoded.push({
          encoding,
          length: stored,
          extents: sliceExtents(packed.extents, packed.next, stored, packed.next),
        });
        packed.next += stored;
      } else {
        const extents = this.#draft.extentsOf(stream.attribute(clusterSize) as NonResidentAttribute);
        eachExtent(extents, offset, paddedSize(length, clusterSize), (from, position, count) => {
          placement.plain.push(from - offset, position, count);
        });
      }
    }
    return placement;
  }
}
