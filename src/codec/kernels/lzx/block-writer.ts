// Writes a stretch of items as one verbatim or aligned block.
import { clear, get8, get32 } from "../common/arrays";
import { putBits, startBits } from "../common/bit-writer";
import { CODED, PLAIN } from "../common/buffers";
import { MAX_CODEWORD } from "../common/huffman";
import { buildCodes, buildLengths, codeLength, codeword } from "../common/huffman-encoder";
import {
  ALIGNED_BITS,
  ALIGNED_BLOCK,
  ALIGNED_SYMBOLS,
  blockSizeBits,
  DEFAULT_BLOCK_SIZE,
  extraBitsOf,
  FIRST_ALIGNED_OFFSET,
  LENGTH_SYMBOLS,
  LITERALS,
  LONG_MATCH,
  MAX_MAIN_SYMBOLS,
  mainSymbols,
  matchSymbol,
  slotOf,
  VERBATIM_BLOCK,
} from "./format";
import { ALIGNED_COUNTS, LENGTH_COUNTS } from "./histogram";
import { itemAt, itemLength, itemOffset, LITERAL_ITEM } from "./items";
import { writeLengths } from "./length-writer";

const MAX_ALIGNED_LENGTH = 7;

// The main code's lengths and then the length code's, for this block and the last.
const LENGTH_PART = MAX_MAIN_SYMBOLS;
const LENGTHS_SIZE = LENGTH_PART + 256;
const LENGTHS = memory.data(LENGTHS_SIZE + 32, 16);
const PREVIOUS = memory.data(LENGTHS_SIZE, 16);
const ALIGNED_LENGTHS = memory.data(32, 16);

const MAIN_CODES = memory.data(4 * MAX_MAIN_SYMBOLS, 16);
const LENGTH_CODES = memory.data(4 * 256, 16);
const ALIGNED_CODES = memory.data(4 * ALIGNED_SYMBOLS, 16);

export function startChunk(): void {
  startBits(CODED);
  clear(PREVIOUS, LENGTHS_SIZE);
}

/** Builds the aligned code, and tells whether it saves more than its own lengths take. */
function alignedCodePays(histogram: usize): bool {
  let offsets = 0;
  for (let symbol = 0; symbol < ALIGNED_SYMBOLS; symbol++) offsets += get32(histogram + ALIGNED_COUNTS, symbol);
  const bits = buildLengths(histogram + ALIGNED_COUNTS, ALIGNED_SYMBOLS, MAX_ALIGNED_LENGTH, ALIGNED_LENGTHS);
  return bits + 3 * ALIGNED_SYMBOLS < ALIGNED_BITS * offsets;
}

function writeHeader(size: i32, isAligned: bool): void {
  putBits(isAligned ? ALIGNED_BLOCK : VERBATIM_BLOCK, 3);
  putBits(u64(size === DEFAULT_BLOCK_SIZE), 1);
  if (size !== DEFAULT_BLOCK_SIZE) putBits(size, blockSizeBits);
  if (isAligned) {
    for (let symbol = 0; symbol < ALIGNED_SYMBOLS; symbol++) putBits(get8(ALIGNED_LENGTHS, symbol), 3);
  }
  writeLengths(LENGTHS, PREVIOUS, LITERALS);
  writeLengths(LENGTHS + LITERALS, PREVIOUS + LITERALS, mainSymbols - LITERALS);
  writeLengths(LENGTHS + LENGTH_PART, PREVIOUS + LENGTH_PART, LENGTH_SYMBOLS);
  memory.copy(PREVIOUS, LENGTHS, LENGTHS_SIZE);
}

/** A code that an item does not need is replaced by the empty one, which is cheaper than a branch. */
function writeItems(start: i32, end: i32, firstAlignedOffset: i32): void {
  for (let position = start; position < end; ) {
    const item = itemAt(position);
    if (item === LITERAL_ITEM) {
      const literal = get32(MAIN_CODES, get8(PLAIN, position++));
      putBits(codeword(literal), codeLength(literal));
      continue;
    }
    const length = itemLength(item);
    const offset = itemOffset(item);
    const main = get32(MAIN_CODES, matchSymbol(slotOf(offset), length));
    const more = select(get32(LENGTH_CODES, (length - LONG_MATCH) & 0xff), 0, length >= LONG_MATCH);
    putBits((codeword(main) << u64(codeLength(more))) | codeword(more), codeLength(main) + codeLength(more));

    const usesAligned = offset >= firstAlignedOffset;
    const low = select(get32(ALIGNED_CODES, offset & (ALIGNED_SYMBOLS - 1)), 0, usesAligned);
    const codedBits = select(ALIGNED_BITS, 0, usesAligned);
    const extraBits = extraBitsOf(offset);
    const plain = u64((offset & ((1 << extraBits) - 1)) >> codedBits);
    putBits((plain << u64(codeLength(low))) | codeword(low), extraBits - codedBits + codeLength(low));
    position += length;
  }
}

/** `histogram` must count the items from `start` to `end`. */
export function writeBlock(histogram: usize, start: i32, end: i32): void {
  buildLengths(histogram, mainSymbols, MAX_CODEWORD, LENGTHS);
  buildCodes(LENGTHS, mainSymbols, MAIN_CODES);
  buildLengths(histogram + LENGTH_COUNTS, LENGTH_SYMBOLS, MAX_CODEWORD, LENGTHS + LENGTH_PART);
  buildCodes(LENGTHS + LENGTH_PART, LENGTH_SYMBOLS, LENGTH_CODES);
  const isAligned = alignedCodePays(histogram);
  if (isAligned) buildCodes(ALIGNED_LENGTHS, ALIGNED_SYMBOLS, ALIGNED_CODES);
  writeHeader(end - start, isAligned);
  writeItems(start, end, isAligned ? FIRST_ALIGNED_OFFSET : i32.MAX_VALUE);
}
