// Compresses a unit to the format described in format.ts.
import { get8, get32, set32 } from "../common/arrays";
import { CODED, FAILED, PLAIN } from "../common/buffers";
import { longestMatch, prepareChains } from "../matching/chain-finder";
import { padBlock } from "../matching/hash";
import { makeMatch, matchDistance, matchLength, sharedLength } from "../matching/match";
import { looksRandom } from "../matching/randomness";
import { CHUNK_SIZE, COMPRESSED, HEADER_SIZE, lengthBitsAt, MIN_MATCH, SIGNATURE } from "./format";

export { INPUT, INPUT_CAPACITY, OUTPUT } from "../common/compressor-exports";

// With their flags.
const LITERAL_BITS = 9;
const MATCH_BITS = 17;

/** For each position: the match to take there, or one too short to code, and the bits from there to the end. */
const CHOICES = memory.data(4 * CHUNK_SIZE, 16);
const BITS_TO_END = memory.data(4 * (CHUNK_SIZE + 1), 16);

let depth = 0;

export function configure(_maxBlockSize: i32, level: i32): void {
  depth = (level * level) / 80;
}

/** If the longest match at the next position reaches back to this one, nothing here can be longer. */
// @inline
function longestBefore(next: i32, position: i32, limit: i32): i32 {
  const distance = matchDistance(next);
  const reachesBack =
    matchLength(next) >= MIN_MATCH &&
    distance <= position &&
    get8(PLAIN, position) === get8(PLAIN, position - distance);
  if (reachesBack) return makeMatch(distance, sharedLength(position, position - distance, limit));
  return longestMatch(position, limit, depth);
}

/**
 * Works back from the end, and gives the size of the chunk's body. The rest of a chunk hardly ever costs more for
 * starting later, so a match is tried only at its full length and one byte less.
 */
function chooseTokens(size: i32): i32 {
  let bits = 0;
  let match = 0;
  set32(BITS_TO_END, size, 0);
  for (let position = size - 1; position > 0; position--) {
    const limit = min(size - position, (1 << lengthBitsAt(position)) - 1 + MIN_MATCH);
    match = longestBefore(match, position, limit);
    const full = matchLength(match);
    const shorter = max(full - 1, MIN_MATCH);
    const length = select(shorter, full, full > shorter && bitsFrom(position + shorter) < bitsFrom(position + full));
    const withMatch = select(MATCH_BITS + bitsFrom(position + length), i32.MAX_VALUE, length >= MIN_MATCH);
    bits += LITERAL_BITS;
    set32(CHOICES, position, select(makeMatch(matchDistance(match), length), 0, withMatch <= bits));
    bits = min(bits, withMatch);
    set32(BITS_TO_END, position, bits);
  }
  set32(CHOICES, 0, 0);
  return (bits + LITERAL_BITS + 7) >> 3;
}

// @inline
function bitsFrom(position: i32): i32 {
  return get32(BITS_TO_END, position);
}

function writeTokens(body: usize, size: i32): void {
  let to = body;
  for (let position = 0; position < size; ) {
    const flagByte = to++;
    let flags = 0;
    for (let token = 0; token < 8 && position < size; token++) {
      const match = get32(CHOICES, position);
      const isMatch = i32(match !== 0);
      const coded = ((matchDistance(match) - 1) << lengthBitsAt(position)) | (matchLength(match) - MIN_MATCH);
      store<u16>(to, select(coded, get8(PLAIN, position), isMatch));
      to += 1 + isMatch;
      flags |= isMatch << token;
      position += max(matchLength(match), 1);
    }
    store<u8>(flagByte, flags);
  }
}

/** Codes the first `size` bytes of PLAIN at `to`, and gives the size with the header. */
function compressChunk(to: usize, size: i32): i32 {
  prepareChains(size, MIN_MATCH);
  const bodySize = chooseTokens(size);
  if (bodySize < CHUNK_SIZE) {
    store<u16>(to, COMPRESSED | SIGNATURE | (bodySize - 1));
    writeTokens(to + HEADER_SIZE, size);
    return HEADER_SIZE + bodySize;
  }
  // NTFS drivers take a raw chunk only at full size.
  store<u16>(to, SIGNATURE | (CHUNK_SIZE - 1));
  memory.copy(to + HEADER_SIZE, PLAIN, size);
  memory.fill(to + HEADER_SIZE + size, 0, CHUNK_SIZE - size);
  return HEADER_SIZE + CHUNK_SIZE;
}

export function run(size: i32, room: i32): i32 {
  if (room <= size && looksRandom(size)) return FAILED;
  let written = 0;
  for (let start = 0; start < size && written <= room; start += CHUNK_SIZE) {
    // The finder searches back to position 0, so each chunk in turn is moved there.
    const chunkSize = min(size - start, CHUNK_SIZE);
    memory.copy(PLAIN, PLAIN + start, chunkSize);
    if (start + chunkSize === size) padBlock(chunkSize);
    written += compressChunk(CODED + written, chunkSize);
  }
  return written;
}
