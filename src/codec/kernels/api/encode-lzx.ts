// Writes an LZX chunk from given matches.
import { bitStreamSize } from "../common/bit-writer";
import { blockStart, copyBlockHistogram, splitIntoBlocks } from "../lzx/block-splitter";
import { startChunk, writeBlock } from "../lzx/block-writer";
import { makeCallsAbsolute } from "../lzx/call-filter";
import { MAX_MATCH, MIN_MATCH, maxDistance, OFFSET_BIAS, RECENT_OFFSETS, setWindow } from "../lzx/format";
import { HISTOGRAM_SIZE } from "../lzx/histogram";
import { LITERAL_ITEM, makeItem, recentAfter, SEGMENT_SIZE, setItem } from "../lzx/items";
import { givenDistance, givenLength } from "./given-matches";

export { INPUT, INPUT_CAPACITY, OUTPUT } from "../common/compressor-exports";
export { GIVEN_DISTANCES } from "./given-matches";

const HISTOGRAM = memory.data(HISTOGRAM_SIZE, 16);

export function configure(maxBlockSize: i32, _level: i32): void {
  setWindow(maxBlockSize);
}

function offsetFor(distance: i32, recent: v128): i32 {
  const lane = ctz(i32x4.bitmask(i32x4.eq(recent, i32x4.splat(distance))));
  return lane < RECENT_OFFSETS ? lane : distance + OFFSET_BIAS;
}

/** Gives the recent distances at `end`. */
function takeItems(start: i32, end: i32, recentAtStart: v128): v128 {
  let recent = recentAtStart;
  for (let position = start; position < end; ) {
    const length = givenLength(position, min(position + MAX_MATCH, end));
    if (length < MIN_MATCH || givenDistance(position) > maxDistance) {
      setItem(position++, LITERAL_ITEM);
    } else {
      const offset = offsetFor(givenDistance(position), recent);
      setItem(position, makeItem(offset, length));
      recent = recentAfter(recent, offset);
      position += length;
    }
  }
  return recent;
}

export function run(size: i32, _room: i32): i32 {
  makeCallsAbsolute(size);
  startChunk();
  let recent = i32x4.splat(1);
  for (let start = 0; start < size; start += SEGMENT_SIZE) {
    const end = min(start + SEGMENT_SIZE, size);
    recent = takeItems(start, end, recent);
    for (let block = 0, blocks = splitIntoBlocks(start, end); block < blocks; block++) {
      copyBlockHistogram(block, HISTOGRAM);
      writeBlock(HISTOGRAM, blockStart(block), blockStart(block + 1));
    }
  }
  return bitStreamSize();
}
