// Decoded items wait here and are copied in one go. In a large block most sources miss the cache, and only a loop
// that does little else has many of those misses in flight at once.
import { PLAIN, SLACK } from "../common/buffers";
import { copyMatch } from "../common/copy-match";
import { copyDelta } from "./delta";

/** The most items between two calls of `copyQueued`. */
export const QUEUE_SIZE = 8192;

// The parts of a match, by offset.
const POSITION = 0;
const SOURCE = 4;
/** Negated for a delta match. */
const LENGTH = 8;
const MATCH_SIZE = 12;
/** A source this near is in the cache already. */
const NEAR = 1 << 18;

/** A copy may overrun its end, so literals cannot be put in their places ahead of it. */
const LITERALS = memory.data(QUEUE_SIZE + SLACK, 16);
const MATCHES = memory.data(MATCH_SIZE * QUEUE_SIZE, 16);
const FAR_SOURCES = memory.data(4 * (QUEUE_SIZE + 1), 16);
/** Keeps the compiler from dropping loads that only warm the cache. */
const SINK = memory.data(4, 4);

let literalsEnd: usize = 0;
let matchesEnd: usize = 0;
let farEnd: usize = 0;

export function emptyQueue(): void {
  literalsEnd = LITERALS;
  matchesEnd = MATCHES;
  farEnd = FAR_SOURCES;
}

// @inline
export function queueLiteral(value: i32): void {
  store<u8>(literalsEnd++, value);
}

// @inline
function enqueue(position: i32, source: i32, length: i32): void {
  const match = matchesEnd;
  store<i32>(match, position, POSITION);
  store<i32>(match, source, SOURCE);
  store<i32>(match, length, LENGTH);
  matchesEnd = match + MATCH_SIZE;
}

// @inline
export function queueMatch(position: i32, distance: i32, length: i32): void {
  enqueue(position, distance, length);
  store<i32>(farEnd, position - distance);
  farEnd += usize(distance > NEAR) << 2;
}

// @inline
export function queueDelta(position: i32, source: i32, length: i32): void {
  enqueue(position, source, -length);
}

function warmSources(): void {
  let sum = 0;
  for (let at = FAR_SOURCES, end = farEnd; at < end; at += 4) {
    sum += load<u8>(load<i32>(at), PLAIN) + load<u8>(load<i32>(at), PLAIN + 31);
  }
  store<i32>(SINK, sum);
}

/** Fills the text from `start` to `end`, and gives the first literal that is left. */
// @inline
function copyLiterals(first: usize, start: i32, end: i32): usize {
  let done = 0;
  do {
    v128.store(start + done, v128.load(first + done), PLAIN);
    done += 16;
  } while (done < end - start);
  return first + (end - start);
}

/** Most matches are short and far, and two vectors for all of those spare a branch on the length. */
// @inline
function copyPlain(to: usize, distance: i32, length: i32): void {
  if (length <= min(distance, 32)) {
    const first = v128.load(to - distance);
    const second = v128.load(to - distance, 16);
    v128.store(to, first);
    v128.store(to, second, 16);
  } else {
    copyMatch(to, distance, length);
  }
}

/** The queued items must cover the text from `start` to `end`. */
export function copyQueued(start: i32, end: i32): void {
  warmSources();
  let literal = LITERALS;
  let filled = start;
  for (let match = MATCHES, last = matchesEnd; match < last; match += MATCH_SIZE) {
    const position = load<i32>(match, POSITION);
    const length = load<i32>(match, LENGTH);
    literal = copyLiterals(literal, filled, position);
    if (length > 0) copyPlain(PLAIN + position, load<i32>(match, SOURCE), length);
    else copyDelta(position, load<i32>(match, SOURCE), -length);
    filled = position + abs(length);
  }
  copyLiterals(literal, filled, end);
}
