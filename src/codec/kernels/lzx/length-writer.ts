// Writes codeword lengths as differences from the last block's, with runs, through a precode.
import { add32, clear, get8, get32, set32 } from "../common/arrays";
import { putBits } from "../common/bit-writer";
import { buildCodes, buildLengths, codeLength, codeword } from "../common/huffman-encoder";
import {
  EQUAL_RUN,
  LENGTH_MODULUS,
  LONG_ZERO_RUN,
  MAX_MAIN_SYMBOLS,
  MIN_LONG_RUN,
  MIN_RUN,
  PRECODE_SYMBOLS,
  SHORT_ZERO_RUN,
} from "./format";

const MAX_PRECODE_LENGTH = 15;
const COUNTS = memory.data(4 * 32, 16);
const LENGTHS = memory.data(32, 16);
const CODES = memory.data(4 * PRECODE_SYMBOLS, 16);

/** Each token is a byte each of: a precode symbol, the count of plain bits after it, and those bits. */
const TOKENS = memory.data(4 * MAX_MAIN_SYMBOLS, 16);
let tokens = 0;

// @inline
function addToken(symbol: i32, bitCount: i32, bits: i32): void {
  add32(COUNTS, symbol, 1);
  set32(TOKENS, tokens++, symbol | (bitCount << 8) | (bits << 16));
}

// @inline
function runLength(start: usize, limit: i32): i32 {
  const first = v128.load8_splat(start);
  let run = 0;
  let step = 16;
  while (step === 16 && run < limit) {
    step = ctz(~i8x16.bitmask(i8x16.eq(first, v128.load(start + run))));
    run += step;
  }
  return min(run, limit);
}

function tokenize(lengths: usize, previous: usize, count: i32): void {
  tokens = 0;
  clear(COUNTS, 4 * PRECODE_SYMBOLS);
  for (let at = 0; at < count; ) {
    const length = get8(lengths, at);
    const change = get8(previous, at) - length;
    const difference = change + ((change >> 31) & LENGTH_MODULUS);
    let run = runLength(lengths + at, min(count - at, MIN_LONG_RUN + 31));
    if (run < MIN_RUN) {
      run = 1;
      addToken(difference, 0, 0);
    } else if (length !== 0) {
      run = run === 2 * MIN_RUN ? MIN_RUN : min(run, MIN_RUN + 1);
      addToken(EQUAL_RUN, 1, run - MIN_RUN);
      addToken(difference, 0, 0);
    } else if (run < MIN_LONG_RUN) addToken(SHORT_ZERO_RUN, 4, run - MIN_RUN);
    else addToken(LONG_ZERO_RUN, 5, run - MIN_LONG_RUN);
    at += run;
  }
}

export function writeLengths(lengths: usize, previous: usize, count: i32): void {
  tokenize(lengths, previous, count);
  buildLengths(COUNTS, PRECODE_SYMBOLS, MAX_PRECODE_LENGTH, LENGTHS);
  buildCodes(LENGTHS, PRECODE_SYMBOLS, CODES);
  for (let symbol = 0; symbol < PRECODE_SYMBOLS; symbol++) putBits(get8(LENGTHS, symbol), 4);
  for (let i = 0; i < tokens; i++) {
    const token = get32(TOKENS, i);
    const code = get32(CODES, token & 0xff);
    const bitCount = (token >> 8) & 0xff;
    putBits((codeword(code) << u64(bitCount)) | u64(token >> 16), codeLength(code) + bitCount);
  }
}
