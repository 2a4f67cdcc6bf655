// The formats use canonical Huffman codes: the lengths alone define a code, because codewords rise with
// length and then with symbol. This file has what the encoding and decoding sides share.
import { add32, clear, get8, get16, set16 } from "./arrays";

export const MAX_CODEWORD = 16;
/** Room for the largest alphabet, which is that of the distances in LZMS. */
export const MAX_SYMBOLS = 800;

/** Results of `surveyLengths`: the symbols that have a codeword, in order, and how many have each length. */
export const USED_SYMBOLS = memory.data(2 * MAX_SYMBOLS, 16);
export const LENGTH_COUNTS = memory.data(4 * 20, 16);

/** Gives the number of used symbols. Small blocks use few, so later steps visit only those. */
export function surveyLengths(lengths: usize, symbols: i32): i32 {
  let used = 0;
  for (let base = 0; base < symbols; base += 32) {
    const low = i8x16.bitmask(i8x16.gt_s(v128.load(lengths + base), i8x16.splat(0)));
    const high = i8x16.bitmask(i8x16.gt_s(v128.load(lengths + base, 16), i8x16.splat(0)));
    let mask = low | (high << 16);
    if (symbols - base < 32) mask &= (1 << (symbols - base)) - 1;
    for (; mask !== 0; mask &= mask - 1) set16(USED_SYMBOLS, used++, base + ctz(mask));
  }
  clear(LENGTH_COUNTS, 4 * 20);
  for (let i = 0; i < used; i++) add32(LENGTH_COUNTS, get8(lengths, get16(USED_SYMBOLS, i)), 1);
  return used;
}
