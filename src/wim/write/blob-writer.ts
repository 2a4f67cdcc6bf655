import { appendTo } from "../../base/collections.ts";
import { WimntfsError } from "../../base/errors.ts";
import { createSha1, type Sha1 } from "../../base/sha1.ts";
import { u32 } from "../../base/struct.ts";
import { type ChunkFormat, tableField, tableLength } from "../../codec/chunks.ts";
import type { Writable } from "../../device/block-device.ts";
import { WriteQueue } from "../../device/write-queue.ts";
import { bySourceOrder, type Content } from "../../tree/content.ts";
import { type Mover, PIECE_SIZE, type Piece } from "../../tree/transport.ts";
import type { Blob } from "../layout/blob-table.ts";
import { ResourceFlag } from "../layout/resource.ts";
import type { BlobEncoderRecipe } from "./blob-encoder.ts";
import { Claims } from "./claims.ts";

const changedMeanwhile = () => new WimntfsError("IN_USE", "the source changed while it was being read");

/** Appends resources to a WIM, and stores equal streams once. */
export class BlobWriter {
  /** In the order of their offsets, with no references counted yet. */
  readonly blobs = new Map<Sha1, Blob>();
  /** Where the next resource goes. */
  end: number;
  readonly #queue: WriteQueue;
  readonly #mover: Mover;
  readonly #format: ChunkFormat | undefined;
  readonly #level: number | undefined;
  /** The stream that is arriving in pieces. */
  #open = { start: 0, table: Buffer.alloc(0) };

  constructor(
    device: Writable,
    start: number,
    mover: Mover,
    format: ChunkFormat | undefined,
    level: number | undefined,
  ) {
    this.#queue = new WriteQueue(device);
    this.end = start;
    this.#mover = mover;
    this.#format = format;
    this.#level = level;
  }

  /** Stores the contents, none of them empty, and gives the blob of each. */
  async write(all: readonly Content[]): Promise<Map<Content, Blob>> {
    const ordered = all.toSorted(bySourceOrder);
    const twins = await this.#findLargeTwins(ordered);
    const contents = ordered.filter((content) => !twins.has(content));
    const stored = new Map<Content, Blob>();
    const consumer: BlobEncoderRecipe = {
      kind: "encode-blobs",
      format: this.#format,
      level: this.#level,
      claims: Claims.memoryFor(contents.length),
    };
    await this.#mover.deliver({
      phase: "writing",
      contents,
      consumer,
      hashing: "all",
      collect: (piece, output, hash) => {
        const content = contents[piece.index] as Content;
        const blob = piece.isWhole
          ? this.#addWhole(content, output, hash as Sha1)
          : this.#addPiece(content, piece, output, hash);
        if (blob) stored.set(content, blob);
      },
    });
    this.#queue.drain();
    for (const [content, hash] of twins) {
      const blob = this.blobs.get(hash);
      if (!blob) throw changedMeanwhile();
      stored.set(content, blob);
    }
    return stored;
  }

  /** A large stream's hash is known only after it has been compressed, so those that share a size are hashed first. */
  async #findLargeTwins(ordered: readonly Content[]): Promise<Map<Content, Sha1>> {
    const bySize = new Map<number, Content[]>();
    for (const content of ordered) if (content.size > PIECE_SIZE) appendTo(bySize, content.size, content);
    const contents = ordered.filter(({ size }) => size > PIECE_SIZE && (bySize.get(size) as Content[]).length > 1);
    const seen = new Set<Sha1>();
    const twins = new Map<Content, Sha1>();
    await this.#mover.deliver({
      phase: "measuring",
      contents,
      hashing: "all",
      collect({ index }, _output, hash) {
        if (hash && seen.has(hash)) twins.set(contents[index] as Content, hash);
        if (hash) seen.add(hash);
      },
    });
    return twins;
  }

  #append(bytes: Buffer): void {
    this.#queue.write(bytes, this.end);
    this.end += bytes.length;
  }

  #register(hash: Sha1, offset: number, size: number): Blob {
    const storedSize = this.end - offset;
    const resource = { storedSize, flags: storedSize < size ? ResourceFlag.COMPRESSED : 0, offset, size };
    const blob = { resource, partNumber: 1, referenceCount: 0, hash };
    this.blobs.set(hash, blob);
    return blob;
  }

  #addWhole({ size }: Content, output: Buffer, hash: Sha1): Blob {
    const known = this.blobs.get(hash);
    if (known) return known;
    this.#append(output);
    return this.#register(hash, this.end - output.length, size);
  }

  #addPiece(content: Content, { offset, length }: Piece, output: Buffer, hash: Sha1 | undefined): Blob | undefined {
    const chunkSize = this.#format?.chunkSize;
    if (offset === 0) {
      this.#open = { start: this.end, table: Buffer.alloc(chunkSize ? tableLength(content.size, chunkSize) : 0) };
      this.end += this.#open.table.length;
    }
    const { start, table } = this.#open;
    const chunkCount = chunkSize ? Math.ceil(length / chunkSize) : 0;
    const field = tableField(content.size);
    for (let chunk = 0, next = this.end - start - table.length; chunk < chunkCount; chunk++) {
      next += u32.read(output, chunk * u32.size);
      const at = (offset / (chunkSize as number) + chunk) * field.size;
      if (at < table.length) field.write(table, at, next);
    }
    this.#append(output.subarray(chunkCount * u32.size));
    if (!hash) return undefined;
    if (chunkSize && this.end - start >= content.size) this.#rewriteRaw(content, start, hash);
    else this.#queue.write(table, start);
    return this.#register(hash, start, content.size);
  }

  /** Microsoft's readers take a resource that did not shrink to be uncompressed, whatever its flag says. */
  #rewriteRaw(content: Content, start: number, hash: Sha1): void {
    const buffer = Buffer.allocUnsafe(PIECE_SIZE);
    const check = createSha1();
    this.end = start;
    for (let offset = 0; offset < content.size; offset += PIECE_SIZE) {
      const bytes = buffer.subarray(0, content.size - offset);
      this.#mover.read(content, offset, bytes);
      check.update(bytes);
      this.#append(bytes);
    }
    if (check.digest("hex") !== hash) throw changedMeanwhile();
  }
}
