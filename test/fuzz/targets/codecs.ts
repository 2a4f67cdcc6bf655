import { corrupt } from "../../../src/base/errors.ts";
import { createCompressor, createDecompressor } from "../../../src/codec/index.ts";
import { noise, prose } from "../../images/tree.ts";

/** An input is the size to decode, as a u16, and then the compressed block. */
const SIZE_FIELD = 2;
const SEEDS = [
  prose(300),
  prose(2000),
  Buffer.alloc(5000, "ab"),
  Buffer.alloc(900, Buffer.from([0xe8, 1, 2, 0, 0, 0x48, 0x8b, 5])),
  Buffer.concat([noise(200), Buffer.alloc(300), noise(200)]),
  Buffer.from(Uint32Array.from({ length: 200 }, (_, index) => 1000 * index).buffer),
];

function codecTarget(codec, blockSize, share) {
  const output = Buffer.alloc(2 ** 16);
  const decompressor = createDecompressor(codec, blockSize);
  let witness = Buffer.alloc(0);
  let runs = 0;

  function encode(compressor, block) {
    const size = compressor.compress(block, output.subarray(SIZE_FIELD));
    output.writeUInt16LE(block.length);
    return Buffer.from(output.subarray(0, SIZE_FIELD + size));
  }

  function decode(input) {
    const block = output.subarray(0, Math.min(input.readUInt16LE(), blockSize));
    return decompressor.decompress(input.subarray(SIZE_FIELD), block) && block;
  }

  function prepare() {
    const compressor = createCompressor(codec, blockSize);
    const inputs = SEEDS.map((block) => encode(compressor, block));
    [witness] = inputs;
    return (random) => {
      const input = Buffer.from(random.pick(inputs));
      random.repeat(() => {
        // Most changes spare the size, and many the Huffman tables at the start, so that decoding goes on.
        const from = random.oneIn(20) ? 0 : random.pick([SIZE_FIELD, input.length >> 1]);
        const at = from + random.below(input.length - from);
        input[at] = random.pick([0, 0xff, random.below(256), input[at] ^ (1 << random.below(8))]);
      });
      return random.oneIn(10) ? input.subarray(0, SIZE_FIELD + random.below(input.length)) : input;
    };
  }

  function run(input) {
    const isValid = decode(input);
    // A stray write inside the kernel's memory is no trap, but would spoil later blocks.
    if (++runs % 64 === 0 && !SEEDS[0].equals(decode(witness) || Buffer.alloc(0)))
      throw new Error("the decoder no longer decodes a sound block");
    if (!isValid) throw INVALID;
  }

  return { share, prepare, run };
}

const INVALID = corrupt("the block is not valid");

export const CODEC_TARGETS = {
  xpress: codecTarget("xpress", 2 ** 16, 35),
  lzx: codecTarget("lzx", 2 ** 15, 30),
  "lzx-wide": codecTarget("lzx", 2 ** 21, 15),
  lzms: codecTarget("lzms", 2 ** 17, 35),
  lznt1: codecTarget("lznt1", 2 ** 16, 35),
};
