// What the parser expects things to cost. The writers keep these in step with the adaptive codes.
import { get8, get16, get32, set32 } from "../common/arrays";
import { LENGTHS, LITERAL_CODE } from "./adaptive-code";
import { CHANCE_BITS, chanceOfZero, historyOf, MAX_STATES } from "./decisions";
import { DECISIONS } from "./format";
import { slotBits, slotOf } from "./slots";

/** Prices are in 32nds of a bit. */
const FRACTION_BITS = 5;
export const BIT = 1 << FRACTION_BITS;
const CERTAINTY = 1 << CHANCE_BITS;

// Each entry has the 16-bit prices of a zero and of a one.
const PRICES_BY_CHANCE = memory.data(4 * CERTAINTY, 4);
const DECISION_PRICES = memory.data(4 * DECISIONS * MAX_STATES, 4);

function priceOfChance(chance: i32): i32 {
  return i32(nearest(Math.log2(f64(CERTAINTY) / chance) * f64(BIT)));
}

for (let chance = 1; chance < CERTAINTY; chance++) {
  set32(PRICES_BY_CHANCE, chance, priceOfChance(chance) | (priceOfChance(CERTAINTY - chance) << 16));
}

// @inline
export function repriceDecision(decision: i32, state: i32): void {
  const prices = get32(PRICES_BY_CHANCE, chanceOfZero(historyOf(decision, state)));
  set32(DECISION_PRICES, decision * MAX_STATES + state, prices);
}

/** `states` has a byte for each decision. */
// @inline
export function decisionPrice(states: u64, decision: i32, outcome: i32): i32 {
  const state = i32(states >> u64(8 * decision)) & (MAX_STATES - 1);
  return get16(DECISION_PRICES + 4 * decision * MAX_STATES + 2 * outcome, state << 1);
}

// @inline
export function symbolPrice(code: usize, symbol: i32): i32 {
  return get8(code + LENGTHS, symbol) << FRACTION_BITS;
}

// @inline
export function literalPrice(value: i32): i32 {
  return symbolPrice(LITERAL_CODE, value);
}

// @inline
export function valuePrice(code: usize, scale: usize, value: i32): i32 {
  const slot = slotOf(scale, value);
  return symbolPrice(code, slot) + (slotBits(scale, slot) << FRACTION_BITS);
}
