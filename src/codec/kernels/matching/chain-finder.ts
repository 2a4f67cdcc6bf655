// Finds matches with link tables of several orders. The best short match is simply the nearest, so one probe for
// each short order finds it. Only the longest order is walked as a chain, and few candidates on it are false.
import { PLAIN } from "../common/buffers";
import { buildLinks, follow, LINK_TABLE_SIZE, padBlock } from "./links";
import { makeMatch, sharedLength, sharedWithVector } from "./match";

export const LINKS_3 = memory.data(LINK_TABLE_SIZE, 64);
export const LINKS_4 = memory.data(LINK_TABLE_SIZE, 64);
export const CHAIN = memory.data(LINK_TABLE_SIZE, 64);
export const CHAIN_ORDER = 6;

export function prepareChains(size: i32): void {
  padBlock(size);
  buildLinks(LINKS_3, 3, 0, size);
  buildLinks(LINKS_4, 4, 0, size);
  buildLinks(CHAIN, CHAIN_ORDER, 0, size);
}

/** Whether a candidate can be longer than `length`, judged by the four bytes where it would have to get ahead. */
// @inline
export function mayExceed(position: i32, candidate: i32, length: i32): bool {
  return load<u32>(candidate + length, PLAIN - 3) === load<u32>(position + length, PLAIN - 3);
}

/**
 * The longest match among `depth` candidates on the chain and the short probes, at most `limit` long.
 * It may be shorter than the format allows. `position` must not be 0.
 */
// @inline
export function longestMatch(position: i32, limit: i32, depth: i32): i32 {
  const text = v128.load(position, PLAIN);
  const near3 = follow(LINKS_3, position);
  const near4 = follow(LINKS_4, position);
  let candidate = follow(CHAIN, position);
  const length3 = sharedWithVector(text, near3);
  const length4 = sharedWithVector(text, near4);
  const chainLength = sharedWithVector(text, candidate);
  let best = select(near4, near3, length4 > length3);
  let length = max(length3, length4);
  best = select(candidate, best, chainLength > length);
  length = max(length, chainLength);

  if (length >= CHAIN_ORDER) {
    if (length === 16) length = sharedLength(position, best, limit);
    for (let left = depth; left > 0 && candidate !== 0 && length < limit; left--) {
      if (mayExceed(position, candidate, length)) {
        const found = sharedLength(position, candidate, limit);
        best = select(candidate, best, found > length);
        length = max(length, found);
      }
      candidate = follow(CHAIN, candidate);
    }
  }
  return makeMatch(position - best, min(length, limit));
}
