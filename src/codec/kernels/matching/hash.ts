// The finders hash a position by multiplying its next eight bytes and keeping the top bits.
import { PLAIN, SLACK } from "../common/buffers";

const GOLDEN_RATIO: u64 = (u64(0x9e3779b9) << 32) | 0x7f4a7c15;

/** The shift pushes the bytes beyond the first `order` out of the product. */
// @inline
export function hashMultiplier(order: i32): u64 {
  return GOLDEN_RATIO << u64(64 - 8 * order);
}

/** Hashes read past the end of the block, and must not see what an earlier block left there. */
export function padBlock(size: i32): void {
  memory.fill(PLAIN + size, 0, SLACK);
}
