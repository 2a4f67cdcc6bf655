import { fillBits, getBit } from "../../base/bytes.ts";
import { corrupt, WimntfsError } from "../../base/errors.ts";
import { u16 } from "../../base/struct.ts";
import { GiB, roundUp } from "../../base/units.ts";
import type { Attribute } from "../layout/attribute.ts";
import { AttributeType, findAttribute, type NonResidentAttribute } from "../layout/attribute.ts";
import {
  type FileRecord,
  freeRecord,
  isInUse,
  nextSequence,
  RECORD_SIGNATURE,
  RecordHeader,
} from "../layout/file-record.ts";
import { nextStamp } from "../layout/fixups.ts";
import { FIRST_ORDINARY_RECORD, SYSTEM_RECORD_COUNT } from "../layout/system-files.ts";
import { needNonResident, type StoredFile, type Volume } from "../read/volume.ts";
import type { Draft } from "./draft.ts";
import { packFile, type RecordIdentity } from "./record-packer.ts";

const MOST_RECORDS_AHEAD = 4096;

/** A file as the volume has it, or will have it at an earlier stage of the same commit. */
export interface PackedFile {
  base: FileRecord;
  extensions: readonly FileRecord[];
  attributes: readonly Attribute[];
}

const identityAfter = ({ reference, stamp }: FileRecord): RecordIdentity => ({ reference, stamp: nextStamp(stamp) });

/** Hands out file records, and grows $MFT to hold them. */
export class RecordTable {
  /** Records that the job frees, to be written once nothing refers to them. */
  readonly freed: FileRecord[] = [];
  readonly #volume: Volume;
  readonly #draft: Draft;
  readonly #oldBitmap: NonResidentAttribute;
  #bits: Buffer;
  #table: NonResidentAttribute;
  #cursor = FIRST_ORDINARY_RECORD;
  #spareRecords: number | undefined;

  constructor(volume: Volume, draft: Draft) {
    this.#volume = volume;
    this.#draft = draft;
    this.#table = needNonResident(volume.mft, AttributeType.DATA);
    this.#oldBitmap = needNonResident(volume.mft, AttributeType.BITMAP);
    this.#bits = Buffer.from(volume.readValue(this.#oldBitmap, GiB));
  }

