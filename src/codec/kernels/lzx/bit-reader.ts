// The reader first copies the input with its words in reverse order. That makes the stream one long little-endian
// number, read from the top down, so a load and a shift fetch the next 57 bits and the only state is a cursor:
// the index of the next bit, which falls below zero when the input runs out.
import { topBits } from "../common/bits";
import { CODED, MAX_CODED_SIZE } from "../common/buffers";

/** More than a block header can read, so that only the loop over symbols needs to test the cursor. */
const UNDERRUN_ROOM = 4096;
const REVERSED = memory.data(UNDERRUN_ROOM + MAX_CODED_SIZE + 16, 16) + UNDERRUN_ROOM;

export let cursor = 0;
let wordBytes = 0;

export function startReading(inputSize: i32): void {
  const size = inputSize & ~1;
  for (let at = 0; at < size; at += 16) {
    const words = v128.load(at, CODED);
    v128.store(REVERSED + size - 16 - at, v128.shuffle<u16>(words, words, 7, 6, 5, 4, 3, 2, 1, 0));
  }
  wordBytes = size;
  seekToByte(0);
}

export function seekToBit(position: i32): void {
  cursor = position;
}

/** `offset` must be even. */
export function seekToByte(offset: i32): void {
  cursor = 8 * (wordBytes - offset) - 1;
}

/** The offset of the word after the one that holds the next bit. */
export function nextWordOffset(): i32 {
  return wordBytes - ((cursor >> 4) << 1);
}

// @inline
export function isOverrun(position: i32): bool {
  return position < -1;
}

// @inline
export function peekAt(position: i32): u64 {
  return load<u64>(REVERSED - 7 + (position >> 3)) << u64(~position & 7);
}

// @inline
export function readBits(count: i32): i32 {
  const value = topBits(peekAt(cursor), count);
  cursor -= count;
  return value;
}
