// Takes the best match at each position, unless the next position has a better one.
import { floorLog2 } from "../common/bits";
import { longestMatch } from "../matching/chain-finder";
import { matchDistance, matchLength, sharedLength } from "../matching/match";
import { MAX_MATCH, maxDistance, OFFSET_BIAS } from "./format";
import { itemLength, itemOffset, LITERAL_ITEM, makeItem, recentAfter, setItem } from "./items";

// A choice is an item under the bits it is thought to save, so the best choice is the largest.
const BITS_PER_BYTE = 6;
const RECENT_MATCH_BITS = 6;
const NEW_MATCH_BITS = 7;
/** How much more the next position must save to be worth a literal. */
const DELAY_BITS = 1;

// @inline
function makeChoice(offset: i32, length: i32, bits: i32): i64 {
  return (i64(BITS_PER_BYTE * length - bits) << 32) | i64(makeItem(offset, length));
}

// @inline
function savedBits(choice: i64): i32 {
  return i32(choice >> 32);
}

// @inline
function recentChoice(position: i32, offset: i32, distance: i32, limit: i32): i64 {
  return makeChoice(offset, sharedLength(position, position - distance, limit), RECENT_MATCH_BITS + offset);
}

// @inline
function bestChoice(position: i32, end: i32, recent: v128, depth: i32): i64 {
  const limit = min(end - position, MAX_MATCH);
  const match = longestMatch(position, limit, depth);
  const offset = matchDistance(match) + OFFSET_BIAS;
  const length = select(matchLength(match), 0, matchDistance(match) <= maxDistance);
  const fresh = makeChoice(offset, length, NEW_MATCH_BITS + floorLog2(offset));
  const first = recentChoice(position, 0, i32x4.extract_lane(recent, 0), limit);
  const second = recentChoice(position, 1, i32x4.extract_lane(recent, 1), limit);
  const third = recentChoice(position, 2, i32x4.extract_lane(recent, 2), limit);
  return max(max(fresh, first), max(second, third));
}

/**
 * Parses from `start` to `end`, and gives the recent distances there.
 * Only a match shorter than `lazyBelow` waits for the next position.
 */
export function parseLazily(start: i32, end: i32, recentAtStart: v128, depth: i32, lazyBelow: i32): v128 {
  let recent = recentAtStart;
  let position = start;
  if (position === 0) setItem(position++, LITERAL_ITEM);
  while (position < end) {
    let choice = bestChoice(position, end, recent, depth);
    if (savedBits(choice) <= 0) {
      setItem(position++, LITERAL_ITEM);
      continue;
    }
    while (itemLength(i32(choice)) < lazyBelow) {
      const later = bestChoice(position + 1, end, recent, depth >> 1);
      if (savedBits(later) <= savedBits(choice) + DELAY_BITS) break;
      setItem(position++, LITERAL_ITEM);
      choice = later;
    }
    const item = i32(choice);
    setItem(position, item);
    recent = recentAfter(recent, itemOffset(item));
    position += itemLength(item);
  }
  return recent;
}
