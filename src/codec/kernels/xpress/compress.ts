// Parses a block for the format described in format.ts.
import { get8 } from "../common/arrays";
import { floorLog2 } from "../common/bits";
import { FAILED, PLAIN } from "../common/buffers";
import { CHAIN_ORDER, longerMatch, longestMatch, prepareChains } from "../matching/chain-finder";
import { padBlock } from "../matching/hash";
import { matchDistance, matchLength } from "../matching/match";
import { looksRandom } from "../matching/randomness";
import { addLiteral, addMatch, finishBlock, startBlock } from "./encoder";
import { MIN_MATCH, TABLE_SIZE } from "./format";

export { INPUT, INPUT_CAPACITY, OUTPUT } from "../common/compressor-exports";

/** From farther away, the shortest match costs more than its bytes do as literals. */
const FAR = 2048;
/** How much more the next position must gain to be worth a literal. */
const DELAY_BITS = 2;

let depth = 0;
/** A match shorter than this waits to see whether the next position has a better one. */
let lazyBelow = 0;

export function configure(_maxBlockSize: i32, level: i32): void {
  depth = level / 10 + (level * level) / 700;
  lazyBelow = level < 30 ? 0 : level / 3;
}

/** Roughly the bits that a match saves. */
// @inline
function gain(match: i32): i32 {
  return 4 * matchLength(match) - floorLog2(matchDistance(match));
}

function parse(size: i32): void {
  addLiteral(get8(PLAIN, 0));
  let position = 1;
  while (position < size) {
    let match = longestMatch(position, size - position, depth);
    if (matchLength(match) < MIN_MATCH + i32(matchDistance(match) > FAR)) {
      addLiteral(get8(PLAIN, position++));
      continue;
    }
    while (matchLength(match) < lazyBelow) {
      const later = longerMatch(position + 1, size - position - 1, depth >> 1, matchLength(match));
      if (matchLength(later) <= matchLength(match) || gain(later) <= gain(match) + DELAY_BITS) break;
      addLiteral(get8(PLAIN, position++));
      match = later;
    }
    addMatch(matchDistance(match), matchLength(match));
    position += matchLength(match);
  }
}

export function run(size: i32, room: i32): i32 {
  if (room < TABLE_SIZE + 4 || (room <= size && looksRandom(size))) return FAILED;
  padBlock(size);
  prepareChains(size, CHAIN_ORDER);
  startBlock();
  parse(size);
  return finishBlock();
}
