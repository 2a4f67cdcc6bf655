// Searches for the cheapest items, one stretch at a time. Each position in turn makes offers to those ahead, from
// the state that its own best path leaves. A stretch ends where all paths meet, and is written at once, so the next
// is priced by codes that have adapted to it.
import { get8, set32 } from "../common/arrays";
import { PLAIN } from "../common/buffers";
import { sharedLength } from "../matching/match";
import { listAt, listCount, listedDistance, listedLength, listLongest } from "../matching/tree-lists";
import { DELTA_STEPS_CODE, DISTANCE_CODE, SPAN_CODE } from "./adaptive-code";
import { deltaLength, deltaReach, deltaSteps } from "./delta";
import { findDelta, foundSource } from "./delta-finder";
import { DELTA, FRESH, LITERAL, LITERAL_OR_MATCH } from "./format";
import { writeLiteral, writeMatch } from "./item-writer";
import {
  bestOffer,
  clearOffers,
  MAX_REACH,
  makeOffer,
  matchOffer,
  offerCost,
  offerLengths,
  STRETCH_SIZE,
  setOffer,
} from "./offers";
import { arrive, FRESH_DELTAS, OPENERS, RESUMED, stateAt, writePath } from "./path";
import {
  afterLiteral,
  afterMatch,
  applyLiteral,
  applyMatch,
  decisionStates,
  firstLane,
  matchPrice,
  recentSource,
  resetState,
} from "./path-state";
import { decisionPrice, literalPrice, symbolPrice, valuePrice } from "./prices";
import { DISTANCE_SCALE } from "./slots";

/** The format has matches of one byte too, but they hardly ever beat a literal. */
const MIN_MATCH = 2;

let niceLength = 0;
let deltaSearchLimit = 0;
let skipMargin = 0;
let blockSize = 0;

/** The farthest position of the stretch that has an offer. */
let horizon = 0;
// A match of the nice length from the current position. The source is 0 if there is none.
let niceKind = 0;
let niceSource = 0;

/**
 * A match of `nice` bytes is taken without weighing. Where a plain match is longer than `deltaLimit`, no fresh delta
 * match is sought. A position makes no offers if the next costs at most `margin` more.
 */
export function setParseEffort(nice: i32, deltaLimit: i32, margin: i32): void {
  niceLength = nice;
  deltaSearchLimit = deltaLimit;
  skipMargin = margin;
}

/** Writes the first byte, which can only be a literal. */
export function startParse(size: i32): void {
  blockSize = size;
  clearOffers(MAX_REACH);
  resetState(stateAt(0));
  applyLiteral(stateAt(0));
  writeLiteral(0);
}

// @inline
function lengthFrom(family: i32, position: i32, source: i32, limit: i32): i32 {
  return family === DELTA ? deltaLength(position, source, limit) : sharedLength(position, position - source, limit);
}

/** The first recent sources can lie before the block. */
// @inline
function usableLength(family: i32, position: i32, source: i32): i32 {
  if ((family === DELTA ? deltaReach(source) : source) > position) return 0;
  return lengthFrom(family, position, source, min(blockSize - position, niceLength));
}

// @inline
function costAfterLiteral(cost: i32, states: u64, position: i32): i32 {
  return cost + decisionPrice(states, LITERAL_OR_MATCH, 0) + literalPrice(get8(PLAIN, position));
}

/** Offers a literal at `at` and then `length` bytes from the newest source, after the match in `opener`. */
// @inline
function offerResumed(family: i32, at: i32, position: i32, length: i32, cost: i32, states: u64, opener: u32): void {
  const opening = costAfterLiteral(cost, states, position) + matchPrice(afterLiteral(states), family, 0);
  const offer = matchOffer(opening, length, RESUMED + family);
  const end = at + 1 + length;
  if (offer >= bestOffer(end)) return;
  setOffer(end, offer);
  set32(OPENERS, end, opener);
  horizon = max(horizon, end);
}

/** Offers a match in its lengths from `shortest`, and the whole of it resumed after one differing byte. */
// @inline
function offerMatch(
  family: i32,
  pick: i32,
  source: i32,
  at: i32,
  position: i32,
  shortest: i32,
  length: i32,
  cost: i32,
): void {
  offerLengths(at, shortest, length, cost, family + pick);
  horizon = max(horizon, at + length);
  const gap = position + length;
  const more = lengthFrom(family, gap + 1, source, min(blockSize - gap - 1, niceLength));
  if (more < MIN_MATCH) return;
  const opener = matchOffer(cost, length, family + pick);
  const states = afterMatch(decisionStates(stateAt(at)), family, pick);
  offerResumed(family, at + length, gap, more, offerCost(opener), states, opener);
}

