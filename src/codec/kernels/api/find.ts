// Parses a stream with one of the finders, and hands the matches to JavaScript.
import { get8 } from "../common/arrays";
import { PLAIN } from "../common/buffers";
import { layoutEnd, startLayout } from "../common/layout";
import { matchDistance, matchLength, sharedLength } from "../matching/match";
import { append, layOutWindow, matchAt, PIECE_SIZE, restartWindow, setDepth, textEnd } from "./window";

// The finders, as match-finders.ts numbers them.
const FAST = 0;
const BINARY_TREE = 2;

/** A match is three 32-bit numbers: where in the piece it starts, its length and its distance. */
const MATCH_SIZE = 12;
const SHORTEST_MATCH = 3;

export const INPUT = memory.data(PIECE_SIZE, 16);
export const INPUT_CAPACITY = PIECE_SIZE;
export const OUTPUT = memory.data(MATCH_SIZE * (PIECE_SIZE / SHORTEST_MATCH), 16);

let isLazy = false;
let minLength = 0;
let maxLength = 0;

export function configure(maxDistance: i32, finder: i32): usize {
  isLazy = finder !== FAST;
  startLayout(0);
  layOutWindow(maxDistance, finder === BINARY_TREE);
  return layoutEnd();
}

export function setLimits(shortest: i32, longest: i32, depth: i32): void {
  minLength = shortest;
  maxLength = longest;
  setDepth(depth);
}

export function reset(): void {
  restartWindow(0);
}

/** Moves a match's start back over equal bytes, which the finder may have missed, but not before `first`. */
function earliestStart(position: i32, distance: i32, first: i32): i32 {
  let start = position;
  while (start > max(first, distance + 1) && get8(PLAIN, start - 1) === get8(PLAIN, start - 1 - distance)) start--;
  return start;
}

/** Gives the size of the matches at OUTPUT. */
export function run(size: i32, _room: i32): i32 {
  append(INPUT, size);
  const pieceStart = textEnd - size;
  let next = OUTPUT;
  let firstUnmatched = pieceStart;
  for (let position = pieceStart; position < textEnd; ) {
    let match = matchAt(position++);
    if (matchLength(match) < minLength) continue;
    for (; isLazy && matchLength(match) < maxLength && position < textEnd; position++) {
      const later = matchAt(position);
      if (matchLength(later) <= matchLength(match)) break;
      match = later;
    }
    const distance = matchDistance(match);
    const start = earliestStart(position - 1, distance, max(firstUnmatched, position + 1 - maxLength));
    const length = sharedLength(start, start - distance, min(textEnd - start, maxLength));
    store<i32>(next, start - pieceStart);
    store<i32>(next, length, 4);
    store<i32>(next, distance, 8);
    next += MATCH_SIZE;
    firstUnmatched = start + length;
    position = firstUnmatched;
  }
  return i32(next - OUTPUT);
}
