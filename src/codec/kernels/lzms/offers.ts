// The cheapest known way to reach each position of the stretch being parsed. An offer is the cost from the start,
// above the last item's length, above its kind. The best offer is thus the least, and four are compared at once.
import { get32, set32 } from "../common/arrays";
import { MAX_LISTED_LENGTH } from "../matching/tree-lists";
import { LENGTH_CODE } from "./adaptive-code";
import { valuePrice } from "./prices";
import { LENGTH_SCALE } from "./slots";

/** No item starts further into a stretch, which keeps costs within their bits. */
export const STRETCH_SIZE = 1024;
/** Room for a match, a literal and another match from the last start. */
export const MAX_REACH = STRETCH_SIZE + 2 * MAX_LISTED_LENGTH + 2;

export const KIND_BITS = 4;
const COST_SHIFT = KIND_BITS + 8;

const OFFERS = memory.data(4 * (MAX_REACH + 8), 16);
/** For each length, what it adds to an offer. */
const LENGTH_PARTS = memory.data(4 * (MAX_LISTED_LENGTH + 5), 16);

export function repriceLengths(): void {
  for (let length = 1; length <= MAX_LISTED_LENGTH; length++) {
    set32(LENGTH_PARTS, length, makeOffer(valuePrice(LENGTH_CODE, LENGTH_SCALE, length), length, 0));
  }
}

// @inline
export function makeOffer(cost: i32, length: i32, kind: i32): u32 {
  return (cost << COST_SHIFT) | (length << KIND_BITS) | kind;
}

/** `cost` is without the price of the length. */
// @inline
export function matchOffer(cost: i32, length: i32, kind: i32): u32 {
  return makeOffer(cost, 0, kind) + get32(LENGTH_PARTS, length);
}

// @inline
export function offerCost(offer: u32): i32 {
  return offer >>> COST_SHIFT;
}

// @inline
export function offerLength(offer: u32): i32 {
  return (offer >>> KIND_BITS) & 0xff;
}

// @inline
export function offerKind(offer: u32): i32 {
  return offer & ((1 << KIND_BITS) - 1);
}

// @inline
export function bestOffer(at: i32): u32 {
  return get32(OFFERS, at);
}

// @inline
export function setOffer(at: i32, offer: u32): void {
  set32(OFFERS, at, offer);
}

/** Offers a match from `at` in each length from `shortest` to `longest`. */
// @inline
export function offerLengths(at: i32, shortest: i32, longest: i32, cost: i32, kind: i32): void {
  const base = i32x4.splat(makeOffer(cost, 0, kind));
  let length = shortest;
  do {
    const tooLong = i32x4.gt_s(i32x4(0, 1, 2, 3), i32x4.splat(longest - length));
    const offers = v128.or(i32x4.add(base, v128.load(length << 2, LENGTH_PARTS)), tooLong);
    const place = (at + length) << 2;
    v128.store(place, i32x4.min_u(offers, v128.load(place, OFFERS)), OFFERS);
    length += 4;
  } while (length <= longest);
}

/** Forgets the offers up to `last`. */
// @inline
export function clearOffers(last: i32): void {
  for (let at = 0; at <= last; at += 4) v128.store(at << 2, i32x4.splat(-1), OFFERS);
}
