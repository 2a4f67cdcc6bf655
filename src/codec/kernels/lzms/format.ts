// LZMS, as WIM and ESD files use it. Microsoft has not specified it; what is known comes from wimlib's account.
//
// A block has no header, and its x86 instructions are always translated (x86-filter.ts). It holds two streams of
// little-endian 16-bit words. One runs up from the start and range-codes the yes-or-no decisions that give each
// item's kind (decisions.ts). The other runs down from the end and has the items' Huffman symbols and plain bits.
// No code is ever sent: both sides count symbols and rebuild each code at fixed intervals (adaptive-code.ts).
//
// An item is a literal, a match or a delta match. A delta match repeats differences in place of bytes: each byte
// exceeds the one a "span" before it by as much as the byte a distance back did. That captures tables of rising
// numbers. The span is a power of two up to 128, and the distance is a multiple of it. Either kind of match names
// its source afresh or picks one of three recent ones (recents.ts), and then gives its length (slots.ts).
//
// Blocks run to many megabytes and are packed once to be shipped often, so size matters most. The compressor
// therefore lists matches with binary trees, whose cost grows slowly with the window, and searches for the cheapest
// path at the prices of the moment.

// The decisions. Each is 0 for the first of its two outcomes.
export const LITERAL_OR_MATCH = 0;
export const PLAIN_OR_DELTA = 1;
/** Three decisions from here: fresh or recent, first recent or later, second or third. */
export const PLAIN_SOURCE = 2;
/** The same three for a delta match. */
export const DELTA_SOURCE = 5;
export const DECISIONS = 8;

// The kinds of item. A match's is its pick of a source, 0 to 2 or FRESH, plus DELTA for a delta match.
export const FRESH = 3;
export const DELTA = 4;
export const LITERAL = 8;

export const LITERALS = 256;
export const SPAN_POWERS = 8;
export const MAX_CODEWORD_LENGTH = 15;

/** The range coder starts with two words. */
export const MIN_CODED_SIZE = 4;

/** Room for a coded block. Data that does not shrink grows by a few percent. */
export function codedCapacity(maxBlockSize: i32): i32 {
  return (maxBlockSize + (maxBlockSize >> 2) + 4096) & ~1;
}
