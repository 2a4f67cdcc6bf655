// XPRESS and LZX both pack bits from the top down into little-endian 16-bit words.

// @inline
export function floorLog2(value: i32): i32 {
  return 31 ^ clz(value);
}

/** Turns four words as loaded from memory into 64 bits in stream order, first bit on top, and back. */
// @inline
export function swapWords(value: u64): u64 {
  const halves = rotl<u64>(value, 32);
  return ((halves & 0x0000ffff0000ffff) << 16) | ((halves >> 16) & 0x0000ffff0000ffff);
}

/** The first `count` bits, from 0 to 31. */
// @inline
export function topBits(bits: u64, count: i32): i32 {
  return i32((bits >> 1) >> u64(63 - count));
}
