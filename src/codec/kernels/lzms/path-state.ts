// What the coder would remember after a path of items: its recent sources and the states of its decisions.
import { stateAfter } from "./decisions";
import { DELTA, DELTA_SOURCE, FRESH, LITERAL_OR_MATCH, PLAIN_OR_DELTA, PLAIN_SOURCE } from "./format";
import { decisionPrice } from "./prices";
import { firstDeltaSources, firstDistances, promote, remember } from "./recents";

// The parts of a state, by offset.
const DISTANCES = 0;
const DELTA_SOURCES = 16;
/** A byte for each decision. */
const DECISION_STATES = 32;
export const STATE_SIZE = 64;

export function resetState(state: usize): void {
  v128.store(state, firstDistances(), DISTANCES);
  v128.store(state, firstDeltaSources(), DELTA_SOURCES);
  store<u64>(state, 0, DECISION_STATES);
}

// @inline
export function copyState(to: usize, from: usize): void {
  v128.store(to, v128.load(from, DISTANCES), DISTANCES);
  v128.store(to, v128.load(from, DELTA_SOURCES), DELTA_SOURCES);
  store<u64>(to, decisionStates(from), DECISION_STATES);
}

// @inline
export function decisionStates(state: usize): u64 {
  return load<u64>(state, DECISION_STATES);
}

// @inline
function recentsOf(state: usize, family: i32): usize {
  return state + (family === DELTA ? DELTA_SOURCES : DISTANCES);
}

/** `family` is 0 or DELTA. Lane 0 has the newest source. */
// @inline
export function recentSource(state: usize, family: i32, lane: i32): i32 {
  return load<i32>(recentsOf(state, family) + (lane << 2));
}

/** The lane of the first source that a match may pick: 1 straight after a match of its family, or else 0. */
// @inline
export function firstLane(states: u64, family: i32): i32 {
  const wasDelta = i32(states >> (8 * PLAIN_OR_DELTA));
  return i32(states >> (8 * LITERAL_OR_MATCH)) & (family === DELTA ? wasDelta : ~wasDelta) & 1;
}

// @inline
function sourceDecision(family: i32): i32 {
  return family === DELTA ? DELTA_SOURCE : PLAIN_SOURCE;
}

// @inline
function decide(states: u64, decision: i32, outcome: i32): u64 {
  const state = i32(states >> u64(8 * decision)) & 0xff;
  return states ^ (u64(state ^ stateAfter(decision, state, outcome)) << u64(8 * decision));
}

// @inline
export function afterLiteral(states: u64): u64 {
  return decide(states, LITERAL_OR_MATCH, 0);
}

// @inline
export function afterMatch(states: u64, family: i32, pick: i32): u64 {
  const decision = sourceDecision(family);
  let after = decide(decide(states, LITERAL_OR_MATCH, 1), PLAIN_OR_DELTA, i32(family === DELTA));
  after = decide(after, decision, i32(pick !== FRESH));
  if (pick === FRESH) return after;
  after = decide(after, decision + 1, i32(pick > 0));
  return pick > 0 ? decide(after, decision + 2, pick - 1) : after;
}

/** The price of the decisions that open a match. */
// @inline
export function matchPrice(states: u64, family: i32, pick: i32): i32 {
  const decision = sourceDecision(family);
  let price = decisionPrice(states, LITERAL_OR_MATCH, 1) + decisionPrice(states, PLAIN_OR_DELTA, i32(family === DELTA));
  price += decisionPrice(states, decision, i32(pick !== FRESH));
  if (pick === FRESH) return price;
  price += decisionPrice(states, decision + 1, i32(pick > 0));
  return pick > 0 ? price + decisionPrice(states, decision + 2, pick - 1) : price;
}

// @inline
export function applyLiteral(state: usize): void {
  store<u64>(state, afterLiteral(decisionStates(state)), DECISION_STATES);
}

// @inline
function applyInFamily(state: usize, family: i32, pick: i32, source: i32): void {
  const states = decisionStates(state);
  const place = recentsOf(state, family);
  const recents = v128.load(place);
  v128.store(place, pick === FRESH ? remember(recents, source) : promote(recents, pick + firstLane(states, family)));
  store<u64>(state, afterMatch(states, family, pick), DECISION_STATES);
}

// @inline
export function applyMatch(state: usize, kind: i32, source: i32): void {
  if (kind < DELTA) applyInFamily(state, 0, kind, source);
  else applyInFamily(state, DELTA, kind - DELTA, source);
}
