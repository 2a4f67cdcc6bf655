// A match is one integer, so that a finder can return it in a register. Zero is no match.
import { PLAIN } from "../common/buffers";

const LENGTH_BITS = MAX_BLOCK > 65536 ? 9 : 16;

// @inline
export function makeMatch(distance: i32, length: i32): i32 {
  return (distance << LENGTH_BITS) | length;
}

// @inline
export function matchLength(match: i32): i32 {
  return match & ((1 << LENGTH_BITS) - 1);
}

// @inline
export function matchDistance(match: i32): i32 {
  return match >>> LENGTH_BITS;
}

/** How many bytes of `text` stand at position `earlier` too, from 0 to 16. */
// @inline
export function sharedWithVector(text: v128, earlier: i32): i32 {
  return ctz(~i8x16.bitmask(i8x16.eq(text, v128.load(earlier, PLAIN))));
}

/** How many bytes are equal from two positions on, up to `limit`. */
// @inline
export function sharedLength(position: i32, earlier: i32, limit: i32): i32 {
  let length = sharedWithVector(v128.load(position, PLAIN), earlier);
  if (length === 16) {
    let step = 16;
    while (step === 16 && length < limit) {
      step = sharedWithVector(v128.load(position + length, PLAIN), earlier + length);
      length += step;
    }
  }
  return min(length, limit);
}

/** The same in steps of 32 bytes, which spares a mispredicted branch where most candidates are good. */
// @inline
export function sharedLongLength(position: i32, earlier: i32, limit: i32): i32 {
  let length = 0;
  let step = 0;
  do {
    const low = i8x16.eq(v128.load(position + length, PLAIN), v128.load(earlier + length, PLAIN));
    const high = i8x16.eq(v128.load(position + length, PLAIN + 16), v128.load(earlier + length, PLAIN + 16));
    step = ctz(~(i8x16.bitmask(low) | (i8x16.bitmask(high) << 16)));
    length += step;
  } while (step === 32 && length < limit);
  return min(length, limit);
}
