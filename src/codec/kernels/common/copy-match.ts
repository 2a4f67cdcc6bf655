import { get8, set8 } from "./arrays";

/** For each distance under 16, the shuffle that repeats that many bytes across a vector. */
const REPEATS = memory.data(16 * 16, 16);
/** For each such distance, its largest multiple that fits in a vector. */
const STRIDES = memory.data(16);

for (let distance = 1; distance < 16; distance++) {
  for (let lane = 0; lane < 16; lane++) set8(REPEATS, distance * 16 + lane, lane % distance);
  set8(STRIDES, distance, 16 - (16 % distance));
}

/** Copies a match in whole vectors, so it may write up to 15 bytes too many. */
// @inline
export function copyMatch(to: usize, distance: i32, length: i32): void {
  const head = v128.load(to - distance);
  v128.store(to, head);
  if (length <= min(distance, 16)) return;
  const end = to + length;
  if (distance >= 16) {
    for (let at = to + 16; at < end; at += 16) v128.store(at, v128.load(at - distance));
  } else {
    const pattern = i8x16.swizzle(head, v128.load(REPEATS + (distance << 4)));
    const stride = get8(STRIDES, distance);
    for (let at = to; at < end; at += stride) v128.store(at, pattern);
  }
}
