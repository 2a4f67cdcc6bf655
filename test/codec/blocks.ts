// Data for the codec tests, and short ways to code it.
import { createCipheriv, createHash } from "node:crypto";
import { closeSync, fstatSync, openSync, readFileSync, readSync } from "node:fs";
import { join } from "node:path";
import { WimntfsError } from "../../src/base/errors.ts";
import { PROJECT } from "../support/needs.ts";

export const sha1 = (bytes) => createHash("sha1").update(bytes).digest("hex");

export function noise(size, seed = 0) {
  const key = createHash("sha256").update(String(seed)).digest();
  return createCipheriv("aes-256-ctr", key, Buffer.alloc(16)).update(Buffer.alloc(size));
}

/** Part of the running node binary, from a fraction of the way through it. */
export function program(size, fraction = 0.3) {
  const file = openSync(process.execPath, "r");
  const bytes = Buffer.alloc(size);
  readSync(file, bytes, 0, size, Math.floor(fstatSync(file).size * fraction));
  closeSync(file);
  return bytes;
}

export function text(size) {
  return Buffer.alloc(size, readFileSync(join(PROJECT, "node_modules/@types/node/fs.d.ts")));
}

/** x86 calls, back to back and overlapping, whose displacements straddle each bound of the LZX filter. */
function calls(size) {
  const bytes = Buffer.alloc(size, 0xe8);
  for (let at = 0, i = 0; at + 5 <= size; at += 5 + Number(i % 11 === 0), i++) {
    const bound = [-at, 0, 12_000_000 - at, 12_000_000, 0xe8e8][i % 5];
    bytes.writeInt32LE(bound + (i % 3) - 1, at + 1);
  }
  return bytes;
}

/** Byte counts that grow like Fibonacci numbers, so that an unlimited Huffman code would be very deep. */
function skewed(size) {
  const values = [];
  for (let value = 0, count = 1, next = 2; values.length < size; value++, [count, next] = [next, count + next]) {
    for (let i = 0; i < count && values.length < size; i++) values.push(value);
  }
  const random = noise(4 * size);
  for (let i = size - 1; i > 0; i--) {
    const other = random.readUInt32LE(4 * i) % (i + 1);
    [values[i], values[other]] = [values[other], values[i]];
  }
  return Buffer.from(values);
}

/** Runs of every short period, with lengths on both sides of each format's length fields. */
function runs(size) {
  const parts = [];
  for (let length = 1; length < 300; length++) parts.push(Buffer.alloc(length, noise(1 + (length % 19), length)));
  return Buffer.alloc(size, Buffer.concat(parts));
}

/** Records of 16 bytes, whose distances suit LZX's aligned blocks. */
function records(size) {
  const kinds = noise(16 * 64);
  const picks = noise(Math.ceil(size / 16), 1);
  return Buffer.concat(
    [...picks].map((pick) => kinds.subarray(16 * (pick & 63), 16 * (pick & 63) + 16)),
    size,
  );
}

/** Tables of rising numbers of each width, which only the delta matches of LZMS can shorten. */
export function risingTables(size) {
  const bytes = Buffer.alloc(size);
  const steps = noise(256, 2);
  for (let at = 0; at < size; at++) {
    const span = 1 << ((at >> 11) % 6);
    bytes[at] = at % 701 === 0 ? at : (bytes[at - span] ?? 0) + steps[at % (3 * span)];
  }
  return bytes;
}

/** What the LZMS filter translates and some near misses, with few targets, between gaps that outlast its trust. */
function instructions(size) {
  const opcodes = "e8 e9 ff15 ff14 f08305 f08304 488d05 4c8dfd 498d05 488b05 488b0d 488b15 4c8b05".split(" ");
  const bytes = Buffer.alloc(size);
  const random = noise(size, 3);
  for (let at = 0; at + 7 <= size; ) {
    const field = at + bytes.write(opcodes[random[at] % opcodes.length], at, "hex");
    const target = random[at + 1] < 100 ? random[at + 2] & 3 : random.readInt32LE(at + 2) >> 1;
    const gap = random[at + 6] < 6 ? [500, 1012][random[at + 6] & 1] + (random[at + 5] & 15) : 0;
    at = bytes.writeInt32LE(target - at, field) + gap;
  }
  return bytes;
}

/** The only repeat is at the greatest distances that the block allows. */
function farRepeat(size, length) {
  const bytes = Buffer.alloc(size);
  noise(length).copy(bytes);
  bytes.copy(bytes, size - length, 0, length);
  return bytes;
}

/** Blocks of at most `size` bytes that between them reach every part of a format. */
export function variedBlocks(size) {
  const third = Math.floor(size / 3);
  return [
    ...[1, 2, 3, 10, 11, 17, 300, 1500, 4097].filter((small) => small <= size).map(text),
    ...[2, 3, 4, 100].map((length) => farRepeat(size, length)),
    Buffer.alloc(size),
    text(size),
    program(size),
    program(size - 1, 0.6),
    noise(size),
    Buffer.concat([text(third), noise(third), program(third)]),
    calls(size),
    calls(1021),
    skewed(Math.min(size, 65536)),
    runs(size),
    records(size),
    risingTables(Math.min(size, 65536)),
    instructions(Math.min(size, 2 ** 17)),
  ];
}

/** The LZMS compressor declines blocks of one or two bytes. */
export const isCodable = (codec, block) => codec !== "lzms" || block.length > 2;

/** Compresses with room to spare, so that there is always a result. */
export function pack(compressor, block) {
  const output = Buffer.alloc(2 * block.length + 8192);
  return output.subarray(0, compressor.compress(block, output));
}

/** The decoded bytes, or null for corrupt input. */
export function unpack(decompressor, packed, size) {
  const output = Buffer.alloc(size, 0xaa);
  return decompressor.decompress(packed, output) ? output : null;
}

/** The code and message of the WimntfsError that `action` must throw. */
export function failure(action) {
  try {
    action();
  } catch (error) {
    if (error instanceof WimntfsError) return `${error.code}: ${error.message}`;
    throw error;
  }
  return "no error";
}
