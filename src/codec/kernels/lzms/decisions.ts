// The model behind the range coder. A decision's last few outcomes are its state. Each state remembers the last 64
// outcomes that followed it, and the share of zeros among them is the chance of another.
import { get8, set8 } from "../common/arrays";
import { DECISIONS, LITERAL_OR_MATCH, PLAIN_OR_DELTA } from "./format";

export const CHANCE_BITS = 6;
export const MAX_STATES = 64;
/** The range coder moves on by a word when its range falls below this. */
export const MIN_RANGE: u32 = 1 << 16;
const FIRST_HISTORY: u64 = 0x55555555;

/** A byte for each decision. */
export const STATES = memory.data(DECISIONS, 8);
const HISTORIES = memory.data(8 * DECISIONS * MAX_STATES, 8);

/** The chance of a zero for each count of ones. Neither outcome is ever certain. */
const CHANCES = memory.data(65);
for (let ones = 0; ones <= 64; ones++) set8(CHANCES, ones, min(max(64 - ones, 1), 63));

export function resetDecisions(): void {
  store<u64>(STATES, 0);
  for (let i = 0; i < DECISIONS * MAX_STATES; i++) store<u64>(i << 3, FIRST_HISTORY, HISTORIES);
}

// @inline
export function stateAfter(decision: i32, state: i32, outcome: i32): i32 {
  const states = decision === LITERAL_OR_MATCH ? 16 : decision === PLAIN_OR_DELTA ? 32 : MAX_STATES;
  return ((state << 1) | outcome) & (states - 1);
}

// @inline
export function historyOf(decision: i32, state: i32): u64 {
  return load<u64>((decision * MAX_STATES + state) << 3, HISTORIES);
}

/** In 64ths. */
// @inline
export function chanceOfZero(history: u64): i32 {
  return get8(CHANCES, i32(popcnt(history)));
}

// @inline
export function recordOutcome(decision: i32, state: i32, history: u64, outcome: i32): void {
  store<u64>((decision * MAX_STATES + state) << 3, (history << 1) | u64(outcome), HISTORIES);
  set8(STATES, decision, stateAfter(decision, state, outcome));
}
