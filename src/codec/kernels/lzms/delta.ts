// The source of a delta match is one integer: twice its distance, plus its span. The distance is a multiple of the
// span, so the span is the lowest set bit.
import { PLAIN } from "../common/buffers";

// @inline
export function deltaSource(distance: i32, span: i32): i32 {
  return (distance << 1) | span;
}

// @inline
export function deltaSpan(source: i32): i32 {
  return source & -source;
}

// @inline
export function deltaDistance(source: i32): i32 {
  return (source & (source - 1)) >>> 1;
}

/** The distance as it is coded, in spans. */
// @inline
export function deltaSteps(source: i32): i32 {
  return (source >>> 1) >>> ctz(source);
}

/** The first position that has enough text before it for this source. */
// @inline
export function deltaReach(source: i32): i32 {
  return deltaDistance(source) + deltaSpan(source);
}

/** How much each of the next 16 bytes exceeds the one a span before it. */
// @inline
export function differences(position: i32, span: i32): v128 {
  return i8x16.sub(v128.load(position, PLAIN), v128.load(position - span, PLAIN));
}

/** The length of the delta match at `position`, up to `limit`. */
// @inline
export function deltaLength(position: i32, source: i32, limit: i32): i32 {
  const span = deltaSpan(source);
  const earlier = position - deltaDistance(source);
  let length = 0;
  let step = 0;
  do {
    step = ctz(~i8x16.bitmask(i8x16.eq(differences(position + length, span), differences(earlier + length, span))));
    length += step;
  } while (step === 16 && length < limit);
  return min(length, limit);
}

export function copyDelta(position: i32, source: i32, length: i32): void {
  const span = deltaSpan(source);
  const distance = deltaDistance(source);
  for (let at = position, end = position + length; at < end; at++) {
    const difference = load<u8>(at - distance, PLAIN) - load<u8>(at - distance - span, PLAIN);
    store<u8>(at, load<u8>(at - span, PLAIN) + difference, PLAIN);
  }
}
