// Decodes the format described in format.ts.
import { clear, get8, get32, set8, set32 } from "../common/arrays";
import { topBits } from "../common/bits";
import { CODED, FAILED, PLAIN } from "../common/buffers";
import { copyMatch } from "../common/copy-match";
import {
  buildDecoder,
  completeEntry,
  DECODER_SIZE,
  decodeEntry,
  entryLength,
  entrySymbol,
  shortEntry,
  tableBitsFor,
} from "../common/huffman-decoder";
import { cursor, isOverrun, nextWordOffset, peekAt, readBits, seekToBit, seekToByte, startReading } from "./bit-reader";
import { makeCallsRelative } from "./call-filter";
import {
  ALIGNED_BITS,
  ALIGNED_BLOCK,
  ALIGNED_SYMBOLS,
  blockSizeBits,
  DEFAULT_BLOCK_SIZE,
  EQUAL_RUN,
  extraBitsOf,
  LENGTH_MODULUS,
  LENGTH_SYMBOLS,
  LITERALS,
  LONG_FIELD,
  LONG_ZERO_RUN,
  MAX_MAIN_SYMBOLS,
  MAX_MATCH,
  MAX_SLOTS,
  MIN_LONG_RUN,
  MIN_MATCH,
  MIN_RUN,
  mainSymbols,
  OFFSET_BIAS,
  PRECODE_SYMBOLS,
  RAW_BLOCK,
  RECENT_OFFSETS,
  SHORT_ZERO_RUN,
  setWindow,
  slotBase,
  VERBATIM_BLOCK,
} from "./format";

export { INPUT, INPUT_CAPACITY, OUTPUT } from "../common/decompressor-exports";

const MAIN_LENGTHS = memory.data(MAX_MAIN_SYMBOLS + 32, 16);
const LENGTH_LENGTHS = memory.data(256 + 16, 16);
const SMALL_LENGTHS = memory.data(32, 16);

const MAIN_DECODER = memory.data(DECODER_SIZE, 16);
const LENGTH_DECODER = memory.data(DECODER_SIZE, 16);
const ALIGNED_DECODER = memory.data(DECODER_SIZE, 16);
const PRECODE_DECODER = memory.data(DECODER_SIZE, 16);
const LENGTH_TABLE_BITS = 9;
const SMALL_TABLE_BITS = 7;

/** The recent distances, and a spare place that takes the write when a match has a new one. */
const RECENT = memory.data(4 * (RECENT_OFFSETS + 1), 16);

/** For each slot, its first distance above the count of its extra bits. */
const SLOTS = memory.data(4 * MAX_SLOTS, 16);

export function configure(maxBlockSize: i32, _level: i32): void {
  setWindow(maxBlockSize);
  for (let slot = 0; slot < MAX_SLOTS; slot++) {
    set32(SLOTS, slot, ((slotBase(slot) - OFFSET_BIAS) << 8) | extraBitsOf(slotBase(slot)));
  }
}

function readSmallCode(decoder: usize, symbols: i32, lengthBits: i32): bool {
  for (let symbol = 0; symbol < symbols; symbol++) {
    const length = readBits(lengthBits);
    set8(SMALL_LENGTHS, symbol, length);
  }
  return buildDecoder(decoder, SMALL_TABLE_BITS, SMALL_LENGTHS, symbols);
}

// @inline
function readPrecodeSymbol(): i32 {
  const entry = decodeEntry(PRECODE_DECODER, SMALL_TABLE_BITS, peekAt(cursor));
  seekToBit(cursor - entryLength(entry));
  return entrySymbol(entry);
}

// @inline
function changedLength(old: i32, difference: i32): i32 {
  const length = old - difference;
  return length + ((length >> 31) & LENGTH_MODULUS);
}

/** Updates the last block's `lengths` to this one's. */
function readLengths(lengths: usize, count: i32): bool {
  if (!readSmallCode(PRECODE_DECODER, PRECODE_SYMBOLS, 4)) return false;
  for (let at = 0; at < count; ) {
    const symbol = readPrecodeSymbol();
    if (symbol < LENGTH_MODULUS) {
      set8(lengths, at, changedLength(get8(lengths, at), symbol));
      at++;
      continue;
    }
    let run = MIN_RUN;
    let length = 0;
    if (symbol === SHORT_ZERO_RUN) run += readBits(4);
    else if (symbol === LONG_ZERO_RUN) run = MIN_LONG_RUN + readBits(5);
    else {
      run += readBits(1);
      const difference = readPrecodeSymbol();
      if (symbol !== EQUAL_RUN || difference >= LENGTH_MODULUS) return false;
      length = changedLength(get8(lengths, at), difference);
    }
    run = min(run, count - at);
    fillLengths(lengths + at, run, length);
    at += run;
  }
  return true;
}

/** Keeps the bytes after the run, which still hold the last block's lengths. */
// @inline
function fillLengths(start: usize, run: i32, length: i32): void {
  const lanes = i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
  for (let done = 0; done < run; done += 16) {
    const inRun = i8x16.lt_s(lanes, i8x16.splat(i8(run - done)));
    v128.store(start + done, v128.bitselect(i8x16.splat(i8(length)), v128.load(start + done), inRun));
  }
}

function readCodes(isAligned: bool, tableBits: i32): bool {
  return (
    (!isAligned || readSmallCode(ALIGNED_DECODER, ALIGNED_SYMBOLS, 3)) &&
    readLengths(MAIN_LENGTHS, LITERALS) &&
    readLengths(MAIN_LENGTHS + LITERALS, mainSymbols - LITERALS) &&
    readLengths(LENGTH_LENGTHS, LENGTH_SYMBOLS) &&
    buildDecoder(MAIN_DECODER, tableBits, MAIN_LENGTHS, mainSymbols) &&
    buildDecoder(LENGTH_DECODER, LENGTH_TABLE_BITS, LENGTH_LENGTHS, LENGTH_SYMBOLS)
  );
}

