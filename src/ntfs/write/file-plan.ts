import { align8, sum } from "../../base/units.ts";
import { tableLength } from "../../codec/chunks.ts";
import { FileAttribute } from "../../tree/attributes.ts";
import { type ReparsePoint, ReparseTag } from "../../tree/reparse.ts";
import type { Entry } from "../../tree/tree.ts";
import {
  type Attribute,
  AttributeFlag,
  AttributeType,
  encodedLength,
  findAttribute,
  resident,
  residentLength,
  runsOffset,
  sizeOf,
} from "../layout/attribute.ts";
import type { Geometry } from "../layout/boot-sector.ts";
import { EaInformation, eaSizesField, encodeEas, summarizeEas } from "../layout/extended-attributes.ts";
import { encodeFileName, type FileSummary, fileNameLength, type Link } from "../layout/file-name.ts";
import { type FileRecord, RecordFlag, type Reference, recordCapacity } from "../layout/file-record.ts";
import { OBJECT_ID_SIZE } from "../layout/object-id.ts";
import { encodeReparsePoint } from "../layout/reparse-point.ts";
import { encodeStandardInformation, IndexFlag, STANDARD_INFORMATION_SIZE } from "../layout/standard-information.ts";
import { type CompactFormat, WOF_FORMATS, WOF_STREAM, WofFileInfo, WofProvider } from "../layout/wof.ts";
import { holeAttribute } from "./data-plan.ts";
import type { Draft } from "./draft.ts";
import { IndexBuilder, type IndexSource, lengthInRecord, lengthWithBlocks, ONE_RUN } from "./index-builder.ts";
import { baseRecord, type RecordIdentity, sortAttributes } from "./record-packer.ts";
import { chooseEvictions, type Evictable } from "./residency.ts";
import { planStreams, StreamPlan } from "./stream-plan.ts";
import type { Packing, Survey } from "./survey.ts";

const NONE: readonly never[] = [];
const EVICTABLE_TYPES: readonly number[] = [AttributeType.REPARSE_POINT, AttributeType.EA];

/** One of a file's names. */
export interface PlannedLink extends Link {
  owner: FilePlan;
  next: PlannedLink | undefined;
}

/**
 * One inode on its way to becoming a file. Planning calls the methods in the order in which they stand.
 * Most of a large job's time goes to memory, so the usual file, of one name and one stream, keeps no array.
 */
export class FilePlan implements RecordIdentity {
  /** The first of its names. */
  readonly entry: Entry;
  stamp = 0;
  securityId = 0;
  reparse: ReparsePoint | undefined;
  indexSource: IndexSource | undefined;
  /** Set if it needs more than one record. */
  records: FileRecord[] | undefined;
  #record = 0;
  #sequence = 0;
  #links: PlannedLink | undefined;
  #streams: StreamPlan | readonly StreamPlan[] = NONE;
  #flags: number;
  #others: readonly Attribute[] = NONE;
  #compaction: Packing | undefined;
  #isIndexInRoot = true;
  #index: IndexBuilder | undefined;

  constructor(entry: Entry) {
    this.entry = entry;
    this.#flags = entry.inode.attributes;
    this.reparse = entry.inode.reparse;
  }