  /** How many records could be taken without more clusters for $MFT or its bitmap. Ask before taking any. */
  get spareRecords(): number {
    if (this.#spareRecords === undefined) {
      const count = Math.min(
        this.#table.allocatedSize / this.#draft.geometry.recordSize,
        8 * this.#oldBitmap.allocatedSize,
      );
      // Giving $MFT a new size needs a cluster of its own if it has an attribute list.
      const end = this.#volume.mft.extensions.length > 0 ? Math.min(count, this.#volume.recordCount) : count;
      let spare = 0;
      for (let record = FIRST_ORDINARY_RECORD; record < end; record++) if (!getBit(this.#bits, record)) spare++;
      this.#spareRecords = spare;
    }
    return this.#spareRecords;
  }

  take(): RecordIdentity {
    while (getBit(this.#bits, this.#cursor)) this.#cursor++;
    return this.#claim(this.#cursor++);
  }

  #claim(record: number): RecordIdentity {
    if (record >= 8 * this.#bits.length) this.#bits = Buffer.concat([this.#bits], 2 * roundUp(record + 1, 64));
    fillBits(this.#bits, record, record + 1, true);
    const old = record < this.#volume.recordCount ? this.#volume.readRecordBytes(record) : undefined;
    const header = old && RecordHeader.read(old);
    if (!old || header?.fixups.signature !== RECORD_SIGNATURE) return { reference: { record, sequence: 1 }, stamp: 1 };
    if (isInUse(old))
      throw corrupt(`file record ${record} is in use, but $MFT's bitmap says that it is free; run chkdsk`);
    const stamp = nextStamp(u16.read(old, header.fixups.arrayOffset % old.length));
    return { reference: { record, sequence: header.sequence || 1 }, stamp };
  }

  /** Claims clusters for the records taken and `more`, before other files can get in the way of $MFT. */
  reserve(more: number): void {
    const { recordSize, clusterSize } = this.#draft.geometry;
    const size = roundUp((this.#cursor + more) * recordSize, clusterSize);
    if (size > this.#table.allocatedSize) this.#table = this.#growTable(size);
  }

  /** The same, for a volume that is changed again and again. Growing by a little each time would fragment $MFT. */
  reserveWithRoom(mostExtraClusters: number): void {
    const { recordSize, clusterSize } = this.#draft.geometry;
    if (this.#cursor * recordSize <= this.#table.allocatedSize) return;
    this.reserve(0);
    const { free, promised } = this.#draft.clusters;
    const affordable = (Math.min((free - promised) / 16, mostExtraClusters) * clusterSize) / recordSize;
    const more = Math.floor(Math.min(this.#cursor / 8, affordable, MOST_RECORDS_AHEAD));
    if (more * recordSize >= clusterSize) this.reserve(more);
  }

  #growTable(size: number): NonResidentAttribute {
    return this.#draft.grow(this.#table, size, (count) => this.#draft.clusters.allocateForMft(count));
  }

  /**
   * Gives an existing file new attributes. The base record comes first, and writing it is the switch:
   * the extension records and the attribute list are new, and the old ones are freed afterwards.
   */
  repack(file: PackedFile, attributes: Attribute[], newExtension = () => this.take()): FileRecord[] {
    const kept = attributes.filter(({ type }) => type !== AttributeType.ATTRIBUTE_LIST);
    const records = packFile(this.#draft, identityAfter(file.base), file.base.flags, kept, newExtension);
    this.#freeRecords(file, file.extensions);
    return records;
  }

  /** Frees the records of a file that is deleted. The clusters of its attributes are the caller's to release. */
  free(file: StoredFile): void {
    this.#freeRecords(file, [file.base, ...file.extensions]);
  }

  #freeRecords(file: PackedFile, records: readonly FileRecord[]): void {
    const oldList = findAttribute(file.attributes, AttributeType.ATTRIBUTE_LIST);
    if (oldList && !oldList.value) this.#draft.clusters.release(oldList.runs);
    for (const { reference, stamp } of records) {
      this.freed.push({
        ...freeRecord({ ...reference, sequence: nextSequence(reference.sequence) }),
        stamp: nextStamp(stamp),
      });
    }
  }

  /** Settles the size of $MFT. No record may be taken after this. */
  finish() {
    const volume = this.#volume;
    const { recordSize, clusterSize } = this.#draft.geometry;
    const old = needNonResident(volume.mft, AttributeType.DATA);
    const grows = this.#cursor > volume.recordCount || this.#table !== old;
    const size = Math.max(old.size, roundUp(this.#cursor * recordSize, clusterSize));
    const table = grows ? this.#growTable(size) : old;
    const recordCount = grows ? size / recordSize : volume.recordCount;
    const bitmap = this.#draft.grow(this.#oldBitmap, Math.max(this.#oldBitmap.size, roundUp(recordCount, 64) / 8));

    const others = volume.mft.attributes.filter(
      ({ type }) => type !== AttributeType.DATA && type !== AttributeType.BITMAP,
    );
    const isUnchanged = !grows && bitmap.size === this.#oldBitmap.initializedSize;
    const ownRecords = isUnchanged
      ? []
      : this.repack(volume.mft, [...others, table, bitmap], () => this.#claimReserved());
    const blank: FileRecord[] = [];
    for (let record = volume.recordCount; record < recordCount; record++) {
      if (!getBit(this.#bits, record)) blank.push(freeRecord({ record, sequence: 1 }));
    }
    return { table, bitmap, bits: Buffer.concat([this.#bits], bitmap.size), ownRecords, blank, freed: this.freed };
  }

  /**
   * $MFT's own extensions must lie where its first extent maps them, so they stay among the reserved records.
   * The old ones are never overwritten: a crash before the switch would leave no way to find any file.
   */
  #claimReserved(): RecordIdentity {
    for (let record = SYSTEM_RECORD_COUNT; record < FIRST_ORDINARY_RECORD; record++) {
      if (!getBit(this.#bits, record)) return this.#claim(record);
    }
    throw new WimntfsError("NO_SPACE", "$MFT or the free space is too fragmented for $MFT to grow; defragment it");
  }
}
