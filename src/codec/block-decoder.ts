import { blockLimit, ChunkDecoder, type ChunkFormat } from "./chunks.ts";
import { kernelFamily } from "./codecs.ts";
import { Kernel } from "./kernel.ts";

/** One large chunk of a solid resource. */
export interface StoredBlock {
  format: ChunkFormat;
  size: number;
  storedSize: number;
  /** How many of its first bytes are needed. */
  wanted: number;
}

/** An LZMS item takes less than this of either of its streams. */
const MOST_STORED_PER_BYTE = 16;
/** Covers what the x86 filter and the bit readers look at beyond the wanted bytes. */
const LOOKAHEAD = 32;

type LzmsKernel = Kernel<{ runUpTo(codedSize: number, size: number, wanted: number): number }>;

/** Whether a decoded block stays in its decoder's shared memory, which the next block overwrites. */
export const decodesInPlace = ({ codec }: ChunkFormat) => codec === "lzms";

/** Decodes solid blocks. Touching fresh memory costs about as much as decoding into it, so large ones get none. */
export class BlockDecoder {
  readonly #decoder = new ChunkDecoder();
  #lzms: { limit: number; kernel: LzmsKernel } | undefined;

  /** Gives at least the wanted bytes, or undefined if the block is corrupt. */
  decode(block: StoredBlock, readStored: (into: Uint8Array, offset: number) => void): Uint8Array | undefined {
    const { format, size, storedSize, wanted } = block;
    const kernel = decodesInPlace(format) ? this.#kernelFor(block) : undefined;
    const stored = kernel?.input.subarray(0, storedSize) ?? Buffer.allocUnsafeSlow(storedSize);
    // LZMS is read from both ends, so the start of a block does not need its middle.
    const reach = kernel && storedSize < size ? MOST_STORED_PER_BYTE * (wanted + LOOKAHEAD) : storedSize;
    if (2 * reach >= storedSize) readStored(stored, 0);
    else for (const at of [0, storedSize - reach]) readStored(stored.subarray(at, at + reach), at);
    if (storedSize === size) return stored;
    if (kernel) return kernel.exports.runUpTo(storedSize, size, wanted) < 0 ? undefined : kernel.output(wanted);
    const output = Buffer.allocUnsafeSlow(size);
    return this.#decoder.decompressor(format, size).decompress(stored, output) ? output : undefined;
  }

  #kernelFor({ format, size }: StoredBlock): LzmsKernel {
    const limit = blockLimit(format, size);
    if (!this.#lzms || this.#lzms.limit < limit)
      this.#lzms = { limit, kernel: new Kernel(`${kernelFamily("lzms", limit)}-decompress`, limit) };
    return this.#lzms.kernel;
  }
}
