// A Huffman code that follows the data. All counts start at 1. After a fixed number of symbols the code is rebuilt
// from the counts, and they are halved. Both sides must build the very same code: ties go to the lower symbol, and
// to a leaf before an inner node.
import { add32 } from "../common/arrays";
import { MAX_SYMBOLS } from "../common/huffman";
import { DECODER_SIZE } from "../common/huffman-decoder";
import { buildLengths } from "../common/huffman-encoder";
import { LITERALS, MAX_CODEWORD_LENGTH, SPAN_POWERS } from "./format";
import { distanceSlotsFor, LENGTH_SLOTS } from "./slots";

// The parts of a code, by offset.
const SYMBOL_COUNT = 0;
const INTERVAL = 4;
const UNTIL_REBUILD = 8;
const COUNTS = 16;
export const LENGTHS = COUNTS + 4 * MAX_SYMBOLS;
/** The reader keeps its decoder here, and the writer its codewords. */
export const TABLE = LENGTHS + MAX_SYMBOLS;
export const CODE_SIZE = TABLE + DECODER_SIZE;

export const CODE_COUNT = 5;
export const CODES = memory.data(CODE_COUNT * CODE_SIZE, 16);
export const LITERAL_CODE = CODES;
export const LENGTH_CODE = CODES + CODE_SIZE;
export const DISTANCE_CODE = CODES + 2 * CODE_SIZE;
export const DELTA_STEPS_CODE = CODES + 3 * CODE_SIZE;
export const SPAN_CODE = CODES + 4 * CODE_SIZE;

// @inline
export function symbolCount(code: usize): i32 {
  return load<i32>(code, SYMBOL_COUNT);
}

function resetCode(code: usize, symbols: i32, interval: i32): void {
  store<i32>(code, symbols, SYMBOL_COUNT);
  store<i32>(code, interval, INTERVAL);
  for (let at = 0; at < symbols << 2; at += 16) v128.store(code + at, i32x4.splat(1), COUNTS);
  adapt(code);
}

/** Sets the first LENGTHS of every code. */
export function resetCodes(blockSize: i32): void {
  resetCode(LITERAL_CODE, LITERALS, 1024);
  resetCode(LENGTH_CODE, LENGTH_SLOTS, 512);
  resetCode(DISTANCE_CODE, distanceSlotsFor(blockSize), 1024);
  resetCode(DELTA_STEPS_CODE, distanceSlotsFor(blockSize), 1024);
  resetCode(SPAN_CODE, SPAN_POWERS, 512);
}

/** Counts a symbol, and tells whether it is time to `adapt`. */
// @inline
export function tally(code: usize, symbol: i32): bool {
  add32(code + COUNTS, symbol, 1);
  return add32(code + UNTIL_REBUILD, 0, -1) === 1;
}

/** Sets LENGTHS from the counts. Halving keeps every count at 1 or more, and leaves a 1 as it is. */
export function adapt(code: usize): void {
  const symbols = symbolCount(code);
  buildLengths(code + COUNTS, symbols, MAX_CODEWORD_LENGTH, code + LENGTHS);
  for (let at = code; at < code + (symbols << 2); at += 16) {
    v128.store(at, i32x4.add(i32x4.shr_u(v128.load(at, COUNTS), 1), i32x4.splat(1)), COUNTS);
  }
  store<i32>(code, load<i32>(code, INTERVAL), UNTIL_REBUILD);
}
