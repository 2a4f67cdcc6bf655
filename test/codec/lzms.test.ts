import { createCompressor, createDecompressor, neededMemory } from "../../src/codec/codecs.ts";
import { needs } from "../support/needs.ts";
import { noise, pack, program, risingTables, sha1, text, unpack } from "./blocks.ts";
import { wimlibCompress, wimlibDecompress } from "./libwim.js";

const MiB = 2 ** 20;
const withWimlib = needs("python3", "wimlib-imagex");

function expectWimlibDecodes(maxBlockSize, blocks) {
  const compressor = createCompressor("lzms", maxBlockSize);
  const packed = blocks.map((block) => pack(compressor, block));
  const sizes = blocks.map((block) => block.length);
  expect(wimlibDecompress({ codec: "lzms", maxBlockSize }, packed, sizes).results.map(sha1)).toEqual(blocks.map(sha1));
  return packed;
}

withWimlib("every small size is coded as wimlib expects, though each has its own number of distance slots", () => {
  const blocks = Array.from({ length: 298 }, (_, i) => Buffer.alloc(i + 3, "\xe8abc\0\xe8aa", "latin1"));
  const decompressor = createDecompressor("lzms", 300);
  const packed = expectWimlibDecodes(300, blocks);
  expect(packed.map((block, i) => unpack(decompressor, block, i + 3))).toEqual(blocks);
});

withWimlib("a solid chunk with far and very long matches is read by wimlib and by us", () => {
  const size = 64 * MiB;
  const block = Buffer.alloc(size);
  const piece = noise(5000);
  for (let at = 0; at < size / 2; at = 2 * at + 10_007) piece.copy(block, at, at % 1000);
  piece.copy(block, size - piece.length);
  const [packed] = expectWimlibDecodes(size, [block]);
  expect(packed.length).toBeLessThan(piece.length + 500);
  expect(unpack(createDecompressor("lzms", size), packed, size).equals(block)).toBe(true);
});

withWimlib("a large program and tables of numbers are within 2% of wimlib's size, and we read its result", () => {
  for (const block of [program(MiB / 2), Buffer.concat([risingTables(65536), text(65536)])]) {
    const [ours] = expectWimlibDecodes(MiB, [block]);
    const [theirs] = wimlibCompress({ codec: "lzms", maxBlockSize: MiB }, [block]).results;
    expect(ours.length / theirs.length).toBeLessThanOrEqual(1.02);
    expect(unpack(createDecompressor("lzms", MiB), theirs, block.length).equals(block)).toBe(true);
  }
});

test("a block of one or two bytes, on which wimlib's decoder crashes, is never written", () => {
  for (const size of [1, 2]) expect(pack(createCompressor("lzms", 300), text(size))).toHaveLength(0);
});

test("delta matches shrink a counter, in which no string repeats", () => {
  const counter = Buffer.from(Uint16Array.from({ length: 65536 }, (_, i) => i).buffer);
  const size = createCompressor("lzms", counter.length).compress(counter, Buffer.alloc(counter.length - 1));
  expect(size).toBeGreaterThan(0);
  expect(size).toBeLessThan(counter.length / 20);
});

test("input that is too short, odd in size or longer than any block is corrupt", () => {
  const decompressor = createDecompressor("lzms", 4096);
  const packed = pack(createCompressor("lzms", 4096), text(4096));
  for (const size of [0, 2, packed.length - 1, packed.length + 1, MiB]) {
    expect(unpack(decompressor, Buffer.concat([packed], size), 4096)).toBeNull();
  }
});

test("a few bytes cannot pass for a large block", () => {
  const decompressor = createDecompressor("lzms", MiB);
  for (const input of [Buffer.alloc(8), Buffer.alloc(8, 0xff), noise(64)]) {
    expect(unpack(decompressor, input, MiB)).toBeNull();
  }
});

test("memory follows the block size, and the largest block fits in 32 bits", () => {
  expect(neededMemory("compress", "lzms", 128 * 1024)).toBeLessThan(8 * MiB);
  expect(neededMemory("compress", "lzms", 64 * MiB) / (64 * MiB)).toBeLessThan(12);
  expect(neededMemory("decompress", "lzms", 64 * MiB) / (64 * MiB)).toBeLessThan(2.5);
  expect(neededMemory("compress", "lzms", 2 ** 30)).toBeGreaterThan(3 * 2 ** 30);
  expect(neededMemory("compress", "lzms", 2 ** 30)).toBeLessThan(2 ** 32);
});
