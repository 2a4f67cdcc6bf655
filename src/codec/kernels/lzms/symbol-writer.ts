// Writes symbols and plain bits to the stream that runs down from the end of a block.
import { get32 } from "../common/arrays";
import { buildCodes, codeLength, codeword } from "../common/huffman-encoder";
import {
  adapt,
  CODE_COUNT,
  CODE_SIZE,
  CODES,
  LENGTH_CODE,
  LENGTHS,
  resetCodes,
  symbolCount,
  TABLE,
  tally,
} from "./adaptive-code";
import { repriceLengths } from "./offers";
import { slotBase, slotBits, slotOf } from "./slots";

/** The lowest byte that is complete. */
export let symbolsStart: usize = 0;
let pending: u64 = 0;
let pendingCount = 0;

function refreshCodewords(code: usize): void {
  buildCodes(code + LENGTHS, symbolCount(code), code + TABLE);
  if (code === LENGTH_CODE) repriceLengths();
}

export function startSymbols(end: usize, blockSize: i32): void {
  symbolsStart = end;
  pending = 0;
  pendingCount = 0;
  resetCodes(blockSize);
  for (let i = 0; i < CODE_COUNT; i++) refreshCodewords(CODES + i * CODE_SIZE);
}

/** Takes 1 to 56 bits. Every call stores 64, then moves past the bytes that are full. */
// @inline
function putBits(bits: u64, count: i32): void {
  const total = pendingCount + count;
  pending = (pending << u64(count)) | bits;
  store<u64>(symbolsStart - 8, pending << u64(64 - total));
  symbolsStart -= total >> 3;
  pendingCount = total & 7;
}

// @inline
export function writeSymbol(code: usize, symbol: i32, plainBits: i32 = 0, width: i32 = 0): void {
  const entry = get32(code + TABLE, symbol);
  putBits((codeword(entry) << u64(width)) | u64(plainBits), codeLength(entry) + width);
  if (tally(code, symbol)) {
    adapt(code);
    refreshCodewords(code);
  }
}

// @inline
export function writeValue(code: usize, scale: usize, value: i32): void {
  const slot = slotOf(scale, value);
  writeSymbol(code, slot, value - slotBase(scale, slot), slotBits(scale, slot));
}

/** Pads the stream to a whole word. */
export function finishSymbols(): void {
  while (pendingCount !== 0 || (symbolsStart & 1) !== 0) putBits(0, 1);
}
