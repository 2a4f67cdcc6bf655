// A parse is a list of items: what the parsers make and the block writer takes. An item is an offset above a
// length, and a literal is an item of length 1 whose value stays in the text.
import { get32, set32 } from "../common/arrays";
import { OFFSET_BIAS, RECENT_OFFSETS } from "./format";

/** A chunk is parsed in pieces of this size, which bounds the parsers' memory. */
export const SEGMENT_SIZE = 65536;
export const ITEM_LENGTH_BITS = 9;
export const LITERAL_ITEM = 1;

const ITEMS = memory.data(4 * SEGMENT_SIZE, 16);

// @inline
export function makeItem(offset: i32, length: i32): i32 {
  return (offset << ITEM_LENGTH_BITS) | length;
}

// @inline
export function itemLength(item: i32): i32 {
  return item & ((1 << ITEM_LENGTH_BITS) - 1);
}

// @inline
export function itemOffset(item: i32): i32 {
  return item >>> ITEM_LENGTH_BITS;
}

/** Each item is kept under the position where it starts, so any stretch can be parsed again in place. */
// @inline
export function itemAt(position: i32): i32 {
  return get32(ITEMS, position & (SEGMENT_SIZE - 1));
}

// @inline
export function setItem(position: i32, item: i32): void {
  set32(ITEMS, position & (SEGMENT_SIZE - 1), item);
}

/** For a match that uses each recent distance, and for a new one in lane 3: the lanes' next order. */
const REORDERINGS = memory.data<u32>(
  [
    0x03020100, 0x07060504, 0x0b0a0908, 0, 0x07060504, 0x03020100, 0x0b0a0908, 0, 0x0b0a0908, 0x07060504, 0x03020100, 0,
    0x0f0e0d0c, 0x03020100, 0x07060504, 0,
  ],
  16,
);

/** The recent distances, in the first three lanes, after an item with this offset. A literal's is 0. */
// @inline
export function recentAfter(recent: v128, offset: i32): v128 {
  const order = v128.load(min(offset, RECENT_OFFSETS) << 4, REORDERINGS);
  return i8x16.swizzle(i32x4.replace_lane(recent, 3, offset - OFFSET_BIAS), order);
}
