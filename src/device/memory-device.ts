import { isZero } from "../base/bytes.ts";
import { requireInteger, WimntfsError } from "../base/errors.ts";
import { KiB } from "../base/units.ts";
import type { BlockDevice } from "./block-device.ts";

const PAGE = 64 * KiB;

/** A device in memory. Ranges that hold only zeros cost nothing, so it can be very large. */
export class MemoryDevice implements BlockDevice {
  readonly name = "memory device";
  readonly size: number;
  private readonly pages = new Map<number, Uint8Array>();

  /** Takes a size in bytes, or the bytes to start with, which are copied. */
  constructor(sizeOrBytes: number | Uint8Array) {
    const size = typeof sizeOrBytes === "number" ? sizeOrBytes : sizeOrBytes.length;
    this.size = requireInteger("the device's size", size, 0, Number.MAX_SAFE_INTEGER);
    if (typeof sizeOrBytes !== "number") this.write(sizeOrBytes, 0);
  }

  read(into: Uint8Array, position: number): void {
    this.eachPage(into, position, (part, number, at) => {
      const page = this.pages.get(number);
      if (page) part.set(page.subarray(at, at + part.length));
      else part.fill(0);
    });
  }

  write(bytes: Uint8Array, position: number): void {
    this.eachPage(bytes, position, (part, number, at) => {
      if (!this.pages.has(number) && !isZero(part)) this.pages.set(number, new Uint8Array(PAGE));
      this.pages.get(number)?.set(part, at);
    });
  }

  flush(): void {}

  private eachPage(bytes: Uint8Array, position: number, visit: (part: Uint8Array, page: number, at: number) => void) {
    if (position < 0 || position + bytes.length > this.size) {
      throw new WimntfsError("IO", `${bytes.length} bytes at ${position} are outside a device of ${this.size} bytes`);
    }
    for (let done = 0; done < bytes.length; ) {
      const at = (position + done) % PAGE;
      const part = bytes.subarray(done, done + PAGE - at);
      visit(part, Math.floor((position + done) / PAGE), at);
      done += part.length;
    }
  }
}
