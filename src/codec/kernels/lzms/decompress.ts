// Decodes the format described in format.ts.
import { FAILED, PLAIN, SLACK } from "../common/buffers";
import { layoutEnd, reserve, startLayout } from "../common/layout";
import { DELTA_STEPS_CODE, DISTANCE_CODE, LENGTH_CODE, LITERAL_CODE, SPAN_CODE } from "./adaptive-code";
import { copyQueued, emptyQueue, QUEUE_SIZE, queueDelta, queueLiteral, queueMatch } from "./copy-queue";
import { deltaReach, deltaSource } from "./delta";
import { codedCapacity, DELTA_SOURCE, LITERAL_OR_MATCH, MIN_CODED_SIZE, PLAIN_OR_DELTA, PLAIN_SOURCE } from "./format";
import { nextWord, readDecision, startDecisions } from "./range-decoder";
import { firstDeltaSources, firstDistances, newest, promote, remember } from "./recents";
import { DISTANCE_SCALE, LENGTH_SCALE } from "./slots";
import { hasReadBelow, readSymbol, readValue, startSymbols } from "./symbol-reader";
import { makeTargetsRelative, UNTOUCHED_TAIL } from "./x86-filter";

// V8 moves to optimised code only at a call, so the work is done in slices. Exporting the functions that do a slice
// keeps the compiler from folding them into `run`.
export { translateSlice } from "./x86-filter";

export let INPUT: usize = 0;
export let INPUT_CAPACITY = 0;
export const OUTPUT = PLAIN;

/** The streams' bounds are checked only after each slice of this many bytes. */
const SLICE_SIZE = QUEUE_SIZE;
/** Room for what a slice can read beyond the input: an item takes less than 16 bytes of either stream. */
const OVERRUN = 16 * SLICE_SIZE + SLACK;

const DISTANCES = memory.data(16, 16);
const DELTA_SOURCES = memory.data(16, 16);
// Where the last match of each kind ended.
let plainEnd = 0;
let deltaEnd = 0;

export function configure(maxBlockSize: i32, _level: i32): usize {
  startLayout(maxBlockSize);
  INPUT_CAPACITY = codedCapacity(maxBlockSize);
  INPUT = reserve(INPUT_CAPACITY + OVERRUN);
  return layoutEnd();
}

// @inline
function readRecent(firstDecision: i32): i32 {
  return readDecision(firstDecision + 1) ? 1 + i32(readDecision(firstDecision + 2)) : 0;
}

/** Gives the position after the match, or FAILED. */
function decodeDelta(position: i32, size: i32): i32 {
  let sources = v128.load(DELTA_SOURCES);
  if (readDecision(DELTA_SOURCE)) {
    sources = promote(sources, readRecent(DELTA_SOURCE) + i32(position === deltaEnd));
  } else {
    const power = readSymbol(SPAN_CODE);
    const steps = readValue(DELTA_STEPS_CODE, DISTANCE_SCALE);
    if (steps > position >> power) return FAILED;
    sources = remember(sources, deltaSource(steps << power, 1 << power));
  }
  v128.store(DELTA_SOURCES, sources);
  const length = readValue(LENGTH_CODE, LENGTH_SCALE);
  if (deltaReach(newest(sources)) > position || length > size - position) return FAILED;
  queueDelta(position, newest(sources), length);
  deltaEnd = position + length;
  return deltaEnd;
}

/** Decodes the items that start before `stop`. Gives the position after them, or FAILED. */
export function decodeSlice(start: i32, stop: i32, size: i32): i32 {
  emptyQueue();
  let position = start;
  while (position < stop) {
    if (!readDecision(LITERAL_OR_MATCH)) {
      queueLiteral(readSymbol(LITERAL_CODE));
      position++;
    } else if (readDecision(PLAIN_OR_DELTA)) {
      position = decodeDelta(position, size);
      if (position === FAILED) return FAILED;
    } else {
      let distance = 0;
      if (readDecision(PLAIN_SOURCE)) {
        const lane = readRecent(PLAIN_SOURCE) + i32(position === plainEnd);
        const distances = promote(v128.load(DISTANCES), lane);
        v128.store(DISTANCES, distances);
        distance = newest(distances);
      } else {
        distance = readValue(DISTANCE_CODE, DISTANCE_SCALE);
        v128.store(DISTANCES, remember(v128.load(DISTANCES), distance));
      }
      const length = readValue(LENGTH_CODE, LENGTH_SCALE);
      if (distance > position || length > size - position) return FAILED;
      queueMatch(position, distance, length);
      position += length;
      plainEnd = position;
    }
  }
  copyQueued(start, position);
  return position;
}

export function run(codedSize: i32, size: i32): i32 {
  return runUpTo(codedSize, size, size);
}

/** Decodes only the first `wanted` bytes of a block. */
export function runUpTo(codedSize: i32, size: i32, wanted: i32): i32 {
  // A block that fills the buffer may have been cut to fit, and has then lost the start of its second stream.
  if (codedSize < MIN_CODED_SIZE || (codedSize & 1) !== 0 || codedSize >= INPUT_CAPACITY) return FAILED;
  const end = INPUT + codedSize;
  // The range decoder looks a little ahead of what it needs.
  store<u64>(end, 0);
  startDecisions(INPUT);
  startSymbols(end, size);
  v128.store(DISTANCES, firstDistances());
  v128.store(DELTA_SOURCES, firstDeltaSources());
  plainEnd = -1;
  deltaEnd = -1;
  const stop = min(wanted + UNTOUCHED_TAIL, size);
  for (let position = 0; position < stop; ) {
    position = decodeSlice(position, min(position + SLICE_SIZE, stop), size);
    if (position === FAILED || nextWord > end + 8 || hasReadBelow(INPUT)) return FAILED;
  }
  makeTargetsRelative(stop);
  return wanted;
}
