import fc from "fast-check";
import { createCompressor, createDecompressor, neededMemory } from "../../src/codec/codecs.ts";
import { failure, isCodable, noise, pack, program, sha1, text, unpack, variedBlocks } from "./blocks.ts";

const SEED = 20_240_229;

/** Literal bytes from a small or a full alphabet, mixed with copies of what came before. */
const blocksUpTo = (size) =>
  fc
    .array(
      fc.oneof(
        fc.uint8Array({ maxLength: 40 }),
        fc.uint8Array({ max: 2, maxLength: 40 }),
        fc.record({ back: fc.nat(size), length: fc.oneof(fc.nat(20), fc.nat(600), fc.nat(size >> 3)) }),
      ),
      { maxLength: 80, size: "max" },
    )
    .map((parts) => {
      const block = Buffer.alloc(size, 0xe8);
      let end = 1;
      for (const part of parts) {
        const stop = Math.min(size, end + part.length);
        const source = "back" in part ? Buffer.from(block.subarray(end - 1 - (part.back % end), end)) : part;
        if (stop > end) block.fill(source, end, stop);
        end = stop;
      }
      return block.subarray(0, end);
    });

describe.each([
  ["xpress", 65536],
  ["lzx", 32768],
  ["lzx", 131072],
  ["lzms", 32768],
  ["lznt1", 65536],
])("%s in blocks of %i", (codec, size) => {
  const compressor = createCompressor(codec, size);
  const decompressor = createDecompressor(codec, size);
  const blocks = variedBlocks(size).filter((block) => isCodable(codec, block));

  test.each([1, 20, 50, 100, 2 ** 40])("any block survives a round trip at level %i", (level) => {
    const atLevel = createCompressor(codec, size, level);
    const survives = (block) => unpack(decompressor, pack(atLevel, block), block.length)?.equals(block) === true;
    const codable = blocksUpTo(size).filter((block) => isCodable(codec, block));
    fc.assert(fc.property(codable, survives), { seed: SEED, numRuns: level > 100 ? 10 : 100 });
  });

  test("the output does not depend on earlier blocks", () => {
    const alone = blocks.map((block) => sha1(pack(createCompressor(codec, size), block)));
    const backwards = blocks.toReversed().map((block) => sha1(pack(compressor, block)));
    expect(backwards.toReversed()).toEqual(alone);
  });

  test("a result that just fits is written, and one byte less room gives 0", () => {
    const { length } = pack(compressor, text(9000));
    expect(compressor.compress(text(9000), Buffer.alloc(length))).toBe(length);
    expect(compressor.compress(text(9000), Buffer.alloc(length - 1))).toBe(0);
  });

  test("random data does not shrink, but shrinks when repeated or drawn from fewer values", () => {
    const output = Buffer.alloc(32767);
    expect(compressor.compress(noise(32768), output)).toBe(0);
    expect(compressor.compress(Buffer.alloc(32768, noise(2048)), output)).toBeGreaterThan(0);
    const fewerValues = noise(32768).map((byte) => byte & 127);
    if (codec !== "lznt1") expect(compressor.compress(fewerValues, output)).toBeGreaterThan(0);
  });

  test("damaged input never throws, and its result does not depend on earlier blocks", () => {
    const other = createDecompressor(codec, size);
    const packed = blocks.map((block) => pack(compressor, block));
    const place = fc.oneof(fc.nat(300), fc.nat(size));
    const edits = fc.array(fc.tuple(place, fc.nat(255)), { maxLength: 4 });
    const property = fc.property(fc.nat(blocks.length - 1), edits, fc.option(place, { freq: 2 }), (i, changes, cut) => {
      const damaged = Buffer.from(packed[i].subarray(0, cut ?? undefined));
      for (const [at, value] of changes) damaged[at % damaged.length] = value;
      const result = unpack(decompressor, damaged, blocks[i].length);
      unpack(other, packed.at(i - 3), blocks.at(i - 3).length);
      const again = unpack(other, damaged, blocks[i].length);
      return result === null ? again === null : result.equals(again);
    });
    fc.assert(property, { seed: SEED, numRuns: 2000 });
  });

  test("a block over the limit is refused", () => {
    expect(() => compressor.compress(Buffer.alloc(size + 1), Buffer.alloc(size))).toThrow(/over this codec's limit/);
    expect(() => decompressor.decompress(Buffer.alloc(9), Buffer.alloc(size + 1))).toThrow(/over this codec's limit/);
  });
});

// LZMS is read from both ends, so a block of another size is just damaged.
describe.each([
  ["xpress", 65536],
  ["lzx", 32768],
  ["lzx", 131072],
  ["lznt1", 65536],
])("the end of %s in blocks of %i", (codec, size) => {
  const compressor = createCompressor(codec, size);
  const decompressor = createDecompressor(codec, size);

  test("truncated input is corrupt", () => {
    const packed = pack(compressor, program(4000));
    for (let length = 2; length < packed.length - 4; length += 7) {
      expect(unpack(decompressor, packed.subarray(0, length), 4000)).toBeNull();
    }
  });

  test("any amount of padding after a block is ignored", () => {
    const padded = Buffer.concat([pack(compressor, text(5000))], 4 * size);
    expect(unpack(decompressor, padded, 5000)).toEqual(text(5000));
  });
});

test("block sizes and levels that a codec cannot take are refused", () => {
  expect(() => createCompressor("xpress", 65537)).toThrow("xpress takes blocks of 1 to 65536 bytes, not 65537");
  expect(() => createDecompressor("lzx", 2 ** 21 + 1)).toThrow(/takes blocks of/);
  expect(() => createDecompressor("lznt1", 0)).toThrow(/takes blocks of/);
  expect(() => createCompressor("lzx", 32768, 0)).toThrow(/compression level/);
});

test("errors carry a code", () => {
  expect(failure(() => createCompressor("lzms", 2 ** 30 + 1))).toMatch(/^INVALID_ARGUMENT: lzms takes blocks of/);
  expect(failure(() => createDecompressor("zip", 100))).toMatch(/^UNSUPPORTED: there is no codec "zip"/);
  expect(failure(() => neededMemory("both", "lzx", 100))).toMatch(/^INVALID_ARGUMENT: the direction/);
  expect(failure(() => neededMemory("compress", "lzx", 100, 1.5))).toMatch(/^INVALID_ARGUMENT: a compression level/);
});

test.each(["xpress", "lzx", "lzms", "lznt1"])("%s needs more memory than its blocks, but only a few MiB", (codec) => {
  for (const direction of ["compress", "decompress"]) {
    expect(neededMemory(direction, codec, 65536)).toBeGreaterThan(2 * 65536);
    expect(neededMemory(direction, codec, 65536)).toBeLessThan(5 * 2 ** 20);
  }
});
