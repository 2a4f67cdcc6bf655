import { KiB, MiB } from "../base/units.ts";
import type { Writable } from "./block-device.ts";

const LARGEST_QUEUED_WRITE = 256 * KiB;

/** Merges adjacent small writes into large ones. Nothing is certain to be written before `drain`. */
export class WriteQueue implements Writable {
  readonly #device: Writable;
  readonly #buffer = new Uint8Array(MiB);
  #start = 0;
  #length = 0;

  constructor(device: Writable) {
    this.#device = device;
  }

  write(bytes: Uint8Array, position: number): void {
    const isLarge = bytes.length > LARGEST_QUEUED_WRITE;
    if (isLarge || position !== this.#start + this.#length || this.#length + bytes.length > this.#buffer.length) {
      this.drain();
      this.#start = position;
    }
    if (isLarge) {
      this.#device.write(bytes, position);
    } else {
      this.#buffer.set(bytes, this.#length);
      this.#length += bytes.length;
    }
  }

  drain(): void {
    const length = this.#length;
    this.#length = 0;
    if (length > 0) this.#device.write(this.#buffer.subarray(0, length), this.#start);
  }
}
