// Compresses a chunk to the format described in format.ts.
import { bitStreamSize } from "../common/bit-writer";
import { FAILED } from "../common/buffers";
import { prepareChains } from "../matching/chain-finder";
import { looksRandom } from "../matching/randomness";
import { startChunk, writeBlock } from "./block-writer";
import { makeCallsAbsolute } from "./call-filter";
import { setWindow } from "./format";
import { countItems, HISTOGRAM_SIZE } from "./histogram";
import { SEGMENT_SIZE } from "./items";
import { parseLazily } from "./lazy-parser";

export { INPUT, INPUT_CAPACITY, OUTPUT } from "../common/compressor-exports";

const HISTOGRAM = memory.data(HISTOGRAM_SIZE, 16);
let depth = 0;

export function configure(maxBlockSize: i32, level: i32): void {
  setWindow(maxBlockSize);
  depth = level / 2;
}

export function run(size: i32, room: i32): i32 {
  makeCallsAbsolute(size);
  if (room <= size && looksRandom(size)) return FAILED;
  prepareChains(size);
  startChunk();
  let recent = i32x4.splat(1);
  for (let start = 0; start < size; start += SEGMENT_SIZE) {
    const end = min(start + SEGMENT_SIZE, size);
    recent = parseLazily(start, end, recent, depth, 32);
    countItems(HISTOGRAM, start, end);
    writeBlock(HISTOGRAM, start, end);
  }
  return bitStreamSize();
}
