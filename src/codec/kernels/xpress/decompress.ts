// Decodes the format described in format.ts.
import { swapWords, topBits } from "../common/bits";
import { CODED, FAILED, PLAIN } from "../common/buffers";
import { copyMatch } from "../common/copy-match";
import {
  buildDecoder,
  completeEntry,
  DECODER_SIZE,
  entryLength,
  entrySymbol,
  shortEntry,
  tableBitsFor,
} from "../common/huffman-decoder";
import { LITERALS, LONG_BYTE, LONG_FIELD, MIN_MATCH, SYMBOLS, TABLE_SIZE } from "./format";

export { INPUT, INPUT_CAPACITY, OUTPUT } from "../common/decompressor-exports";

const LENGTHS = memory.data(SYMBOLS, 16);
const DECODER = memory.data(DECODER_SIZE, 16);

/** False if there is no codeword at all. */
function unpackLengths(): bool {
  let any = i8x16.splat(0);
  for (let at = 0; at < TABLE_SIZE; at += 8) {
    const pairs = v128.load8x8_u(at, CODED);
    v128.store(at << 1, v128.and(v128.or(pairs, i16x8.shl(pairs, 4)), i8x16.splat(15)), LENGTHS);
    any = v128.or(any, pairs);
  }
  return v128.any_true(any);
}

// Reading past the input is harmless and is noticed at the end: no byte of output takes more than two of input,
// and CODED has room for that.
function decodeSymbols(inputSize: i32, size: i32, tableBits: i32): bool {
  let next = TABLE_SIZE + 6;
  let bits = swapWords(load<u64>(CODED + TABLE_SIZE));
  let count = 48;
  let position = 0;
  let upcoming = shortEntry(DECODER, tableBits, bits);
  do {
    const entry = completeEntry(DECODER, tableBits, bits, upcoming);
    bits |= swapWords(load<u64>(next, CODED)) >> u64(count);
    next += ((63 - count) >> 4) << 1;
    bits <<= u64(entry);
    count = (count | 48) - entryLength(entry);
    // Looked up as if this symbol were a literal, so it is ready even when the branch on that is mispredicted.
    upcoming = shortEntry(DECODER, tableBits, bits);
    const symbol = entrySymbol(entry);
    if (symbol < LITERALS) {
      store<u8>(position++, symbol, PLAIN);
      continue;
    }

    let length = symbol & 15;
    if (length === LONG_FIELD) {
      // Give back the words that the format's own decoder would not have read yet.
      next -= ((count >> 4) - 1) << 1;
      count = 16 + (count & 15);
      const more = i32(load<u8>(next++, CODED));
      length += more;
      if (more === LONG_BYTE) {
        length = load<u16>(next, CODED);
        next += 2;
        if (length < LONG_FIELD) return false;
      }
      bits = (bits & ~(u64.MAX_VALUE >> u64(count))) | (swapWords(load<u64>(next, CODED)) >> u64(count));
      next += 4;
      count += 32;
    }
    length += MIN_MATCH;
    const distanceBits = (symbol >> 4) & 15;
    const distance = (1 << distanceBits) | topBits(bits, distanceBits);
    bits <<= u64(distanceBits);
    count -= distanceBits;
    upcoming = shortEntry(DECODER, tableBits, bits);
    if (distance > position || position + length > size) return false;
    copyMatch(PLAIN + position, distance, length);
    position += length;
  } while (position < size);
  return next - ((count >> 4) << 1) <= inputSize;
}

export function run(inputSize: i32, size: i32): i32 {
  const tableBits = tableBitsFor(size);
  if (inputSize < TABLE_SIZE || !unpackLengths() || !buildDecoder(DECODER, tableBits, LENGTHS, SYMBOLS)) return FAILED;
  return decodeSymbols(inputSize, size, tableBits) ? size : FAILED;
}
