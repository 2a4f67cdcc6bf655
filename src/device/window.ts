import type { ByteRange, Device, DeviceHandle } from "./block-device.ts";
import { requireInside } from "./file-device.ts";
import { Layer } from "./layer.ts";

export interface WindowShape {
  name: string;
  start: number;
  size: number;
  sectorSize?: number;
}

/** A range of a device, such as a partition. Nothing outside it can be reached. */
export class Window extends Layer {
  readonly start: number;

  constructor(inner: Device, { name, start, size, sectorSize = inner.sectorSize }: WindowShape) {
    super(inner, size);
    this.name = name;
    this.start = start;
    this.sectorSize = sectorSize;
    this.firstSector = (inner.firstSector ?? 0) + Math.floor(start / (sectorSize ?? 512));
  }

  read(into: Uint8Array, position: number): void {
    requireInside(this, position, into.length);
    this.inner.read(into, this.start + position);
  }

  write(bytes: Uint8Array, position: number): void {
    requireInside(this, position, bytes.length);
    this.inner.write(bytes, this.start + position);
  }

  reserve(ranges: readonly ByteRange[]): void {
    this.inner.reserve?.(ranges.map(({ position, length }) => ({ position: this.start + position, length })));
  }

  isUnallocated(position: number, length: number): boolean {
    return this.inner.isUnallocated?.(this.start + position, length) ?? false;
  }

  protected describe(inner: DeviceHandle): DeviceHandle {
    return { layer: "window", inner, name: this.name, start: this.start, size: this.size };
  }
}
