// Lists the matches at every position with binary trees. Positions whose next few bytes hash alike share a tree,
// sorted by the text that follows them, with the newest at the root. A new position becomes the root by splitting
// the tree along the path to its own place, and that path passes the nearest match of each length.
//
// In a large window nearly every step misses the cache, and each depends on the last. But different trees are
// independent, so many descents advance in turn, and their misses overlap.
import { get32, set32 } from "../common/arrays";
import { floorLog2 } from "../common/bits";
import { PLAIN } from "../common/buffers";
import { reserve } from "../common/layout";
import { hashMultiplier } from "./hash";
import { sharedLongLength } from "./match";
import { emptyList, LIST_SIZE, LISTED_POSITIONS, listAt, offer, placeLists } from "./tree-lists";

/** The most positions for one call of `listBatch`. The lists of a few thousand before them stay valid. */
export const BATCH_SIZE = LISTED_POSITIONS - 4096;

/** How many bytes choose the tree. Shorter matches come from one probe for each length. */
const TREE_ORDER = 5;
const PROBES = TREE_ORDER - 2;
const MAX_ROOT_BITS = 22;
const MAX_PROBE_BITS = 18;

// The parts of a descent, by offset.
const POSITION = 0;
const CANDIDATE = 4;
/** Where to hang the next candidate that sorts after the position, and then the next that sorts before it. */
const HOOKS = 8;
const STEPS_LEFT = 16;
const DESCENT_SIZE = 32;
const MAX_DESCENTS = 48;
const DESCENTS = memory.data(DESCENT_SIZE * MAX_DESCENTS, 64);

/** For each position of the batch, the next one in the same tree, which must wait for it. */
let followers: usize = 0;
/** For each tree that the batch adds to, its first new position and its old root. */
let openings: usize = 0;
let probes: usize = 0;
let roots: usize = 0;
/** Each position's subtrees: what sorts before it, then what sorts after. Position 0 stands for none. */
let nodes: usize = 0;
let nodeMask = 0;
let rootBits = 0;
let probeBits = 0;

let reach = 0;
let depth = 0;
let niceLength = 0;
/** Keeps the compiler from dropping loads that only warm the cache. */
const SINK = memory.data(4, 4);

/** Small texts get small tables, since clearing them would otherwise cost more than filling them. */
function sizeTables(positions: i32): void {
  rootBits = min(floorLog2(positions | 256), MAX_ROOT_BITS);
  probeBits = min(rootBits, MAX_PROBE_BITS);
}

/** For a text of up to `maxSize` bytes, in which no match starts more than `maxDistance` back. */
export function layOutTrees(maxSize: i32, maxDistance: i32): void {
  reach = maxDistance;
  // Nodes are reused in a ring, which must outlast the reach of a batch's first position.
  nodeMask = (2 << floorLog2(maxDistance + BATCH_SIZE)) - 1;
  sizeTables(maxSize);
  placeLists(reserve(min(maxSize, LISTED_POSITIONS) * LIST_SIZE));
  followers = reserve(4 * BATCH_SIZE);
  openings = reserve(8 * BATCH_SIZE);
  probes = reserve((4 * PROBES) << probeBits);
  roots = reserve(4 << rootBits);
  nodes = reserve(usize(min(maxSize, nodeMask + 1)) << 3);
}

/** A descent ends after `steps` candidates, or at a match of `nice` bytes, up to MAX_LISTED_LENGTH. */
export function setTreeEffort(steps: i32, nice: i32): void {
  depth = steps;
  niceLength = nice;
}

export function resetTrees(size: i32): void {
  sizeTables(size);
  memory.fill(probes, 0, (4 * PROBES) << probeBits);
  memory.fill(roots, 0, 4 << rootBits);
}

/** Puts `position` in the table under its first `order` bytes, and gives the position that was there. */
// @inline
function exchange(table: usize, bits: i32, order: i32, position: i32): i32 {
  const hash = i32((load<u64>(position, PLAIN) * hashMultiplier(order)) >> u64(64 - bits));
  const earlier = get32(table, hash);
  set32(table, hash, position);
  return earlier;
}

// @inline
function isLive(position: i32, candidate: i32): bool {
  return candidate > max(position - reach - 1, 0);
}

// @inline
function probe(list: usize, order: i32, position: i32, limit: i32): void {
  const candidate = exchange(probes + ((order - 2) << (probeBits + 2)), probeBits, order, position);
  const length = min(i32(ctz(load<u64>(position, PLAIN) ^ load<u64>(candidate, PLAIN))) >> 3, limit);
  // The tree will bring up a longer match again, and measure all of it.
  offer(list, position - candidate, length & -(i32(length < TREE_ORDER) & i32(isLive(position, candidate))));
}

