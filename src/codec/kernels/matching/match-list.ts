// Lists, for a parser that weighs lengths against distances, the nearest match of each length at a position.
import { set32 } from "../common/arrays";
import { CHAIN, CHAIN_ORDER, LINKS_3, mayExceed, prepareChains } from "./chain-finder";
import { buildLinks, follow, LINK_TABLE_SIZE } from "./links";
import { makeMatch, sharedLength } from "./match";

const LINKS_2 = memory.data(LINK_TABLE_SIZE, 64);
const LINKS_4 = memory.data(LINK_TABLE_SIZE, 64);

/** The result of `listMatches`, in rising length. */
export const MATCHES = memory.data(4 * 260, 16);

/** Prepares for `longestMatch` too. */
export function prepareMatchLists(size: i32): void {
  prepareChains(size, CHAIN_ORDER);
  buildLinks(LINKS_2, 2, size);
  buildLinks(LINKS_4, 4, size);
}

/**
 * Gives the number of matches longer than `known` bytes, which must be at least 1. They are at most `limit` long,
 * up to 257. Every candidate is written to the list, and kept only if it is longer, which needs no branch.
 */
// @inline
export function listMatches(position: i32, known: i32, limit: i32, depth: i32): i32 {
  let count = 0;
  let longest = known;

  let candidate = follow(LINKS_2, position);
  let length = sharedLength(position, candidate, limit);
  set32(MATCHES, count, makeMatch(position - candidate, length));
  count += i32(length > longest);
  longest = max(longest, length);

  candidate = follow(LINKS_3, position);
  length = sharedLength(position, candidate, limit);
  set32(MATCHES, count, makeMatch(position - candidate, length));
  count += i32(length > longest);
  longest = max(longest, length);

  candidate = follow(LINKS_4, position);
  length = sharedLength(position, candidate, limit);
  set32(MATCHES, count, makeMatch(position - candidate, length));
  count += i32(length > longest);
  longest = max(longest, length);

  candidate = follow(CHAIN, position);
  for (let left = depth; left > 0 && candidate !== 0 && longest < limit; left--) {
    if (mayExceed(position, candidate, max(longest, 3))) {
      length = sharedLength(position, candidate, limit);
      set32(MATCHES, count, makeMatch(position - candidate, length));
      count += i32(length > longest);
      longest = max(longest, length);
    }
    candidate = follow(CHAIN, candidate);
  }
  return count;
}
