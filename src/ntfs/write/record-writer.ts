import type { Writable } from "../../device/block-device.ts";
import { type Extents, writeExtents } from "../../device/extents.ts";
import { WriteQueue } from "../../device/write-queue.ts";
import { encodeRecord, type FileRecord } from "../layout/file-record.ts";

/** Writes records to $MFT, and to $MFTMirr as far as that reaches. Rising numbers merge into large writes. */
export class RecordWriter {
  readonly #copies: { extents: Extents; queue: WriteQueue }[];
  readonly #bytes: Buffer;

  constructor(device: Writable, recordSize: number, table: Extents, mirror: Extents) {
    this.#copies = [table, mirror].map((extents) => ({ extents, queue: new WriteQueue(device) }));
    this.#bytes = Buffer.alloc(recordSize);
  }

  write(record: FileRecord): void {
    const bytes = this.#bytes;
    encodeRecord(bytes, record);
    for (const { extents, queue } of this.#copies)
      writeExtents(queue, extents, record.reference.record * bytes.length, bytes);
  }

  /** Writes these, and everything that is still queued. */
  writeNow(records: readonly FileRecord[]): void {
    for (const record of records) this.write(record);
    for (const { queue } of this.#copies) queue.drain();
  }
}
