// The matches that JavaScript hands to an encoder, as the distance that each position copies from, or 0.
// In this form a match is easily cut where the format needs it, or where a filter has changed the text.
import { get8, get32 } from "../common/arrays";
import { PLAIN } from "../common/buffers";

export const GIVEN_DISTANCES = memory.data(4 * MAX_BLOCK, 16);

// @inline
export function givenDistance(position: i32): i32 {
  return get32(GIVEN_DISTANCES, position);
}

/** How much of the given match at `position` holds before `end`. */
export function givenLength(position: i32, end: i32): i32 {
  const distance = givenDistance(position);
  if (distance === 0) return 0;
  let at = position;
  while (at < end && givenDistance(at) === distance && get8(PLAIN, at) === get8(PLAIN, at - distance)) at++;
  return at - position;
}