  get reference(): Reference {
    return { record: this.#record, sequence: this.#sequence };
  }

  get streams(): readonly StreamPlan[] {
    return this.#streams instanceof StreamPlan ? [this.#streams] : this.#streams;
  }

  get isCompressed(): boolean {
    return (this.#flags & FileAttribute.COMPRESSED) !== 0;
  }

  get recordFlags(): number {
    return this.entry.inode.children ? RecordFlag.DIRECTORY : 0;
  }

  /** Says how each stream is to be stored, and has the survey measure those whose size depends on it. */
  requestStreams(survey: Survey, inheritsCompression: boolean, compact: CompactFormat | undefined): void {
    const { inode } = this.entry;
    if (compact) this.#compaction = survey.request(inode.data, compact);
    if (inheritsCompression) this.#flags |= FileAttribute.COMPRESSED;
    const streams = planStreams(inode, this.#flags, survey);
    this.#streams = streams.length === 1 ? (streams[0] as StreamPlan) : streams.length === 0 ? NONE : streams;
  }

  takeRecord({ reference, stamp }: RecordIdentity): void {
    this.#record = reference.record;
    this.#sequence = reference.sequence;
    this.stamp = stamp;
  }

  addLink(parent: Reference, name: string, namespace: number): PlannedLink {
    this.#links = { parent, name, namespace, owner: this, next: this.#links };
    return this.#links;
  }

  /** Uses what the survey found, and adds the attributes other than streams. */
  settle(draft: Draft, kept: readonly Attribute[] = NONE): void {
    const { objectId, extendedAttributes } = this.entry.inode;
    const others = [...kept];
    if (kept.some(({ flags }) => flags & AttributeFlag.SPARSE)) this.#flags |= FileAttribute.SPARSE_FILE;
    // A source says only that the file is sparse. Its later streams are so if they have holes.
    for (const stream of this.streams.slice(1)) {
      const { packing } = stream;
      if (packing?.encoding !== "sparse" || packing.storedLengths.includes(0)) continue;
      stream.packing = undefined;
      stream.flags = 0;
    }
    if (this.#compaction) others.push(...this.#compact(draft, this.#compaction));
    if (objectId) others.push(resident(AttributeType.OBJECT_ID, objectId.subarray(0, OBJECT_ID_SIZE)));
    if (this.reparse) {
      this.#flags |= FileAttribute.REPARSE_POINT;
      others.push(resident(AttributeType.REPARSE_POINT, encodeReparsePoint(this.reparse)));
    }
    if (extendedAttributes) {
      this.#flags |= FileAttribute.HAS_EAS;
      const information = EaInformation.encode(summarizeEas(extendedAttributes));
      others.push(
        resident(AttributeType.EA_INFORMATION, information),
        resident(AttributeType.EA, encodeEas(extendedAttributes)),
      );
    }
    if (others.length > 0) this.#others = others;
  }

  /** As on Windows, a file that would not free a cluster stays plain. */
  #compact(draft: Draft, packing: Packing): Attribute[] {
    const { content } = this.streams[0] as StreamPlan;
    const storedSize = tableLength(content.size, packing.unitSize) + packing.storedSize;
    if (draft.clustersFor(storedSize) >= draft.clustersFor(content.size)) return [];
    const compacted = new StreamPlan(WOF_STREAM, content, 0, packing);
    compacted.isResident = false;
    this.#streams = this.streams.with(0, compacted);
    const { algorithm } = WOF_FORMATS[packing.encoding as CompactFormat];
    const data = WofFileInfo.encode({
      header: { version: 1, provider: WofProvider.FILE },
      providerVersion: 1,
      algorithm,
    });
    this.reparse = { tag: ReparseTag.WOF, reserved: 0, data };
    this.#flags = (this.#flags & ~FileAttribute.COMPRESSED) | FileAttribute.SPARSE_FILE;
    return [holeAttribute(content.size, AttributeFlag.SPARSE, draft.geometry.clusterSize)];
  }

  /** Decides what stays in the record. Returns about how many extension records the file will need. */
  chooseResidency(draft: Draft): number {
    const capacity = recordCapacity(draft.geometry.recordSize);
    const outside = (name: string, flags: number) => runsOffset(name, flags) + ONE_RUN;
    const candidates: Evictable[] = [];
    let fixed = this.#lengthOfNames();
    for (const stream of this.streams) {
      const { name, flags, content } = stream;
      const inside =
        stream.isResident && content.size < capacity ? residentLength(name, content.size) : Number.POSITIVE_INFINITY;
      candidates.push({ inside, outside: outside(name, flags), evict: () => (stream.isResident = false) });
    }
    for (const [at, attribute] of this.#others.entries()) {
      const { type, name, value } = attribute;
      if (value && EVICTABLE_TYPES.includes(type)) {
        const evict = () => (this.#others = this.#others.with(at, draft.store(type, name, value)));
        candidates.push({ inside: encodedLength(attribute), outside: outside(name, 0), evict });
      } else {
        fixed += encodedLength(attribute);
      }
    }
    if (this.indexSource) {
      const withBlocks = lengthWithBlocks(this.indexSource, draft.geometry.indexBlockSize);
      candidates.push({
        inside: lengthInRecord(this.indexSource),
        outside: withBlocks,
        evict: () => (this.#isIndexInRoot = false),
      });
    }
    const total = chooseEvictions(fixed, candidates, capacity);
    return total > capacity ? Math.ceil((2 * total) / capacity) : 0;
  }

  placeIndex(draft: Draft): void {
    if (this.indexSource) this.#index = new IndexBuilder(draft, this.indexSource, this.#isIndexInRoot);
  }

  #lengthOfNames(): number {
    let length = residentLength("", STANDARD_INFORMATION_SIZE);
    for (let link = this.#links; link; link = link.next) length += residentLength("", fileNameLength(link.name));
    return length;
  }

  /** Once everything is placed. */
  fitsOneRecord({ recordSize, clusterSize }: Geometry): boolean {
    const streams = sum(this.streams, (stream) => encodedLength(stream.attribute(clusterSize)));
    const index = this.#index ? this.#index.rootLength + sum(this.#index.blockAttributes(), encodedLength) : 0;
    return this.#lengthOfNames() + streams + index + sum(this.#others, encodedLength) <= recordCapacity(recordSize);
  }

  summary(clusterSize: number): FileSummary {
    const { created, written, accessed, children, extendedAttributes } = this.entry.inode;
    const first = this.streams[0];
    const data = first?.name === "" ? first.attribute(clusterSize) : findAttribute(this.#others, AttributeType.DATA);
    return {
      // No source but a volume has a time of change, and the clock would make output differ from run to run.
      times: { created, written, changed: written, accessed },
      allocatedSize: !data ? 0 : data.value ? align8(data.value.length) : data.storedSize,
      size: data ? sizeOf(data) : 0,
      flags: this.#flags | (children ? IndexFlag.HAS_DIRECTORY_INDEX : 0),
      reparseTagOrEaSizes: this.reparse?.tag ?? (extendedAttributes ? eaSizesField(extendedAttributes) : 0),
    };
  }

  /** Made on demand, since a million files' attributes would not fit in memory. */
  attributes({ clusterSize }: Geometry): Attribute[] {
    const summary = this.summary(clusterSize);
    const isCaseSensitive = this.entry.inode.isCaseSensitive === true;
    const information = encodeStandardInformation({
      times: summary.times,
      flags: this.#flags,
      securityId: this.securityId,
      isCaseSensitive,
    });
    const attributes: Attribute[] = [resident(AttributeType.STANDARD_INFORMATION, information)];
    for (let link = this.#links; link; link = link.next)
      attributes.push(resident(AttributeType.FILE_NAME, encodeFileName(link, summary)));
    for (const stream of this.streams) attributes.push(stream.attribute(clusterSize));
    if (this.#index) attributes.push(this.#index.root(), ...this.#index.blockAttributes());
    for (const other of this.#others) attributes.push(other);
    return attributes;
  }

  baseRecord(draft: Draft): FileRecord {
    return (
      this.records?.[0] ??
      baseRecord(this, this.recordFlags, sortAttributes(this.attributes(draft.geometry), draft.fold))
    );
  }
}
