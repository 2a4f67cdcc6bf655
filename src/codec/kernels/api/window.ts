// The text and index of a finder that JavaScript drives block by block. Text is appended until the buffer is full.
// Then the part still in reach moves to the front and is indexed anew, which costs at most as much again.
// Position 0 stands for "none" in the indexes, so the text starts at 1.
import { PLAIN } from "../common/buffers";
import { CHAIN, LINKS_3, longestMatchAfter } from "../matching/chain-finder";
import { padBlock } from "../matching/hash";
import { clearHeads, extendLinks, HEADS_SIZE } from "../matching/links";
import { makeMatch } from "../matching/match";
import { BATCH_SIZE, layOutTrees, listBatch, resetTrees, setTreeEffort } from "../matching/tree-finder";
import { listAt, listCount, listedDistance, listLongest } from "../matching/tree-lists";

/** The most text that is appended at once. */
export const PIECE_SIZE = 1 << 18;
/** Candidates are compared this far. */
const NICE_LENGTH = 255;
const CHAIN_ORDER = 4;

const HEADS_3 = memory.data(HEADS_SIZE, 64);
const CHAIN_HEADS = memory.data(HEADS_SIZE, 64);

let usesTrees = false;
let maxDistance = 0;
let depth = 0;
let hashBits = 0;
let indexed = 0;
export let textEnd = 0;

function capacity(): i32 {
  return 1 + 2 * maxDistance + PIECE_SIZE;
}

export function layOutWindow(distance: i32, trees: bool): void {
  maxDistance = distance;
  usesTrees = trees;
  if (trees) layOutTrees(capacity(), distance);
}

export function setDepth(candidates: i32): void {
  depth = candidates;
  setTreeEffort(candidates, NICE_LENGTH);
}

/** Forgets all but the last `kept` bytes. */
export function restartWindow(kept: i32): void {
  memory.copy(PLAIN + 1, PLAIN + textEnd - kept, kept);
  textEnd = 1 + kept;
  indexed = 1;
  if (usesTrees) {
    resetTrees(maxDistance);
  } else {
    hashBits = clearHeads(HEADS_3, maxDistance >> 2);
    clearHeads(CHAIN_HEADS, maxDistance >> 2);
  }
}

export function append(text: usize, size: i32): void {
  if (textEnd + size > capacity()) restartWindow(maxDistance);
  memory.copy(PLAIN + textEnd, text, size);
  textEnd += size;
  padBlock(textEnd);
}

function indexBatch(): void {
  const end = min(indexed + BATCH_SIZE, textEnd);
  if (usesTrees) {
    listBatch(indexed, end, textEnd);
  } else {
    extendLinks(LINKS_3, HEADS_3, hashBits, 3, indexed, end);
    extendLinks(CHAIN, CHAIN_HEADS, hashBits, CHAIN_ORDER, indexed, end);
  }
  indexed = end;
}

/** The longest match in reach, cut to NICE_LENGTH. Positions must be asked for in rising order. */
export function matchAt(position: i32): i32 {
  while (indexed <= position) indexBatch();
  if (!usesTrees) {
    return longestMatchAfter(max(position - maxDistance - 1, 0), position, min(textEnd - position, NICE_LENGTH), depth);
  }
  const list = listAt(position);
  return listCount(list) === 0 ? 0 : makeMatch(listedDistance(list, listCount(list) - 1), listLongest(list));
}
