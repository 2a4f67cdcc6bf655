// Reads symbols and plain bits from the stream that runs down from the end of a block. Little-endian words in
// falling order are one long little-endian number, so a single load gives the next bits and no buffer is needed.
import { topBits } from "../common/bits";
import { buildDecoder, decodeEntry, entryLength, entrySymbol } from "../common/huffman-decoder";
import { adapt, CODE_COUNT, CODE_SIZE, CODES, LENGTHS, resetCodes, symbolCount, TABLE, tally } from "./adaptive-code";
import { slotBase, slotBits } from "./slots";

/** A table serves for only a thousand symbols, so a larger one would not repay its building. */
const TABLE_BITS = 11;

/** The address of the next bit, counted in bits. */
let nextBit: u64 = 0;

function refreshDecoder(code: usize): void {
  buildDecoder(code + TABLE, TABLE_BITS, code + LENGTHS, symbolCount(code));
}

function rebuild(code: usize): void {
  adapt(code);
  refreshDecoder(code);
}

export function startSymbols(end: usize, blockSize: i32): void {
  nextBit = (u64(end) << 3) - 1;
  resetCodes(blockSize);
  for (let i = 0; i < CODE_COUNT; i++) refreshDecoder(CODES + i * CODE_SIZE);
}

export function hasReadBelow(start: usize): bool {
  return nextBit + 1 < u64(start) << 3;
}

/** At least 57 bits, the first on top. */
// @inline
function peek(): u64 {
  return load<u64>(usize(nextBit >> 3) - 7) << (~nextBit & 7);
}

// @inline
export function readSymbol(code: usize): i32 {
  const entry = decodeEntry(code + TABLE, TABLE_BITS, peek());
  nextBit -= u64(entryLength(entry));
  if (tally(code, entrySymbol(entry))) rebuild(code);
  return entrySymbol(entry);
}

/** A slot and the plain bits after it. */
// @inline
export function readValue(code: usize, scale: usize): i32 {
  const bits = peek();
  const entry = decodeEntry(code + TABLE, TABLE_BITS, bits);
  const slot = entrySymbol(entry);
  const width = slotBits(scale, slot);
  nextBit -= u64(entryLength(entry) + width);
  const value = slotBase(scale, slot) + topBits(bits << u64(entry), width);
  if (tally(code, slot)) rebuild(code);
  return value;
}