function listShortMatches(start: i32, end: i32, textEnd: i32): void {
  for (let position = start; position < end; position++) {
    const list = listAt(position);
    const limit = textEnd - position;
    emptyList(list);
    probe(list, 2, position, limit);
    probe(list, 3, position, limit);
    probe(list, 4, position, limit);
  }
}

/** Fills `followers` and `openings`, and gives the end of the openings. */
function groupByTree(start: i32, end: i32): usize {
  let opening = openings;
  for (let position = start; position < end; position++) {
    const root = exchange(roots, rootBits, TREE_ORDER, position);
    const isFirst = root < start;
    set32(followers, select(position, root, isFirst) - start, position);
    set32(followers, position - start, 0);
    store<i32>(opening, position);
    store<i32>(opening, root, 4);
    opening += usize(isFirst) << 3;
  }
  return opening;
}

// @inline
function nodeOf(position: i32): usize {
  return nodes + (usize(position & nodeMask) << 3);
}

// @inline
function begin(descent: usize, position: i32, root: i32): void {
  store<i32>(descent, position, POSITION);
  store<i32>(descent, root, CANDIDATE);
  store<usize>(descent, nodeOf(position) + 4, HOOKS);
  store<usize>(descent, nodeOf(position), HOOKS + 4);
  store<i32>(descent, depth, STEPS_LEFT);
}

// @inline
function finish(descent: usize, before: i32, after: i32): void {
  store<i32>(load<usize>(descent, HOOKS), after);
  store<i32>(load<usize>(descent, HOOKS + 4), before);
}

/** Visits one candidate, and tells whether the descent goes on. */
// @inline
function advance(descent: usize, textEnd: i32): bool {
  const position = load<i32>(descent, POSITION);
  const candidate = load<i32>(descent, CANDIDATE);
  if (isLive(position, candidate)) {
    const limit = min(textEnd - position, niceLength);
    const length = sharedLongLength(position, candidate, limit);
    const node = nodeOf(candidate);
    offer(listAt(position), position - candidate, length);
    if (length === limit) {
      // As far as the tree can tell the two are equal, so the newer takes the older one's place.
      finish(descent, load<i32>(node), load<i32>(node, 4));
      return false;
    }
    const side = usize(load<u8>(candidate + length, PLAIN) < load<u8>(position + length, PLAIN)) << 2;
    const next = load<i32>(node + side);
    const stepsLeft = load<i32>(descent, STEPS_LEFT) - 1;
    store<i32>(load<usize>(descent + side, HOOKS), candidate);
    store<usize>(descent + side, node + side, HOOKS);
    store<i32>(descent, next, CANDIDATE);
    store<i32>(descent, stepsLeft, STEPS_LEFT);
    if (next !== 0 && stepsLeft !== 0) return true;
  }
  finish(descent, 0, 0);
  return false;
}

/** WebAssembly has no prefetch, but a loop of nothing but loads keeps as many misses in flight. */
// @inline
function warmCandidates(end: usize): void {
  let sum = 0;
  for (let descent = DESCENTS; descent < end; descent += DESCENT_SIZE) {
    const candidate = load<i32>(descent, CANDIDATE);
    sum += load<i32>(nodeOf(candidate)) + load<u8>(candidate, PLAIN) + load<u8>(candidate, PLAIN + 31);
  }
  store<i32>(SINK, sum);
}

function descendAll(start: i32, lastOpening: usize, textEnd: i32): void {
  let opening = openings;
  let end = DESCENTS;
  do {
    for (; end < DESCENTS + DESCENT_SIZE * MAX_DESCENTS && opening < lastOpening; opening += 8) {
      begin(end, load<i32>(opening), load<i32>(opening, 4));
      end += DESCENT_SIZE;
    }
    warmCandidates(end);
    for (let descent = end - DESCENT_SIZE; descent >= DESCENTS; descent -= DESCENT_SIZE) {
      if (advance(descent, textEnd)) continue;
      const position = load<i32>(descent, POSITION);
      const follower = get32(followers, position - start);
      if (follower !== 0) {
        begin(descent, follower, position);
      } else {
        end -= DESCENT_SIZE;
        v128.store(descent, v128.load(end));
        v128.store(descent, v128.load(end, 16), 16);
      }
    }
  } while (end > DESCENTS || opening < lastOpening);
}

/** Adds the positions from `start`, which is not 0, to before `end`, and fills their lists. */
export function listBatch(start: i32, end: i32, textEnd: i32): void {
  listShortMatches(start, end, textEnd);
  descendAll(start, groupByTree(start, end), textEnd);
}
