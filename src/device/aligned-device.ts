import { roundDown } from "../base/units.ts";
import { type Device, type DeviceHandle, readBytes } from "./block-device.ts";
import { Layer } from "./layer.ts";

/** Gives access by byte to a raw device, which takes only whole sectors. */
export class AlignedDevice extends Layer {
  readonly #unit: number;
  readonly #isWritable: boolean;

  constructor(inner: Device, sectorSize: number, isWritable: boolean) {
    super(inner, inner.size);
    this.#unit = sectorSize;
    this.#isWritable = isWritable;
  }

  read(into: Uint8Array, position: number): void {
    this.#eachPart(into, position, (part, start, skip) => {
      if (skip === undefined) this.inner.read(part, start);
      else part.set(readBytes(this.inner, start, this.#unit).subarray(skip, skip + part.length));
    });
  }

  write(bytes: Uint8Array, position: number): void {
    this.#eachPart(bytes, position, (part, start, skip) => {
      const sector = skip === undefined ? undefined : readBytes(this.inner, start, this.#unit);
      sector?.set(part, skip);
      this.inner.write(sector ?? part, start);
    });
  }

  /** `skip` is given for a part of one sector, and says where in it the part lies. */
  #eachPart(bytes: Uint8Array, position: number, visit: (part: Uint8Array, start: number, skip?: number) => void) {
    for (let done = 0; done < bytes.length; ) {
      const skip = (position + done) % this.#unit;
      const whole = skip === 0 ? roundDown(bytes.length - done, this.#unit) : 0;
      const part = bytes.subarray(done, done + (whole || this.#unit - skip));
      visit(part, position + done - skip, whole ? undefined : skip);
      done += part.length;
    }
  }

  /** Two threads that rewrote parts of one sector would undo each other's work. */
  protected describe(inner: DeviceHandle): DeviceHandle | undefined {
    return this.#isWritable ? undefined : { layer: "aligned", inner, sectorSize: this.#unit };
  }
}
