// Decides where a segment's statistics change enough to pay for new codes. The parse is cut into short pieces,
// and a run of pieces is halved at its best cut for as long as the estimated size falls.
import { get32, set32 } from "../common/arrays";
import { log2x4, sumLanes } from "./entropy";
import { mainSymbols } from "./format";
import { countMoreItems, HISTOGRAM_SIZE } from "./histogram";
import { SEGMENT_SIZE } from "./items";

const PIECE_SIZE = 2048;
const MAX_PIECES = SEGMENT_SIZE / PIECE_SIZE;
// What a block's header takes, roughly.
const HEADER_BITS: f32 = 700;
const BITS_PER_CODEWORD: f32 = 3;

/** For each cut between pieces: its position, and the histogram of everything before it. */
const CUTS = memory.data(4 * (MAX_PIECES + 1), 16);
const TOTALS = memory.data(HISTOGRAM_SIZE * (MAX_PIECES + 1), 16);

/** The cut where each block starts, and then where the last one ends. */
const BLOCK_CUTS = memory.data(4 * (MAX_PIECES + 1), 16);
let blocks = 0;

// @inline
function countsBetween(first: i32, last: i32, offset: i32): v128 {
  return i32x4.sub(
    v128.load(last * HISTOGRAM_SIZE + offset, TOTALS),
    v128.load(first * HISTOGRAM_SIZE + offset, TOTALS),
  );
}

/** The header and main symbols of a block between two cuts. The other codes seldom sway the choice. */
function estimateBits(first: i32, last: i32): f32 {
  const one = f32x4.splat(1);
  let total = f32x4.splat(0);
  let used = f32x4.splat(0);
  let weightedLogs = f32x4.splat(0);
  for (let offset = 0, end = mainSymbols << 2; offset < end; offset += 16) {
    const counts = f32x4.convert_i32x4_s(countsBetween(first, last, offset));
    total = f32x4.add(total, counts);
    used = f32x4.add(used, f32x4.pmin(counts, one));
    weightedLogs = f32x4.add(weightedLogs, f32x4.mul(counts, log2x4(counts)));
  }
  total = sumLanes(total);
  const entropy = f32x4.extract_lane(f32x4.sub(f32x4.mul(total, log2x4(total)), sumLanes(weightedLogs)), 0);
  return entropy + HEADER_BITS + BITS_PER_CODEWORD * f32x4.extract_lane(sumLanes(used), 0);
}

function split(first: i32, last: i32): void {
  let bestCut = 0;
  let bestBits: f32 = last - first > 1 ? estimateBits(first, last) : 0;
  for (let cut = first + 1; cut < last; cut++) {
    const bits = estimateBits(first, cut) + estimateBits(cut, last);
    if (bits >= bestBits) continue;
    bestBits = bits;
    bestCut = cut;
  }
  if (bestCut === 0) {
    set32(BLOCK_CUTS, ++blocks, last);
  } else {
    split(first, bestCut);
    split(bestCut, last);
  }
}

/** Divides the items from `start` to `end` into blocks, and gives their number. */
export function splitIntoBlocks(start: i32, end: i32): i32 {
  let pieces = 0;
  set32(CUTS, 0, start);
  for (let position = start; position < end; ) {
    const totals = TOTALS + ++pieces * HISTOGRAM_SIZE;
    memory.copy(totals, totals - HISTOGRAM_SIZE, HISTOGRAM_SIZE);
    position = countMoreItems(totals, position, end - position < 2 * PIECE_SIZE ? end : position + PIECE_SIZE);
    set32(CUTS, pieces, position);
  }
  blocks = 0;
  split(0, pieces);
  return blocks;
}

/** Where a block starts, which is also where the one before it ends. */
export function blockStart(block: i32): i32 {
  return get32(CUTS, get32(BLOCK_CUTS, block));
}

export function copyBlockHistogram(block: i32, histogram: usize): void {
  const first = get32(BLOCK_CUTS, block);
  const last = get32(BLOCK_CUTS, block + 1);
  for (let offset = 0; offset < HISTOGRAM_SIZE; offset += 16) {
    v128.store(histogram + offset, countsBetween(first, last, offset));
  }
}
