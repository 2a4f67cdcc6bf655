// Collects literals and matches from any parser, then writes them as an XPRESS block.
import { add32, clear, get32, set32 } from "../common/arrays";
import { bitStreamSize, putBits, startBits } from "../common/bit-writer";
import { floorLog2 } from "../common/bits";
import { CODED, MAX_CODED_SIZE, SLACK } from "../common/buffers";
import { buildCodes, buildLengths, codeLength, codeword } from "../common/huffman-encoder";
import {
  END_SYMBOL,
  LITERALS,
  LONG_BYTE,
  LONG_FIELD,
  MAX_CODEWORD_LENGTH,
  MIN_MATCH,
  SYMBOLS,
  TABLE_SIZE,
} from "./format";

// An item holds, from the bottom: its symbol, the count of its distance bits, those bits, and a flag in the sign
// for a long match. Literals and matches are thus written by the same code, with no branch to mispredict.
const COUNT_SHIFT = 9;
const DISTANCE_SHIFT = 13;
const ITEMS = memory.data(4 * (MAX_BLOCK + 1), 16);

// For each long match: its length less MIN_MATCH, and where in the bit stream its length bytes belong.
const MAX_LONG_MATCHES = MAX_BLOCK / (LONG_FIELD + MIN_MATCH) + 1;
const LONG_LENGTHS = memory.data(4 * MAX_LONG_MATCHES, 16);
const LONG_PLACES = memory.data(4 * MAX_LONG_MATCHES, 16);

const COUNTS = memory.data(4 * SYMBOLS, 16);
const LENGTHS = memory.data(SYMBOLS, 16);
const CODES = memory.data(4 * SYMBOLS, 16);
const WORDS = memory.data(MAX_CODED_SIZE + SLACK, 16);

let items = 0;
let longMatches = 0;

export function startBlock(): void {
  items = 0;
  longMatches = 0;
  clear(COUNTS, 4 * SYMBOLS);
}

// @inline
export function addLiteral(value: i32): void {
  add32(COUNTS, value, 1);
  set32(ITEMS, items++, value);
}

// @inline
export function addMatch(distance: i32, length: i32): void {
  const excess = length - MIN_MATCH;
  const distanceBits = floorLog2(distance);
  const symbol = LITERALS | (distanceBits << 4) | min(excess, LONG_FIELD);
  const isLong = i32(excess >= LONG_FIELD);
  const lowBits = distance ^ (1 << distanceBits);
  add32(COUNTS, symbol, 1);
  set32(ITEMS, items++, symbol | (distanceBits << COUNT_SHIFT) | (lowBits << DISTANCE_SHIFT) | (isLong << 31));
  set32(LONG_LENGTHS, longMatches, excess);
  longMatches += isLong;
}

function writeTable(): void {
  for (let at = 0; at < TABLE_SIZE; at += 16) {
    const first = packPairs(v128.load(at << 1, LENGTHS));
    const second = packPairs(v128.load(at << 1, LENGTHS + 16));
    v128.store(at, i8x16.narrow_i16x8_u(first, second), CODED);
  }
}

// @inline
function packPairs(lengths: v128): v128 {
  return v128.and(v128.or(lengths, i16x8.shr_u(lengths, 4)), i16x8.splat(0xff));
}

/** Writes the bit stream alone to WORDS, and gives its size with the word that a decoder reads ahead. */
function writeWords(): i32 {
  startBits(WORDS);
  let long = 0;
  for (let i = 0, end = items; i < end; i++) {
    const item = get32(ITEMS, i);
    const code = get32(CODES, item & (SYMBOLS - 1));
    const distanceBits = (item >> COUNT_SHIFT) & 15;
    const lowBits = u64((item >> DISTANCE_SHIFT) & 0x7fff);
    if (item < 0) {
      putBits(codeword(code), codeLength(code));
      set32(LONG_PLACES, long++, bitStreamSize() + 2);
      putBits(lowBits, distanceBits);
    } else {
      putBits((codeword(code) << u64(distanceBits)) | lowBits, codeLength(code) + distanceBits);
    }
  }
  putBits(0, 16);
  return bitStreamSize();
}

// @inline
function copyWords(to: usize, start: i32, end: i32): usize {
  for (let at = start; at < end; at += 16) v128.store(to + (at - start), v128.load(at, WORDS));
  return to + (end - start);
}

/** Copies WORDS to the block with the length bytes between them, and gives the block's size. */
function interleave(wordsSize: i32): i32 {
  let to = CODED + TABLE_SIZE;
  let copied = 0;
  for (let i = 0; i < longMatches; i++) {
    const place = get32(LONG_PLACES, i);
    to = copyWords(to, copied, place);
    copied = place;
    const excess = get32(LONG_LENGTHS, i);
    store<u8>(to++, min(excess - LONG_FIELD, LONG_BYTE));
    if (excess - LONG_FIELD >= LONG_BYTE) {
      store<u16>(to, excess);
      to += 2;
    }
  }
  return i32(copyWords(to, copied, wordsSize) - CODED);
}

/** Writes the block to CODED and gives its size. */
export function finishBlock(): i32 {
  addLiteral(END_SYMBOL);
  buildLengths(COUNTS, SYMBOLS, MAX_CODEWORD_LENGTH, LENGTHS);
  buildCodes(LENGTHS, SYMBOLS, CODES);
  writeTable();
  return interleave(writeWords());
}