/** Moves the match's distance to the front of RECENT and gives it, with no branch on the kind of slot. */
// @inline
function useDistance(slot: i32, newDistance: i32): i32 {
  const place = min(slot, RECENT_OFFSETS);
  const first = get32(RECENT, 0);
  const second = get32(RECENT, 1);
  const isNew = slot >= RECENT_OFFSETS;
  const distance = select(newDistance, get32(RECENT, place), isNew);
  set32(RECENT, select(2, RECENT_OFFSETS, isNew), second);
  set32(RECENT, select(1, place, isNew), first);
  set32(RECENT, 0, distance);
  return distance;
}

// @inline
function decodeSymbols(start: i32, end: i32, tableBits: i32, isAligned: bool): bool {
  let at = cursor;
  let bits = peekAt(at);
  let position = start;
  let upcoming = shortEntry(MAIN_DECODER, tableBits, bits);
  do {
    const entry = completeEntry(MAIN_DECODER, tableBits, bits, upcoming);
    if (isOverrun(at)) return false;
    // Looked up as if this symbol were a literal, so it is ready even when the branch on that is mispredicted.
    // Two codewords are left from the last round, so it need not wait for the fetch either.
    upcoming = shortEntry(MAIN_DECODER, tableBits, bits << u64(entry));
    bits = peekAt(at) << u64(entry);
    at -= entryLength(entry);
    const symbol = entrySymbol(entry);
    if (symbol < LITERALS) {
      store<u8>(position++, symbol, PLAIN);
      continue;
    }
    if (symbol >= MAX_MAIN_SYMBOLS) return false;

    let length = (symbol & LONG_FIELD) + MIN_MATCH;
    if (length === LONG_FIELD + MIN_MATCH) {
      const more = decodeEntry(LENGTH_DECODER, LENGTH_TABLE_BITS, bits);
      length += entrySymbol(more);
      if (length > MAX_MATCH) return false;
      bits = peekAt(at) << u64(more);
      at -= entryLength(more);
    }

    const slot = (symbol - LITERALS) >> 3;
    const slotInfo = get32(SLOTS, slot);
    let extraBits = slotInfo & 0xff;
    let extra = topBits(bits, extraBits);
    if (isAligned && extraBits >= ALIGNED_BITS) {
      extraBits -= ALIGNED_BITS;
      const low = decodeEntry(ALIGNED_DECODER, SMALL_TABLE_BITS, bits << u64(extraBits));
      if (entrySymbol(low) >= ALIGNED_SYMBOLS) return false;
      extra = (extra & -ALIGNED_SYMBOLS) | entrySymbol(low);
      extraBits += entryLength(low);
    }
    at -= extraBits;
    upcoming = shortEntry(MAIN_DECODER, tableBits, bits << u64(extraBits));
    bits = peekAt(at);

    const distance = useDistance(slot, (slotInfo >> 8) + extra);
    if (u32(distance - 1) >= u32(position) || position + length > end) return false;
    copyMatch(PLAIN + position, distance, length);
    position += length;
  } while (position < end);
  seekToBit(at);
  return !isOverrun(at);
}

function decodeVerbatimBlock(start: i32, end: i32, tableBits: i32): bool {
  return decodeSymbols(start, end, tableBits, false);
}

function decodeAlignedBlock(start: i32, end: i32, tableBits: i32): bool {
  return decodeSymbols(start, end, tableBits, true);
}

/** After 1 to 16 bits of padding come the recent distances, the bytes, and a pad byte if their number is odd. */
function copyRawBlock(start: i32, size: i32, inputSize: i32): bool {
  const header = nextWordOffset();
  const data = header + 4 * RECENT_OFFSETS;
  if (data + size > inputSize) return false;
  memory.copy(RECENT, CODED + header, 4 * RECENT_OFFSETS);
  memory.copy(PLAIN + start, CODED + data, size);
  seekToByte(data + size + (size & 1));
  return true;
}

function decodeBlock(type: i32, start: i32, size: i32, inputSize: i32): bool {
  if (type === RAW_BLOCK) return copyRawBlock(start, size, inputSize);
  if (type !== VERBATIM_BLOCK && type !== ALIGNED_BLOCK) return false;
  const tableBits = tableBitsFor(size);
  if (!readCodes(type === ALIGNED_BLOCK, tableBits)) return false;
  if (type === ALIGNED_BLOCK) return decodeAlignedBlock(start, start + size, tableBits);
  return decodeVerbatimBlock(start, start + size, tableBits);
}

export function run(inputSize: i32, size: i32): i32 {
  startReading(inputSize);
  clear(MAIN_LENGTHS, MAX_MAIN_SYMBOLS);
  clear(LENGTH_LENGTHS, LENGTH_SYMBOLS);
  v128.store(RECENT, i32x4.splat(1));
  for (let position = 0; position < size; ) {
    const type = readBits(3);
    const blockSize = readBits(1) ? DEFAULT_BLOCK_SIZE : readBits(blockSizeBits);
    if (isOverrun(cursor) || blockSize === 0 || blockSize > size - position) return FAILED;
    if (!decodeBlock(type, position, blockSize, inputSize)) return FAILED;
    position += blockSize;
  }
  makeCallsRelative(size);
  return size;
}
