import type { Writable } from "../../device/block-device.ts";
import { WriteQueue } from "../../device/write-queue.ts";
import type { NonResidentAttribute } from "../layout/attribute.ts";
import type { Draft } from "./draft.ts";
import type { FilePlan } from "./file-plan.ts";
import { RecordWriter } from "./record-writer.ts";

/** A few milliseconds' work, so that the workers do not run out of batches meanwhile. */
const ITEMS_PER_STEP = 512;

/**
 * Writes metadata while other threads still move the data, which would otherwise all wait for it at the end. Like the
 * data, it goes to free clusters only: new index blocks, and the records in the part by which $MFT grows.
 */
export class HeadStart {
  readonly #draft: Draft;
  readonly #files: readonly FilePlan[];
  readonly #blocks: WriteQueue;
  readonly #records: RecordWriter;
  readonly #first: number;
  #next: number;

  /** `files` are in the order of their records. `oldSize` is what $MFT had allocated. */
  constructor(device: Writable, draft: Draft, files: readonly FilePlan[], mft: NonResidentAttribute, oldSize: number) {
    const { recordSize } = draft.geometry;
    const first = files.findIndex(({ reference }) => reference.record * recordSize >= oldSize);
    this.#draft = draft;
    this.#files = files;
    this.#blocks = new WriteQueue(device);
    this.#records = new RecordWriter(device, recordSize, draft.extentsOf(mft), []);
    this.#first = this.#next = first < 0 ? files.length : first;
  }

  /** False if there is nothing to do until more data has come. */
  step(): boolean {
    if (this.#draft.writeIndexes(this.#blocks, ITEMS_PER_STEP)) return true;
    const start = this.#next;
    for (; this.#next < start + ITEMS_PER_STEP; this.#next++) {
      const file = this.#files[this.#next];
      if (!file || file.streams.some((stream) => stream.awaitsValue)) break;
      this.#records.write(file.baseRecord(this.#draft));
    }
    return this.#next > start;
  }

  /** Gives the files whose base records are still to be written. */
  finish(): FilePlan[] {
    this.#blocks.drain();
    this.#records.writeNow([]);
    return this.#files.toSpliced(this.#first, this.#next - this.#first);
  }
}
