import type { Device, DeviceHandle } from "./block-device.ts";

/** A device that is a view of another, and owns it. */
export abstract class Layer implements Device {
  name: string;
  size: number;
  sectorSize?: number;
  firstSector?: number;
  readonly isImageFile?: boolean;
  protected readonly inner: Device;

  constructor(inner: Device, size: number) {
    this.inner = inner;
    this.size = size;
    this.name = inner.name;
    this.sectorSize = inner.sectorSize;
    this.firstSector = inner.firstSector;
    this.isImageFile = inner.isImageFile;
  }

  abstract read(into: Uint8Array, position: number): void;
  abstract write(bytes: Uint8Array, position: number): void;
  protected abstract describe(inner: DeviceHandle): DeviceHandle | undefined;

  get handle(): DeviceHandle | undefined {
    const { handle } = this.inner;
    return handle && this.describe(handle);
  }

  flush(): void | Promise<void> {
    return this.inner.flush();
  }

  [Symbol.dispose](): void {
    this.inner[Symbol.dispose]();
  }
}
