// A link table gives, for each position, the nearest earlier one whose next few bytes hash alike; following links
// walks a hash chain. A table is built for the whole block in one pass without branches. After that a search
// changes nothing, so a parser may ask about any position in any order, and pays nothing for those it skips.
//
// "None" is position 0. Every candidate is compared with the text anyway, so it needs no test of its own.
import { get16, get32 } from "../common/arrays";
import { floorLog2 } from "../common/bits";
import { PLAIN, SLACK } from "../common/buffers";

const WIDE = MAX_BLOCK > 65536;
const LINK_SHIFT = WIDE ? 2 : 1;
const MAX_HASH_BITS = WIDE ? 20 : 16;
export const LINK_TABLE_SIZE = (MAX_BLOCK + 4) << LINK_SHIFT;

const HEADS = memory.data(1 << (MAX_HASH_BITS + LINK_SHIFT), 64);
const GOLDEN_RATIO: u64 = (u64(0x9e3779b9) << 32) | 0x7f4a7c15;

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
function linkPosition(links: usize, position: i32, multiplier: u64, shift: u64): void {
  const hash = i32((load<u64>(position, PLAIN) * multiplier) >> shift);
  setLink(links + (position << LINK_SHIFT), follow(HEADS, hash));
  setLink(HEADS + (hash << LINK_SHIFT), position);
}

/** Hashes read past the end of the block, and must not see what an earlier block left there. */
export function padBlock(size: i32): void {
  memory.fill(PLAIN + size, 0, SLACK);
}

/** Links the first `size` positions by their next `order` bytes, up to 8. */
export function buildLinks(links: usize, order: i32, size: i32): void {
  // A small block gets a small table, since clearing it would otherwise cost more than filling it.
  const hashBits = min(floorLog2(size | 64) + 3, MAX_HASH_BITS);
  memory.fill(HEADS, 0, 1 << (hashBits + LINK_SHIFT));
  // Shifting the multiplier pushes the bytes beyond `order` out of the product.
  linkRange(links, GOLDEN_RATIO << u64(64 - 8 * order), u64(64 - hashBits), size);
}

function linkRange(links: usize, multiplier: u64, shift: u64, size: i32): void {
  for (let position = 0; position < size; position += 4) {
    linkPosition(links, position, multiplier, shift);
    linkPosition(links, position + 1, multiplier, shift);
    linkPosition(links, position + 2, multiplier, shift);
    linkPosition(links, position + 3, multiplier, shift);
  }
}
