import { corrupt } from "../../base/errors.ts";
import type { Sha1 } from "../../base/sha1.ts";
import { ChunkDecoder, type ChunkFormat } from "../../codec/chunks.ts";
import type { Device } from "../../device/block-device.ts";
import { ReadWindow } from "../../device/read-window.ts";
import type { Content, ContentReader } from "../../tree/content.ts";
import { type Resource, ResourceFlag } from "../layout/resource.ts";

/** A resource of a WIM. `position` is its offset in the file. */
export interface BlobContent extends Content {
  readonly storedSize: number;
  readonly isCompressed: boolean;
}

export interface BlobReaderRecipe {
  kind: "wim";
  format: ChunkFormat | undefined;
}

export function blobContent(origin: number, { size, offset, storedSize, flags }: Resource, hash?: Sha1): BlobContent {
  return { origin, size, position: offset, hash, storedSize, isCompressed: (flags & ResourceFlag.COMPRESSED) !== 0 };
}

export class BlobReader implements ContentReader<BlobContent> {
  readonly #device: ReadWindow;
  readonly #format: ChunkFormat | undefined;
  readonly #decoder = new ChunkDecoder();

  constructor({ format }: BlobReaderRecipe, device: Device) {
    this.#device = new ReadWindow(device);
    this.#format = format;
  }

  read({ position, size, storedSize, isCompressed }: BlobContent, offset: number, into: Buffer): void {
    const readStored = (at: number, stored: Buffer) => this.#device.read(stored, position + at);
    if (!isCompressed) readStored(offset, into);
    else if (this.#format) this.#decoder.read({ format: this.#format, size, storedSize, readStored }, offset, into);
    else throw corrupt("a resource is marked compressed, but the WIM names no compression");
  }
}
