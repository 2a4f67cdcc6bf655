// Counts the symbols that a stretch of items needs from each of a block's three codes.
import { add32, clear, get8 } from "../common/arrays";
import { PLAIN } from "../common/buffers";
import { ALIGNED_SYMBOLS, FIRST_ALIGNED_OFFSET, LONG_MATCH, MAX_MAIN_SYMBOLS, matchSymbol, slotOf } from "./format";
import { itemAt, itemLength, itemOffset, LITERAL_ITEM } from "./items";

// The parts of a histogram, by offset. The main counts come first.
export const LENGTH_COUNTS = 4 * MAX_MAIN_SYMBOLS;
export const ALIGNED_COUNTS = LENGTH_COUNTS + 4 * 256;
export const HISTOGRAM_SIZE = ALIGNED_COUNTS + 4 * 16;

export function countItems(histogram: usize, start: i32, end: i32): void {
  clear(histogram, HISTOGRAM_SIZE);
  countMoreItems(histogram, start, end);
}

/** Adds the items that start from `start` to before `end`, and gives where the last one ends. */
export function countMoreItems(histogram: usize, start: i32, end: i32): i32 {
  let position = start;
  while (position < end) {
    const item = itemAt(position);
    const length = itemLength(item);
    const offset = itemOffset(item);
    // Adding zero is cheaper than a branch on the kind of item.
    add32(histogram, select(get8(PLAIN, position), matchSymbol(slotOf(offset), length), item === LITERAL_ITEM), 1);
    add32(histogram + LENGTH_COUNTS, (length - LONG_MATCH) & 0xff, i32(length >= LONG_MATCH));
    add32(histogram + ALIGNED_COUNTS, offset & (ALIGNED_SYMBOLS - 1), i32(offset >= FIRST_ALIGNED_OFFSET));
    position += length;
  }
  return position;
}
