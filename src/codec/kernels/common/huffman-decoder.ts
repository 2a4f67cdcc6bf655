// A decoder is one table indexed by the next few bits. The rare longer codewords are found by comparing against
// the canonical code's limits, so there are no subtables to build, which matters for small blocks.
import { add32, get8, get16, get32, set16, set32 } from "./arrays";
import { LENGTH_COUNTS, MAX_CODEWORD, MAX_SYMBOLS, surveyLengths, USED_SYMBOLS } from "./huffman";

// The parts of a decoder, by offset.
/** For each length, the first 16-bit value that no codeword up to that length starts. */
const LIMITS = 0;
/** For each length, what to add to a codeword to get its place in SORTED. */
const BIASES = LIMITS + 4 * 20;
/** Entries in the order of their codewords. */
const SORTED = BIASES + 4 * 20;
const TABLE = SORTED + 2 * MAX_SYMBOLS;

export const MAX_TABLE_BITS = 12;
export const DECODER_SIZE = TABLE + (2 << MAX_TABLE_BITS) + 16;

// An entry is a symbol above a length. Six bits for the length let a 64-bit shift take the entry unmasked.
const LENGTH_BITS = 6;
/** The entry for bits that are no codeword, as all are in an empty code. Its symbol is in no alphabet. */
const INVALID_ENTRY = (1023 << LENGTH_BITS) | 1;

const NEXT_PLACE = memory.data(4 * 20, 16);

// @inline
export function entrySymbol(entry: i32): i32 {
  return entry >>> LENGTH_BITS;
}

// @inline
export function entryLength(entry: i32): i32 {
  return entry & ((1 << LENGTH_BITS) - 1);
}

/** A table size that pays for itself on a block of this many bytes. */
// @inline
export function tableBitsFor(blockSize: i32): i32 {
  return blockSize > 8192 ? MAX_TABLE_BITS : 10;
}

/** False unless the lengths make a complete code or an empty one. */
export function buildDecoder(decoder: usize, tableBits: i32, lengths: usize, symbols: i32): bool {
  const used = surveyLengths(lengths, symbols);
  let limit = 0;
  let place = 0;
  for (let length = 1; length <= MAX_CODEWORD; length++) {
    const count = get32(LENGTH_COUNTS, length);
    set32(NEXT_PLACE, length, place);
    set32(decoder + BIASES, length, place - (limit >> (MAX_CODEWORD - length)));
    limit += count << (MAX_CODEWORD - length);
    set32(decoder + LIMITS, length, limit);
    place += count;
  }
  if (used !== 0 && limit !== 1 << MAX_CODEWORD) return false;

  for (let i = 0; i < used; i++) {
    const symbol = get16(USED_SYMBOLS, i);
    const length = get8(lengths, symbol);
    set16(decoder + SORTED, add32(NEXT_PLACE, length, 1), (symbol << LENGTH_BITS) | length);
  }
  fillTable(decoder, tableBits, get32(NEXT_PLACE, tableBits), used === 0 ? INVALID_ENTRY : 0);
  return true;
}

/** Entries go in rising order, so each may spill a vector's worth into the places of the next. */
function fillTable(decoder: usize, tableBits: i32, shortCodewords: i32, remainder: i32): void {
  let at = decoder + TABLE;
  for (let i = 0; i < shortCodewords; i++) {
    const entry = get16(decoder + SORTED, i);
    const end = at + (2 << (tableBits - entryLength(entry)));
    fillEntries(at, end, entry);
    at = end;
  }
  fillEntries(at, decoder + TABLE + (2 << tableBits), remainder);
}

// @inline
function fillEntries(start: usize, end: usize, entry: i32): void {
  const entries = i16x8.splat(i16(entry));
  let at = start;
  do {
    v128.store(at, entries);
    at += 16;
  } while (at < end);
}

/** The entry for the codeword at the top of `bits`, or 0 if it is longer than `tableBits`. */
// @inline
export function shortEntry(decoder: usize, tableBits: i32, bits: u64): i32 {
  return get16(decoder + TABLE, i32(bits >> u64(64 - tableBits)));
}

/** The entry for the codeword at the top of `bits`. */
// @inline
export function decodeEntry(decoder: usize, tableBits: i32, bits: u64): i32 {
  return completeEntry(decoder, tableBits, bits, shortEntry(decoder, tableBits, bits));
}

/** Turns the result of `shortEntry` into that of `decodeEntry`. */
// @inline
export function completeEntry(decoder: usize, tableBits: i32, bits: u64, short: i32): i32 {
  let entry = short;
  if (entry === 0) {
    const top = i32(bits >> (64 - MAX_CODEWORD));
    let length = tableBits + 1;
    while (top >= get32(decoder + LIMITS, length)) length++;
    entry = get16(decoder + SORTED, (top >> (MAX_CODEWORD - length)) + get32(decoder + BIASES, length));
  }
  return entry;
}
