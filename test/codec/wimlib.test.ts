import { createCompressor, createDecompressor } from "../../src/codec/codecs.ts";
import { needs } from "../support/needs.ts";
import { isCodable, pack, program, sha1, text, unpack, variedBlocks } from "./blocks.ts";
import { wimlibCompress, wimlibDecompress } from "./libwim.js";

const withWimlib = needs("python3", "wimlib-imagex");

const CASES = [
  ...[1, 20, 50, 100].map((level) => ({ codec: "xpress", maxBlockSize: 65536, level })),
  { codec: "xpress", maxBlockSize: 4096, level: 50 },
  ...[1, 20, 50, 100].map((level) => ({ codec: "lzx", maxBlockSize: 32768, level })),
  ...[40_000, 2 ** 16, 2 ** 17, 2 ** 18].map((maxBlockSize) => ({ codec: "lzx", maxBlockSize, level: 50 })),
  ...[2 ** 19, 2 ** 20, 2 ** 21].map((maxBlockSize) => ({ codec: "lzx", maxBlockSize, level: 20 })),
  ...[1, 50, 100].map((level) => ({ codec: "lzms", maxBlockSize: 40_000, level })),
  { codec: "lzms", maxBlockSize: 2 ** 17, level: 50 },
];

describe.each(CASES)("$codec at level $level in blocks of $maxBlockSize", (options) => {
  const { codec, maxBlockSize, level } = options;
  let blocks = [];
  beforeAll(() => {
    blocks = variedBlocks(maxBlockSize).filter((block) => isCodable(codec, block));
  });

  withWimlib("wimlib decodes what we encode", () => {
    const compressor = createCompressor(codec, maxBlockSize, level);
    const packed = blocks.map((block) => pack(compressor, block));
    const sizes = blocks.map((block) => block.length);
    expect(wimlibDecompress(options, packed, sizes).results.map(sha1)).toEqual(blocks.map(sha1));
  });

  withWimlib("we decode what wimlib encodes", () => {
    const decompressor = createDecompressor(codec, maxBlockSize);
    const { results } = wimlibCompress(options, blocks);
    const shrunk = [...blocks.keys()].filter((i) => results[i].length > 0);
    expect(shrunk.length).toBeGreaterThan(10);
    for (const i of shrunk) expect(sha1(unpack(decompressor, results[i], blocks[i].length))).toBe(sha1(blocks[i]));
  });
});

describe.each(["xpress", "lzx", "lzms"])("%s at the default level", (codec) => {
  withWimlib("is within 1% of wimlib's size on text and a program", () => {
    const blocks = [text(32768), text(2000), ...[0.2, 0.3, 0.4, 0.5, 0.6, 0.7].map((at) => program(32768, at))];
    const total = (packed) => packed.reduce((sum, { length }, i) => sum + (length || blocks[i].length), 0);
    const compressor = createCompressor(codec, 32768);
    const theirs = total(wimlibCompress({ codec, maxBlockSize: 32768 }, blocks).results);
    expect(total(blocks.map((block) => pack(compressor, block))) / theirs).toBeLessThanOrEqual(1.01);
  });
});

/** A raw LZX block whose header starts on a word boundary. */
function rawBlock(bytes, recentDistance) {
  const header = Buffer.alloc(16);
  header.writeUInt16LE((3 << 13) | (bytes.length >> 4), 0);
  header.writeUInt16LE((bytes.length & 15) << 12, 2);
  for (const at of [4, 8, 12]) header.writeUInt32LE(recentDistance, at);
  return Buffer.concat([header, bytes, Buffer.alloc(bytes.length & 1)]);
}

withWimlib("raw LZX blocks, odd or even, set the recent distances for the next block as in wimlib", () => {
  // A run of one byte is coded as a literal and matches at the most recent distance.
  const run = pack(createCompressor("lzx", 32768), Buffer.alloc(200, "x"));
  const packed = Buffer.concat([rawBlock(text(301), 1), rawBlock(text(100), 7), run]);
  const [expected] = wimlibDecompress({ codec: "lzx", maxBlockSize: 32768 }, [packed], [601]).results;
  expect(expected.toString("latin1", 401)).not.toBe("x".repeat(200));
  expect(unpack(createDecompressor("lzx", 32768), packed, 601)).toEqual(expected);
});
