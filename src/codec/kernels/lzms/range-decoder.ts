// Reads decisions from the stream that runs up from the start of a block.
import { get8 } from "../common/arrays";
import { CHANCE_BITS, chanceOfZero, historyOf, MIN_RANGE, recordOutcome, resetDecisions, STATES } from "./decisions";

let range: u32 = 0;
/** Where in the range the coded number lies. */
let point: u32 = 0;
export let nextWord: usize = 0;

export function startDecisions(start: usize): void {
  resetDecisions();
  range = u32.MAX_VALUE;
  point = rotl<u32>(load<u32>(start), 16);
  nextWord = start + 4;
}

/** The caller branches on the outcome anyway, so a branch here is free, and it cuts the chain of dependencies. */
// @inline
export function readDecision(decision: i32): bool {
  if (range < MIN_RANGE) {
    range <<= 16;
    point = (point << 16) | load<u16>(nextWord);
    nextWord += 2;
  }
  const state = get8(STATES, decision);
  const history = historyOf(decision, state);
  const zeroRange = (range >>> CHANCE_BITS) * u32(chanceOfZero(history));
  if (point < zeroRange) {
    range = zeroRange;
    recordOutcome(decision, state, history, 0);
    return false;
  }
  range -= zeroRange;
  point -= zeroRange;
  recordOutcome(decision, state, history, 1);
  return true;
}
