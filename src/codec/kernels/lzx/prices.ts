// What each symbol is expected to cost, in sixteenths of a bit, judged from an earlier parse of the same bytes.
import { get32, set32 } from "../common/arrays";
import { log2x4, sumLanes } from "./entropy";
import {
  ALIGNED_BITS,
  ALIGNED_SYMBOLS,
  extraBitsOf,
  FIRST_ALIGNED_OFFSET,
  LENGTH_SYMBOLS,
  LONG_MATCH,
  MAX_MAIN_SYMBOLS,
  mainSymbols,
  matchSymbol,
} from "./format";
import { ALIGNED_COUNTS, LENGTH_COUNTS } from "./histogram";

export const BIT = 16;

const MAIN_PRICES = memory.data(4 * MAX_MAIN_SYMBOLS, 16);
/** By match length. It stays zero for the lengths that need no length symbol. */
const LENGTH_PRICES = memory.data(4 * (LONG_MATCH + 256), 16);
/** What the aligned code adds to or takes off the price of three plain bits. */
const ALIGNED_PRICES = memory.data(4 * ALIGNED_SYMBOLS, 16);

function priceCode(counts: usize, symbols: i32, prices: usize, minCount: f32): void {
  const floor = f32x4.splat(minCount);
  let total = f32x4.splat(1);
  for (let at = 0; at < symbols << 2; at += 16) total = f32x4.add(total, f32x4.convert_i32x4_s(v128.load(counts + at)));
  const totalBits = log2x4(sumLanes(total));
  for (let at = 0; at < symbols << 2; at += 16) {
    const count = f32x4.pmax(f32x4.convert_i32x4_s(v128.load(counts + at)), floor);
    const bits = f32x4.sub(totalBits, log2x4(count));
    const price = i32x4.trunc_sat_f32x4_s(f32x4.mul(bits, f32x4.splat(f32(BIT))));
    v128.store(prices + at, i32x4.min_s(i32x4.max_s(price, i32x4.splat(BIT)), i32x4.splat(15 * BIT)));
  }
}

function priceAlignedCode(counts: usize): void {
  priceCode(counts, ALIGNED_SYMBOLS, ALIGNED_PRICES, 1);
  let saving = 0;
  for (let symbol = 0; symbol < ALIGNED_SYMBOLS; symbol++) {
    const change = get32(ALIGNED_PRICES, symbol) - ALIGNED_BITS * BIT;
    set32(ALIGNED_PRICES, symbol, change);
    saving -= change * get32(counts, symbol);
  }
  if (saving < 3 * ALIGNED_SYMBOLS * BIT) memory.fill(ALIGNED_PRICES, 0, 4 * ALIGNED_SYMBOLS);
}

/** No symbol is taken to be rarer than `minCount`, so one that the earlier parse missed has a chance in the next. */
export function setPrices(histogram: usize, minCount: f32): void {
  priceCode(histogram, mainSymbols, MAIN_PRICES, minCount);
  priceCode(histogram + LENGTH_COUNTS, LENGTH_SYMBOLS, LENGTH_PRICES + 4 * LONG_MATCH, minCount);
  priceAlignedCode(histogram + ALIGNED_COUNTS);
}

// @inline
export function literalPrice(value: i32): i32 {
  return load<i32>(value << 2, MAIN_PRICES);
}

/** The price of a match, less that of its offset's extra bits. */
// @inline
export function matchPrice(slot: i32, length: i32): i32 {
  return load<i32>(matchSymbol(slot, length) << 2, MAIN_PRICES) + load<i32>(length << 2, LENGTH_PRICES);
}

// @inline
export function extraBitsPrice(offset: i32): i32 {
  const aligned = load<i32>((offset & (ALIGNED_SYMBOLS - 1)) << 2, ALIGNED_PRICES, 1);
  return BIT * extraBitsOf(offset) + select(aligned, 0, offset >= FIRST_ALIGNED_OFFSET);
}
