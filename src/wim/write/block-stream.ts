import type { ChunkFormat } from "../../codec/chunks.ts";
import type { BlockLanes, Mover } from "../../tree/transport.ts";

/** Gathers bytes into chunks that are too large for the mover's pieces, and compresses those on lanes, in order. */
export class BlockStream implements AsyncDisposable {
  readonly #lanes: BlockLanes;
  readonly #format: ChunkFormat;
  readonly #level: number | undefined;
  readonly #longest: number;
  readonly #pending: { stored: Promise<Uint8Array | undefined>; onStored: (chunk: Uint8Array) => void }[] = [];
  #block: Buffer<ArrayBuffer> | undefined;
  #filled = 0;

  /** `bytes` is the most that will be added. */
  constructor(mover: Mover, format: ChunkFormat, level: number | undefined, bytes: number) {
    this.#lanes = mover.openLanes({ format, level, bytes });
    this.#format = format;
    this.#level = level;
    this.#longest = Math.min(format.chunkSize, bytes);
  }

  add(bytes: Buffer, onStored: (chunk: Uint8Array) => void): void {
    for (let done = 0; done < bytes.length; ) {
      this.#block ??= Buffer.allocUnsafeSlow(this.#longest);
      const count = bytes.copy(this.#block, this.#filled, done);
      done += count;
      this.#filled += count;
      if (this.#filled === this.#longest) this.endBlock(onStored);
    }
  }

  endBlock(onStored: (chunk: Uint8Array) => void): void {
    if (!this.#block) return;
    const input = this.#block.subarray(0, this.#filled);
    const task = { format: this.#format, level: this.#level, input, size: input.length, longest: this.#longest };
    this.#pending.push({ stored: this.#lanes.run({ direction: "compress", ...task }), onStored });
    this.#block = undefined;
    this.#filled = 0;
  }

  /** Waits until no more blocks are under way than keeps the lanes busy, or with `all` until none is. */
  async settle(all = false): Promise<void> {
    while (this.#pending.length > (all ? 0 : this.#lanes.count)) {
      const oldest = this.#pending.shift();
      oldest?.onStored((await oldest.stored) as Uint8Array);
    }
  }

  [Symbol.asyncDispose](): PromiseLike<void> {
    return this.#lanes[Symbol.asyncDispose]();
  }
}
