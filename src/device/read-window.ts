import { KiB, roundDown } from "../base/units.ts";
import type { BlockDevice, Readable } from "./block-device.ts";

const WINDOW = 256 * KiB;
const LARGEST_BUFFERED_READ = 32 * KiB;
const ALIGNMENT = 4 * KiB;

/** Serves small reads in rising order from a few large ones. The device must not change meanwhile. */
export class ReadWindow implements Readable {
  readonly #device: Pick<BlockDevice, "read" | "size">;
  readonly #buffer = new Uint8Array(WINDOW);
  #start = 0;
  #end = 0;

  constructor(device: Pick<BlockDevice, "read" | "size">) {
    this.#device = device;
  }

  read(into: Uint8Array, position: number): void {
    const end = position + into.length;
    if (position < this.#start || end > this.#end) {
      if (into.length > LARGEST_BUFFERED_READ || end > this.#device.size || !this.#moveTo(position)) {
        this.#device.read(into, position);
        return;
      }
    }
    into.set(this.#buffer.subarray(position - this.#start, end - this.#start));
  }

  #moveTo(position: number): boolean {
    this.#start = this.#end = roundDown(position, ALIGNMENT);
    const length = Math.min(WINDOW, this.#device.size - this.#start);
    try {
      this.#device.read(this.#buffer.subarray(0, length), this.#start);
    } catch {
      // A bad sector nearby must not fail a read that does not touch it.
      return false;
    }
    this.#end += length;
    return true;
  }
}
