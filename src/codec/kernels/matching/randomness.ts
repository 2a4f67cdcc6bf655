// Spots data that is already compressed or encrypted, at a small part of the cost of a parse.
import { add32, clear, get32, set32 } from "../common/arrays";
import { PLAIN } from "../common/buffers";

/** Below this size the statistics say little, and a parse is cheap. */
const MIN_SIZE = 1024;
const SAMPLE_SIZE = 256;
const COUNTS = memory.data(4 * 256, 16);

const ANCHOR_BITS = 12;
const ANCHORS = memory.data(4 << ANCHOR_BITS, 16);

/** Pearson's chi-squared of every `stride`th byte against an even spread. Random bytes give about 255. */
function unevenness(samples: i32, stride: i32): i32 {
  clear(COUNTS, 4 * 256);
  for (let i = 0; i < samples; i++) add32(COUNTS, load<u8>(i * stride, PLAIN), 1);
  let squares: i64 = 0;
  for (let value = 0; value < 256; value++) squares += i64(get32(COUNTS, value)) * get32(COUNTS, value);
  return i32((squares << 8) / samples) - samples;
}

/** Looks only where a byte is a multiple of 16: the copies of a string have those in the same places. */
function hasRepeats(size: i32): bool {
  clear(ANCHORS, 4 << ANCHOR_BITS);
  let repeats = 0;
  for (let base = 0; base + 20 <= size; base += 16) {
    const nibbles = v128.and(v128.load(base, PLAIN), i8x16.splat(15));
    for (let mask = i8x16.bitmask(i8x16.eq(nibbles, i8x16.splat(0))); mask !== 0; mask &= mask - 1) {
      const text = load<i32>(base + ctz(mask), PLAIN);
      const slot = (text * 0x1e35a7bd) >>> (32 - ANCHOR_BITS);
      repeats += i32(get32(ANCHORS, slot) === text);
      set32(ANCHORS, slot, text);
    }
  }
  return repeats > size >> 13;
}

/** Whether neither a Huffman code nor matches could win back the size of a code table. */
export function looksRandom(size: i32): bool {
  // The table of anchors cannot remember across a larger block.
  if (size < MIN_SIZE || size > 16 << ANCHOR_BITS) return false;
  if (unevenness(SAMPLE_SIZE, size / SAMPLE_SIZE) > 384) return false;
  // An ideal code saves about one byte for each 11 of chi-squared, and whole-bit codewords get less.
  return unevenness(size, 1) < 512 + (size >> 6) && !hasRepeats(size);
}
