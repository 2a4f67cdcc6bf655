import { readFileSync } from "node:fs";
import { join } from "node:path";
import { createDecompressor } from "../../src/codec/codecs.ts";
import { needs, SHARED } from "../support/needs.ts";
import { sha1, unpack } from "./blocks.ts";

const sample = (path) => readFileSync(join(SHARED, "samples", path));

needs("shared")("every XPRESS block that Windows compressed decodes", () => {
  const decompressor = createDecompressor("xpress", 65536);
  const lines = sample("xpress/expected.txt").toString().trim().split("\n");
  const decoded = lines.map((line) => {
    const [name, size] = line.split(" ");
    return `${name} ${size} ${sha1(unpack(decompressor, sample(`xpress/${name}`), Number(size)) ?? "")}`;
  });
  expect(decoded).toEqual(lines);
});

describe.each([
  ["4k.bin", "xpress", 4096, 24408, "232ed6c3f48b8cca2a8f741cabdd7e7dfcf046e5"],
  ["8k.bin", "xpress", 8192, 32832, "94c1c2c1aca4372ea90d56feeb7f878f8bbd940f"],
  ["16k.bin", "xpress", 16384, 17004, "efa2b77d7106383005efcb715ec5bda086af2063"],
  ["lzx.bin", "lzx", 32768, 32544, "9431ca40177c66d330210fc2dd4f35bc865de928"],
])("the WOF stream %s", (name, codec, chunkSize, size, hash) => {
  needs("shared")("decodes to what Windows compacted", () => {
    const stream = sample(`wof/${name}`);
    const decompressor = createDecompressor(codec, chunkSize);
    const count = Math.ceil(size / chunkSize);
    const tableSize = 4 * (count - 1);
    const ends = Array.from({ length: count - 1 }, (_, i) => tableSize + stream.readUInt32LE(4 * i));
    const chunks = [tableSize, ...ends].map((start, i) => {
      const packed = stream.subarray(start, ends[i]);
      const plainSize = Math.min(chunkSize, size - i * chunkSize);
      return packed.length === plainSize ? packed : unpack(decompressor, packed, plainSize);
    });
    expect(sha1(Buffer.concat(chunks))).toBe(hash);
  });
});