// @inline
function isNice(kind: i32, source: i32, length: i32): bool {
  if (length < niceLength) return false;
  niceKind = kind;
  niceSource = source;
  return true;
}

// @inline
function offerRecents(family: i32, at: i32, position: i32, cost: i32): void {
  const state = stateAt(at);
  const states = decisionStates(state);
  const first = firstLane(states, family);
  for (let pick = 0; pick < FRESH; pick++) {
    const source = recentSource(state, family, first + pick);
    const length = usableLength(family, position, source);
    if (length < MIN_MATCH) continue;
    if (isNice(family + pick, source, length)) return;
    offerMatch(family, pick, source, at, position, MIN_MATCH, length, cost + matchPrice(states, family, pick));
  }
}

// @inline
function offerFreshMatches(at: i32, position: i32, cost: i32): void {
  const list = listAt(position);
  const count = listCount(list);
  if (count === 0 || isNice(FRESH, listedDistance(list, count - 1), listLongest(list))) return;
  const opening = cost + matchPrice(decisionStates(stateAt(at)), 0, FRESH);
  let shortest = MIN_MATCH;
  for (let i = 0; i < count; i++) {
    const distance = listedDistance(list, i);
    const length = listedLength(list, i);
    const price = valuePrice(DISTANCE_CODE, DISTANCE_SCALE, distance);
    offerMatch(0, FRESH, distance, at, position, shortest, length, opening + price);
    shortest = length + 1;
  }
}

// @inline
function offerFreshDelta(at: i32, position: i32, cost: i32): void {
  if (listLongest(listAt(position)) > deltaSearchLimit) return;
  const length = findDelta(position, min(blockSize - position, niceLength));
  const source = foundSource;
  if (length < MIN_MATCH || isNice(DELTA + FRESH, source, length)) return;
  set32(FRESH_DELTAS, at, source);
  const opening = cost + matchPrice(decisionStates(stateAt(at)), DELTA, FRESH);
  const price = symbolPrice(SPAN_CODE, ctz(source)) + valuePrice(DELTA_STEPS_CODE, DISTANCE_SCALE, deltaSteps(source));
  offerMatch(DELTA, FRESH, source, at, position, MIN_MATCH, length, opening + price);
}

// @inline
function offerLiteral(at: i32, position: i32, cost: i32): void {
  const states = decisionStates(stateAt(at));
  const offer = makeOffer(costAfterLiteral(cost, states, position), 1, LITERAL);
  horizon = max(horizon, at + 1);
  if (offer < bestOffer(at + 1)) {
    setOffer(at + 1, offer);
  } else {
    const more = usableLength(0, position + 1, recentSource(stateAt(at), 0, 0));
    if (more >= MIN_MATCH) offerResumed(0, at, position, more, cost, states, 0);
  }
}

/** Makes every offer from a position, unless it finds a nice match. */
function makeOffers(at: i32, position: i32): void {
  const cost = at === 0 ? 0 : offerCost(bestOffer(at));
  offerRecents(0, at, position, cost);
  if (niceSource !== 0) return;
  offerFreshMatches(at, position, cost);
  if (niceSource !== 0) return;
  offerRecents(DELTA, at, position, cost);
  if (niceSource !== 0) return;
  offerFreshDelta(at, position, cost);
  offerLiteral(at, position, cost);
}

/** A position that is hardly cheaper to reach than the next has little to offer: its matches go on from there too. */
// @inline
function isOvertaken(at: i32): bool {
  return offerCost(bestOffer(at + 1)) <= offerCost(bestOffer(at)) + skipMargin;
}

/** Gives the length of the nice match, which may go on far beyond where the search stopped comparing. */
function writeNiceMatch(position: i32): i32 {
  const length = lengthFrom(niceKind & DELTA, position, niceSource, blockSize - position);
  writeMatch(niceKind, niceSource, length);
  applyMatch(stateAt(0), niceKind, niceSource);
  return length;
}

/** Writes one stretch, and gives its end. The matches of STRETCH_SIZE positions from `start` must be listed. */
export function parseStretch(start: i32): i32 {
  let at = 0;
  horizon = 0;
  niceSource = 0;
  do {
    makeOffers(at, start + at);
    if (niceSource !== 0) break;
    at++;
    while (at < min(horizon, STRETCH_SIZE) && isOvertaken(at)) at++;
    arrive(start, at);
  } while (at < horizon && at < STRETCH_SIZE);
  writePath(start, at);
  clearOffers(horizon);
  return start + at + (niceSource !== 0 ? writeNiceMatch(start + at) : 0);
}
