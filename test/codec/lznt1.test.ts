import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createCompressor, createDecompressor } from "../../src/codec/codecs.ts";
import { needs, SHARED } from "../support/needs.ts";
import { noise, pack, sha1, text, unpack, variedBlocks } from "./blocks.ts";

const CLUSTER = 4096;
const UNIT = 16 * CLUSTER;
const compressor = createCompressor("lznt1", UNIT);
const decompressor = createDecompressor("lznt1", UNIT);

let folder = "";
beforeAll(() => {
  folder = mkdtempSync(join(tmpdir(), "wimntfs-lznt1-"));
});
afterAll(() => rmSync(folder, { recursive: true }));

const run = (command, ...args) => execFileSync(command, args, { maxBuffer: 2 ** 26, stdio: "pipe" });

/** Each compressed unit of a file: its offset in the file, and a view of its clusters in `volume`. */
function compressedUnits(image, volume, path) {
  const listing = run("ntfsinfo", "-v", "-F", path, image).toString();
  const runs = [...listing.matchAll(/^\s+(0x\w+)\s+(0x\w+|<HOLE>)\s+(0x\w+)$/gm)].map((row) =>
    row.slice(1).map(Number),
  );
  return runs.flatMap(([vcn, lcn, length]) => {
    const clusters = (vcn + length) % 16;
    if (Number.isNaN(lcn) || clusters === 0 || clusters > length) return [];
    const end = (lcn + length) * CLUSTER;
    return { offset: (vcn + length - clusters) * CLUSTER, stored: volume.subarray(end - clusters * CLUSTER, end) };
  });
}

function sizeOfChunks(stored) {
  let size = 0;
  while (size + 2 <= stored.length && stored.readUInt16LE(size) !== 0) size += (stored.readUInt16LE(size) & 0xfff) + 3;
  return size;
}

/** Decodes each unit, replaces it with our coding, which must be no larger, and has ntfs-3g read the result. */
function expectUnitsInterchangeable(image, path) {
  const content = run("ntfscat", image, path);
  const volume = readFileSync(image);
  const units = compressedUnits(image, volume, path);
  expect(units.length).toBeGreaterThan(5);
  for (const { offset, stored } of units) {
    const plain = content.subarray(offset, offset + UNIT);
    expect(sha1(unpack(decompressor, stored, plain.length))).toBe(sha1(plain));
    const ours = pack(compressor, plain);
    expect(ours.length).toBeLessThanOrEqual(sizeOfChunks(stored));
    stored.fill(0).set(ours);
  }
  writeFileSync(image, volume);
  expect(sha1(run("ntfscat", image, path))).toBe(sha1(content));
}

needs(
  "shared",
  "xz",
  "ntfsinfo",
  "ntfscat",
)("Windows' units decode, and ours are no larger", () => {
  run("tar", "-xf", join(SHARED, "samples/ntfs/win11-lznt1.tar.xz"), "-C", folder);
  expectUnitsInterchangeable(join(folder, "win11-lznt1.img"), "Large.txt");
});

needs(
  "mkntfs",
  "ntfscp",
  "ntfsinfo",
  "ntfscat",
)("ntfs-3g's units decode, and it reads ours, which are no larger", () => {
  const [image, file] = [join(folder, "volume.img"), join(folder, "file")];
  const units = variedBlocks(UNIT).map((block) => Buffer.concat([block], UNIT));
  writeFileSync(file, Buffer.concat([...units, text(10_000)]));
  writeFileSync(image, Buffer.alloc(8 * 2 ** 20));
  run("mkntfs", "-F", "-Q", "-C", "-c", String(CLUSTER), image);
  run("ntfscp", image, file, "file");
  expectUnitsInterchangeable(image, "file");
});

test("short chunks, and all after a zero header, read as zeros", () => {
  const chunk = pack(compressor, text(100));
  const packed = Buffer.concat([chunk, chunk, Buffer.alloc(2), chunk]);
  const padded = Buffer.concat([text(100)], 4096);
  unpack(decompressor, pack(compressor, text(UNIT)), UNIT);
  expect(sha1(unpack(decompressor, packed, UNIT))).toBe(sha1(Buffer.concat([padded, padded], UNIT)));
});

test("a last chunk that does not shrink is stored raw at full size", () => {
  const expected = Buffer.concat([Buffer.of(0xff, 0x3f), noise(4000)], 2 + 4096);
  expect(pack(compressor, noise(4000))).toEqual(expected);
});

test.each([
  ["a match before the start of its chunk", [0x03, 0xb0, 0x02, 0x61, 0x00, 0x10]],
  ["a match past the end of its chunk", [0x03, 0xb0, 0x02, 0x61, 0xff, 0x0f]],
  ["half a match", [0x02, 0xb0, 0x02, 0x61, 0x00]],
  ["a chunk longer than the input", [0x09, 0xb0, 0x00, 0x61]],
])("%s is corrupt", (_, bytes) => {
  expect(unpack(decompressor, Buffer.from(bytes), UNIT)).toBeNull();
});
