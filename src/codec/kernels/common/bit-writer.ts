// Writes words without a branch: every call stores 64 bits, then moves past the words that are full.
import { swapWords } from "./bits";

let start: usize = 0;
let next: usize = 0;
let pending: u64 = 0;
let pendingCount = 0;

export function startBits(address: usize): void {
  start = address;
  next = address;
  pending = 0;
  pendingCount = 0;
}

/** Appends the low `count` bits of `bits`, up to 48. The higher ones must be zero. */
// @inline
export function putBits(bits: u64, count: i32): void {
  const total = pendingCount + count;
  const all = (pending << u64(count)) | bits;
  const at = next;
  store<u64>(at, swapWords(all << u64(64 - total)));
  pending = all;
  next = at + ((total >> 4) << 1);
  pendingCount = total & 15;
}

/** The size of the stream so far, with its last word padded by zeros. */
// @inline
export function bitStreamSize(): i32 {
  return i32(next - start) + (i32(pendingCount !== 0) << 1);
}
