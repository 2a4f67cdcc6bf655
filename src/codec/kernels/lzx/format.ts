// LZX, as WIM and WOF use it: each chunk stands alone, with no header, and its call instructions are always
// translated (call-filter.ts). The window is not recorded; both sides derive it from the largest chunk size.
//
// A chunk is a series of blocks. Each is stored raw, or has its own Huffman codes, whose lengths are sent as
// differences from the last block's through a small "precode". A main symbol is a literal, or a match's offset
// slot with the start of its length; long lengths continue in a second code. Offsets 0 to 2 name the three most
// recent distances, and any other is a distance plus 2. The slot gives the offset's top bits and the rest follow
// plainly, except that an "aligned" block sends the lowest three through a third code.
//
// What a match costs thus depends on the codes and on the matches before it, and the longest is often not the
// cheapest. So from the default level up the compressor searches for the cheapest path through the chunk.
import { floorLog2 } from "../common/bits";

export const VERBATIM_BLOCK = 1;
export const ALIGNED_BLOCK = 2;
export const RAW_BLOCK = 3;
/** A block of this size says so in one bit. */
export const DEFAULT_BLOCK_SIZE = 32768;

export const MIN_MATCH = 2;
export const MAX_MATCH = 257;
export const RECENT_OFFSETS = 3;
/** What turns a distance into an offset. */
export const OFFSET_BIAS = RECENT_OFFSETS - 1;

export const LITERALS = 256;
/** The length field of a main symbol that continues in the length code. */
export const LONG_FIELD = 7;
export const LONG_MATCH = MIN_MATCH + LONG_FIELD;
export const MAX_SLOTS = MAX_BLOCK > 65536 ? 50 : 32;
export const MAX_MAIN_SYMBOLS = LITERALS + 8 * MAX_SLOTS;
export const LENGTH_SYMBOLS = 249;
export const ALIGNED_BITS = 3;
export const ALIGNED_SYMBOLS = 1 << ALIGNED_BITS;
/** Offsets from here up have enough extra bits to use the aligned code. */
export const FIRST_ALIGNED_OFFSET = 16;

export const PRECODE_SYMBOLS = 20;
/** Precode symbols below this are differences between lengths, modulo this. */
export const LENGTH_MODULUS = 17;
export const SHORT_ZERO_RUN = 17;
export const LONG_ZERO_RUN = 18;
export const EQUAL_RUN = 19;
export const MIN_RUN = 4;
export const MIN_LONG_RUN = 20;

const MIN_WINDOW = 32768;
const MAX_EXTRA_BITS = 17;
/** From this slot on, all have MAX_EXTRA_BITS. */
const FIRST_EVEN_SLOT = 2 * (MAX_EXTRA_BITS + 1);

export let mainSymbols = 0;
/** The width of a block's size field. */
export let blockSizeBits = 0;
export let maxDistance = 0;

export function setWindow(maxBlockSize: i32): void {
  const window = 2 << floorLog2(max(maxBlockSize, MIN_WINDOW) - 1);
  mainSymbols = LITERALS + 8 * (slotOf(window - 1) + 1);
  blockSizeBits = window > MIN_WINDOW ? 24 : 16;
  maxDistance = window - 1 - OFFSET_BIAS;
}

/** How many low bits of an offset its slot leaves open. */
// @inline
export function extraBitsOf(offset: i32): i32 {
  const bits = floorLog2(offset | 2) - 1;
  return MAX_BLOCK > 65536 ? min(bits, MAX_EXTRA_BITS) : bits;
}

// @inline
export function slotOf(offset: i32): i32 {
  const extraBits = extraBitsOf(offset);
  return 2 * extraBits + (offset >> extraBits);
}

export function slotBase(slot: i32): i32 {
  if (slot < 4) return slot;
  if (slot >= FIRST_EVEN_SLOT) return (slot - 2 * MAX_EXTRA_BITS) << MAX_EXTRA_BITS;
  return (2 + (slot & 1)) << ((slot >> 1) - 1);
}

// @inline
export function matchSymbol(slot: i32, length: i32): i32 {
  return LITERALS + (slot << 3) + min(length - MIN_MATCH, LONG_FIELD);
}
