// A link table gives, for each position, the nearest earlier one whose next few bytes hash alike; following links
// walks a hash chain. A table is built for the whole block in one pass without branches. After that a search
// changes nothing, so a parser may ask about any position in any order, and pays nothing for those it skips.
//
// "None" is position 0. Every candidate is compared with the text anyway, so it needs no test of its own.
import { get16, get32 } from "../common/arrays";
import { floorLog2 } from "../common/bits";
import { PLAIN } from "../common/buffers";
import { hashMultiplier } from "./hash";

const WIDE = MAX_BLOCK > 65536;
const LINK_SHIFT = WIDE ? 2 : 1;
const MAX_HASH_BITS = WIDE ? 20 : 16;
export const LINK_TABLE_SIZE = (MAX_BLOCK + 4) << LINK_SHIFT;

export const HEADS_SIZE = 1 << (MAX_HASH_BITS + LINK_SHIFT);
const HEADS = memory.data(HEADS_SIZE, 64);

// @inline
export function follow(links: usize, position: i32): i32 {
  return WIDE ? get32(links, position) : get16(links, position);
}

// @inline
function setLink(at: usize, target: i32): void {
  if (WIDE) store<i32>(at, target);
  else store<u16>(at, target);
}

// @inline
function linkPosition(links: usize, heads: usize, position: i32, multiplier: u64, shift: u64): void {
  const hash = i32((load<u64>(position, PLAIN) * multiplier) >> shift);
  setLink(links + (position << LINK_SHIFT), follow(heads, hash));
  setLink(heads + (hash << LINK_SHIFT), position);
}

/** Gives the bits of the hash. A small text gets a small table, or clearing it would cost more than filling it. */
// @inline
export function clearHeads(heads: usize, size: i32): i32 {
  const hashBits = min(floorLog2(size | 64) + 3, MAX_HASH_BITS);
  memory.fill(heads, 0, 1 << (hashBits + LINK_SHIFT));
  return hashBits;
}

/** Links the first `size` positions by their next `order` bytes, up to 8. */
export function buildLinks(links: usize, order: i32, size: i32): void {
  linkRange(links, hashMultiplier(order), u64(64 - clearHeads(HEADS, size)), size);
}

/** For a text that grows: links more positions, in a table that has its own `heads`. */
export function extendLinks(links: usize, heads: usize, hashBits: i32, order: i32, start: i32, end: i32): void {
  for (let position = start; position < end; position++) {
    linkPosition(links, heads, position, hashMultiplier(order), u64(64 - hashBits));
  }
}

function linkRange(links: usize, multiplier: u64, shift: u64, size: i32): void {
  for (let position = 0; position < size; position += 4) {
    linkPosition(links, HEADS, position, multiplier, shift);
    linkPosition(links, HEADS, position + 1, multiplier, shift);
    linkPosition(links, HEADS, position + 2, multiplier, shift);
    linkPosition(links, HEADS, position + 3, multiplier, shift);
  }
}
