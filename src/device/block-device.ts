/**
 * Storage that is addressed by byte. Reads and writes are synchronous, complete, and of any alignment.
 * Jobs neither close nor resize a device that they are given.
 */
export interface BlockDevice {
  readonly size: number;
  /** Names the device in messages. */
  readonly name?: string;
  /** The logical sector size that a new volume should use. */
  readonly sectorSize?: number;
  read(into: Uint8Array, position: number): void;
  write(bytes: Uint8Array, position: number): void;
  /** Completes when everything written so far is durable. */
  flush(): void | Promise<void>;
}

/** A path, or a device of the caller's own. */
export type Location = string | BlockDevice;

export type Readable = Pick<BlockDevice, "read">;
export type Writable = Pick<BlockDevice, "write">;

/** What another thread needs to reach a device. Threads share the process's descriptors. */
export interface DeviceHandle {
  name: string;
  descriptor: number;
  size: number;
}

/** A device as the layers above see it. */
export interface Device extends BlockDevice, Disposable {
  readonly name: string;
  /** Absent where only this thread can use the device. */
  readonly handle?: DeviceHandle;
  /** Whether writing zeros over a hole would cost space on the host. */
  readonly isImageFile?: boolean;
  /** Whether the host had allocated nothing to the file when it was opened. */
  readonly isAllHole?: boolean;
  /** The first sector of this partition on its disk. */
  readonly firstSector?: number;
  resize?(size: number): void;
  /** A container that grows must be told what will be written, before several threads write to it. */
  reserve?(ranges: readonly { position: number; length: number }[]): void;
}

export function readBytes(device: Readable, position: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  device.read(bytes, position);
  return bytes;
}
