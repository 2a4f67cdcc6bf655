// Finds the cheapest path through a block, at the prices of prices.ts. Going forward, each position keeps the
// cheapest step that arrives there, and offers every match that starts there to the positions ahead.
//
// It is only near-optimal, because the recent distances depend on the path and a position remembers just one.
// The commonest loss is a match, one changed byte and the same distance again, so that is offered as one step.
import { get8, get32 } from "../common/arrays";
import { PLAIN } from "../common/buffers";
import { matchDistance, matchLength, sharedLength } from "../matching/match";
import { listMatches, MATCHES } from "../matching/match-list";
import { MAX_MATCH, MIN_MATCH, maxDistance, OFFSET_BIAS, slotOf } from "./format";
import { itemLength, itemOffset, LITERAL_ITEM, makeItem, recentAfter, SEGMENT_SIZE, setItem } from "./items";
import { extraBitsPrice, literalPrice, matchPrice } from "./prices";

// A step holds, from the top: the price of the whole path, the length of the literal and match that resume its
// item (or 0), and the item. Keeping the cheaper of two steps is then one unsigned minimum.
const PRICE_SHIFT: u64 = 39;
const RESUMED_SHIFT: u64 = 30;
const STEPS = memory.data(8 * (SEGMENT_SIZE + 1), 64);
/** The recent distances at each position. */
const RECENTS = memory.data(16 * (SEGMENT_SIZE + 1), 64);

let depth = 0;
/** A match of this length is taken at once, which keeps long repeats from taking quadratic time. */
let niceLength = 0;
/** No match is sought where the next position is already reached for at most this much more. */
let skipMargin = 0;

export function setEffort(chainDepth: i32, nice: i32, margin: i32): void {
  skipMargin = margin;
  depth = chainDepth;
  niceLength = nice;
}

// @inline
function stepAt(node: i32): u64 {
  return load<u64>(node << 3, STEPS);
}

// @inline
function stepPrice(step: u64): i32 {
  return i32(step >> PRICE_SHIFT);
}

// @inline
function stepItem(step: u64): i32 {
  return i32(step) & ((1 << i32(RESUMED_SHIFT)) - 1);
}

// @inline
function stepResumed(step: u64): i32 {
  return i32(step >> RESUMED_SHIFT) & 511;
}

// @inline
function offer(node: i32, price: i32, move: u64): void {
  store<u64>(node << 3, min(stepAt(node), (u64(u32(price)) << PRICE_SHIFT) | move), STEPS);
}

/** Offers a match at each length from `shortest` up, and with a literal and its continuation after it. */
// @inline
function offerMatch(
  node: i32,
  position: i32,
  room: i32,
  price: i32,
  offset: i32,
  slot: i32,
  distance: i32,
  shortest: i32,
  length: i32,
): void {
  let each = length >= niceLength ? length : shortest;
  do {
    offer(node + each, price + matchPrice(slot, each), u64(u32(makeItem(offset, each))));
  } while (++each <= length);

  const after = position + length + 1;
  if (load<u16>(after, PLAIN) === load<u16>(after - distance, PLAIN) && length + 1 + MIN_MATCH <= room) {
    const again = sharedLength(after, after - distance, min(room - length - 1, MAX_MATCH));
    const total = price + matchPrice(slot, length) + literalPrice(get8(PLAIN, after - 1)) + matchPrice(0, again);
    offer(node + length + 1 + again, total, (u64(again + 1) << RESUMED_SHIFT) | u64(makeItem(offset, length)));
  }
}

/** Gives the match's length, or 0. */
// @inline
function offerRecent(node: i32, position: i32, room: i32, price: i32, offset: i32, distance: i32, known: i32): i32 {
  if (load<u16>(position, PLAIN) !== load<u16>(position - distance, PLAIN)) return known;
  const length = sharedLength(position, position - distance, min(room, MAX_MATCH));
  offerMatch(node, position, room, price, offset, offset, distance, MIN_MATCH, length);
  return max(length, known);
}

/** Settles the recent distances at a node whose cheapest step is known. */
// @inline
function arrive(node: i32, step: u64): v128 {
  const item = stepItem(step);
  const from = node - stepResumed(step) - itemLength(item);
  const recent = recentAfter(v128.load(from << 4, RECENTS), itemOffset(item));
  v128.store(node << 4, recent, RECENTS);
  return recent;
}

function findCheapestSteps(start: i32, size: i32): void {
  let node = 0;
  while (node < size) {
    const step = stepAt(node);
    const recent = arrive(node, step);
    const position = start + node;
    const room = size - node;
    const price = stepPrice(step);
    const nextPrice = stepPrice(stepAt(node + 1));
    offer(node + 1, price + literalPrice(get8(PLAIN, position)), LITERAL_ITEM);
    if (position === 0 || room < MIN_MATCH || nextPrice <= price + skipMargin) {
      node++;
      continue;
    }

    let longest = offerRecent(node, position, room, price, 0, i32x4.extract_lane(recent, 0), 1);
    longest = offerRecent(node, position, room, price, 1, i32x4.extract_lane(recent, 1), longest);
    longest = offerRecent(node, position, room, price, 2, i32x4.extract_lane(recent, 2), longest);
    const matches = listMatches(position, longest, min(room, MAX_MATCH), depth);
    for (let i = 0; i < matches; i++) {
      const match = get32(MATCHES, i);
      const distance = matchDistance(match);
      if (distance > maxDistance) break;
      const offset = distance + OFFSET_BIAS;
      const length = matchLength(match);
      offerMatch(
        node,
        position,
        room,
        price + extraBitsPrice(offset),
        offset,
        slotOf(offset),
        distance,
        longest + 1,
        length,
      );
      longest = length;
    }
    node += longest >= niceLength ? longest : 1;
  }
}

function recordPath(start: i32, size: i32): void {
  for (let node = size; node > 0; ) {
    const step = stepAt(node);
    const resumed = stepResumed(step);
    if (resumed !== 0) {
      node -= resumed;
      setItem(start + node, LITERAL_ITEM);
      setItem(start + node + 1, makeItem(0, resumed - 1));
    }
    node -= itemLength(stepItem(step));
    setItem(start + node, stepItem(step));
  }
}

/** Parses from `start` to `end`, and gives the recent distances there. */
export function parseOptimally(start: i32, end: i32, recentAtStart: v128): v128 {
  const size = end - start;
  store<u64>(STEPS, 0);
  memory.fill(STEPS + 8, 0xff, size << 3);
  v128.store(RECENTS, recentAtStart);
  findCheapestSteps(start, size);
  recordPath(start, size);
  return arrive(size, stepAt(size));
}
