import { Kernel } from "./kernel.ts";

export type CodecName = "xpress" | "lzx" | "lznt1";

export interface Compressor {
  /**
   * Bytes written, or 0 if the result does not fit in `output`. When `output` is no larger than `input`,
   * data that looks random also gives 0, without a full attempt. An empty input gives 0.
   */
  compress(input: Uint8Array, output: Uint8Array): number;
}

export interface Decompressor {
  /** Fills all of `output`; false if the input is corrupt. */
  decompress(input: Uint8Array, output: Uint8Array): boolean;
}

const DEFAULT_LEVEL = 50;
/** Higher levels are accepted, but there is no more effort left to spend. */
const TOP_LEVEL = 1000;
/** Up to here positions fit in 16 bits, which halves the kernels' tables. */
const NARROW_BLOCK = 2 ** 16;
const LARGEST_BLOCK: Record<CodecName, number> = { xpress: NARROW_BLOCK, lzx: 2 ** 21, lznt1: NARROW_BLOCK };

function kernelFamily(codec: CodecName, maxBlockSize: number): string {
  const largest = LARGEST_BLOCK[codec];
  if (!Number.isInteger(maxBlockSize) || maxBlockSize < 1 || !(maxBlockSize <= largest)) {
    throw new RangeError(`${codec} takes blocks of 1 to ${largest} bytes, not ${maxBlockSize}`);
  }
  return maxBlockSize > NARROW_BLOCK ? `${codec}-wide` : codec;
}

function checkBlock(block: Uint8Array, maxBlockSize: number): void {
  if (block.length > maxBlockSize) {
    throw new RangeError(`a block of ${block.length} bytes is over this codec's limit of ${maxBlockSize}`);
  }
}

/** `level` is on wimlib's scale: 20 is quick, 50 the default and 100 high. */
export function createCompressor(codec: CodecName, maxBlockSize: number, level = DEFAULT_LEVEL): Compressor {
  if (!Number.isInteger(level) || level < 1) {
    throw new RangeError(`a compression level is a whole number from 1 up, not ${level}`);
  }
  const kernel = new Kernel(`${kernelFamily(codec, maxBlockSize)}-compress`, maxBlockSize, Math.min(level, TOP_LEVEL));
  return {
    compress(input, output) {
      checkBlock(input, maxBlockSize);
      return input.length === 0 ? 0 : Math.max(kernel.run(input, output), 0);
    },
  };
}

/** For LZX, `maxBlockSize` must be the compressor's: it sets the window, which the stream does not record. */
export function createDecompressor(codec: CodecName, maxBlockSize: number): Decompressor {
  const kernel = new Kernel(`${kernelFamily(codec, maxBlockSize)}-decompress`, maxBlockSize);
  return {
    decompress(input, output) {
      checkBlock(output, maxBlockSize);
      return output.length === 0 || kernel.run(input, output) >= 0;
    },
  };
}
