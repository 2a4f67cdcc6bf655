// Finds matches with two link tables. The best short match is simply the nearest, so one probe finds it. Longer
// ones come from a chain of a higher order, on which few candidates are false.
import { PLAIN } from "../common/buffers";
import { buildLinks, follow, LINK_TABLE_SIZE } from "./links";
import { makeMatch, sharedLength, sharedWithVector } from "./match";

export const LINKS_3 = memory.data(LINK_TABLE_SIZE, 64);
export const CHAIN = memory.data(LINK_TABLE_SIZE, 64);

/** Suits the formats with Huffman codes, where a distant match of four bytes saves little. */
export const CHAIN_ORDER = 5;

/** Call `padBlock` first. A higher `order` makes the chain shorter, but hides shorter matches from it. */
export function prepareChains(size: i32, order: i32): void {
  buildLinks(LINKS_3, 3, size);
  buildLinks(CHAIN, order, size);
}

/** Whether a candidate can be longer than `length`, from 3 up, judged by the four bytes where it would get ahead. */
// @inline
export function mayExceed(position: i32, candidate: i32, length: i32): bool {
  return load<u32>(candidate + length, PLAIN - 3) === load<u32>(position + length, PLAIN - 3);
}

const RANK_SHIFT = 24;

/** A length above a position: the greatest rank is the longest candidate, and the nearest of equals. */
// @inline
function rank(text: v128, candidate: i32): i32 {
  return (sharedWithVector(text, candidate) << RANK_SHIFT) | candidate;
}

/** The longest of a known match and up to `depth` candidates on the chain from `first` down to `floor`. */
// @inline
function walkChain(
  position: i32,
  limit: i32,
  depth: i32,
  first: i32,
  knownBest: i32,
  knownLength: i32,
  floor: i32 = 0,
): i32 {
  let best = knownBest;
  let length = knownLength;
  let candidate = first;
  for (let left = depth; u32(candidate) > u32(floor); candidate = follow(CHAIN, candidate)) {
    if (--left < 0) break;
    if (!mayExceed(position, candidate, max(length, 3))) continue;
    const found = sharedLength(position, candidate, limit);
    best = select(candidate, best, found > length);
    length = max(length, found);
    if (length >= limit) break;
  }
  return makeMatch(position - best, min(length, limit));
}

/**
 * The longest match, of at most `limit` bytes, among three candidates and up to `depth` more. The three are
 * ranked without a branch. The result may be shorter than the format allows. `position` must not be 0.
 */
// @inline
export function longestMatch(position: i32, limit: i32, depth: i32): i32 {
  const text = v128.load(position, PLAIN);
  const first = follow(CHAIN, position);
  const second = follow(CHAIN, first);
  const top = max(max(rank(text, follow(LINKS_3, position)), rank(text, first)), rank(text, second));
  const best = top & ((1 << RANK_SHIFT) - 1);
  const length = top >> RANK_SHIFT;
  return walkChain(
    position,
    limit,
    depth,
    follow(CHAIN, second),
    best,
    length < 16 ? length : sharedLength(position, best, limit),
  );
}

/** A cheaper search, for a match that must beat `length`. If it finds none, the result is no longer than that. */
// @inline
export function longerMatch(position: i32, limit: i32, depth: i32, length: i32): i32 {
  return walkChain(position, limit, depth, follow(CHAIN, position), 0, length);
}

/** The longest match among the candidates after `floor`, for a window that does not cover the whole text. */
// @inline
export function longestMatchAfter(floor: i32, position: i32, limit: i32, depth: i32): i32 {
  const nearest = follow(LINKS_3, position);
  const length = nearest > floor ? sharedLength(position, nearest, limit) : 0;
  return walkChain(position, limit, depth, follow(CHAIN, position), nearest, length, floor);
}
