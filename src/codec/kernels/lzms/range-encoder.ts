// Writes decisions to the stream that runs up from the start of a block.
import { get8 } from "../common/arrays";
import {
  CHANCE_BITS,
  chanceOfZero,
  historyOf,
  MAX_STATES,
  MIN_RANGE,
  recordOutcome,
  resetDecisions,
  STATES,
} from "./decisions";
import { DECISIONS } from "./format";
import { repriceDecision } from "./prices";

let range: u32 = 0;
/** The last 32 bits of the range's start. The rest are in the words already written. */
let low: u32 = 0;
export let decisionsEnd: usize = 0;

export function startDecisions(start: usize): void {
  resetDecisions();
  for (let i = 0; i < DECISIONS * MAX_STATES; i++) repriceDecision(i / MAX_STATES, i % MAX_STATES);
  range = u32.MAX_VALUE;
  low = 0;
  decisionsEnd = start;
}

// @inline
function shiftWord(): void {
  store<u16>(decisionsEnd, low >>> 16);
  decisionsEnd += 2;
  low <<= 16;
  range <<= 16;
}

/** The range never leaves the one it started as, so a carry stops before the first word. */
function carry(): void {
  let at = decisionsEnd;
  do {
    at -= 2;
    store<u16>(at, load<u16>(at) + 1);
  } while (load<u16>(at) === 0);
}

// @inline
export function writeDecision(decision: i32, outcome: i32): void {
  const state = get8(STATES, decision);
  const history = historyOf(decision, state);
  const zeroRange = (range >>> CHANCE_BITS) * u32(chanceOfZero(history));
  const skipped = zeroRange & u32(-outcome);
  range = select(range - zeroRange, zeroRange, outcome);
  low += skipped;
  if (low < skipped) carry();
  if (range < MIN_RANGE) shiftWord();
  recordOutcome(decision, state, history, outcome);
  repriceDecision(decision, state);
}

export function finishDecisions(): void {
  shiftWord();
  shiftWord();
}
