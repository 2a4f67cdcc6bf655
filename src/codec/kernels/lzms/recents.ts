// Plain and delta matches each keep their last four sources in a vector, newest first. A match may pick from three.
// Straight after a match of its own kind those are the last three, since the newest would only have made that match
// longer.

/** For each lane, the shuffle that brings it to the front. */
const PROMOTIONS = memory.data<u32>(
  [
    0x03020100, 0x07060504, 0x0b0a0908, 0x0f0e0d0c, 0x07060504, 0x03020100, 0x0b0a0908, 0x0f0e0d0c, 0x0b0a0908,
    0x03020100, 0x07060504, 0x0f0e0d0c, 0x0f0e0d0c, 0x03020100, 0x07060504, 0x0b0a0908,
  ],
  16,
);

// @inline
export function firstDistances(): v128 {
  return i32x4(1, 2, 3, 4);
}

/** The same distances with a span of 1, in the form of `deltaSource`. */
// @inline
export function firstDeltaSources(): v128 {
  return i32x4(3, 5, 7, 9);
}

/** Moves the source in `lane` to the front. */
// @inline
export function promote(recents: v128, lane: i32): v128 {
  return i8x16.swizzle(recents, v128.load(lane << 4, PROMOTIONS));
}

// @inline
export function remember(recents: v128, source: i32): v128 {
  return i32x4.replace_lane(i32x4.shuffle(recents, recents, 0, 0, 1, 2), 0, source);
}

// @inline
export function newest(recents: v128): i32 {
  return i32x4.extract_lane(recents, 0);
}
