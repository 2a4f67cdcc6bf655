// Compresses a chunk to the format described in format.ts.
import { bitStreamSize } from "../common/bit-writer";
import { FAILED } from "../common/buffers";
import { CHAIN_ORDER, prepareChains } from "../matching/chain-finder";
import { padBlock } from "../matching/hash";
import { prepareMatchLists } from "../matching/match-list";
import { looksRandom } from "../matching/randomness";
import { blockStart, copyBlockHistogram, splitIntoBlocks } from "./block-splitter";
import { startChunk, writeBlock } from "./block-writer";
import { makeCallsAbsolute } from "./call-filter";
import { MAX_MATCH, setWindow } from "./format";
import { countItems, HISTOGRAM_SIZE } from "./histogram";
import { SEGMENT_SIZE } from "./items";
import { parseLazily } from "./lazy-parser";
import { parseOptimally, setEffort } from "./optimal-parser";
import { BIT, setPrices } from "./prices";

export { INPUT, INPUT_CAPACITY, OUTPUT } from "../common/compressor-exports";

const FIRST_OPTIMAL_LEVEL = 35;
const FIRST_THOROUGH_LEVEL = 80;
const MAX_PASSES = 10;
// What a lazy parse leaves unused says less about a symbol than what an optimal one does.
const MIN_COUNT_AFTER_LAZY: f32 = 2;
const MIN_COUNT_AFTER_OPTIMAL: f32 = 0.75;
/** Chains grow with the window, so a wide one needs a deeper search for the same result. */
const DEPTH_SCALE = MAX_BLOCK > 65536 ? 4 : 1;

const HISTOGRAM = memory.data(HISTOGRAM_SIZE, 16);

let lazyDepth = 0;
let lazyBelow = 0;
/** How often each block is parsed again, at prices taken from the parse before. */
let optimalPasses = 0;

export function configure(maxBlockSize: i32, level: i32): void {
  setWindow(maxBlockSize);
  if (level < FIRST_OPTIMAL_LEVEL) {
    lazyDepth = (DEPTH_SCALE * level) / 3;
    lazyBelow = level < 10 ? 0 : level;
  } else {
    lazyDepth = 0;
    lazyBelow = 8;
    optimalPasses = min(max(level / 20 - 1, 1), MAX_PASSES);
    setEffort(
      (DEPTH_SCALE * level * level) / 90,
      min(level, MAX_MATCH),
      level < FIRST_THOROUGH_LEVEL ? BIT / 2 : -2 * BIT,
    );
  }
}

/** Gives the recent distances at `end`. The lazy parse is final at low levels, and sets the first prices at others. */
function compressSegment(start: i32, end: i32, recentAtStart: v128): v128 {
  const recentAfterLazy = parseLazily(start, end, recentAtStart, lazyDepth, lazyBelow);
  const blocks = splitIntoBlocks(start, end);
  let recent = recentAtStart;
  for (let block = 0; block < blocks; block++) {
    const from = blockStart(block);
    const to = blockStart(block + 1);
    const recentAtBlock = recent;
    copyBlockHistogram(block, HISTOGRAM);
    for (let pass = 0; pass < optimalPasses; pass++) {
      setPrices(HISTOGRAM, pass === 0 ? MIN_COUNT_AFTER_LAZY : MIN_COUNT_AFTER_OPTIMAL);
      recent = parseOptimally(from, to, recentAtBlock);
      countItems(HISTOGRAM, from, to);
    }
    writeBlock(HISTOGRAM, from, to);
  }
  return optimalPasses > 0 ? recent : recentAfterLazy;
}

export function run(size: i32, room: i32): i32 {
  makeCallsAbsolute(size);
  if (room <= size && looksRandom(size)) return FAILED;
  padBlock(size);
  if (optimalPasses > 0) prepareMatchLists(size);
  else prepareChains(size, CHAIN_ORDER);
  startChunk();
  let recent = i32x4.splat(1);
  for (let start = 0; start < size; start += SEGMENT_SIZE) {
    recent = compressSegment(start, min(start + SEGMENT_SIZE, size), recent);
  }
  return bitStreamSize();
}
