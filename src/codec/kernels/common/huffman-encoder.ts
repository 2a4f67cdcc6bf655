// Builds length-limited Huffman codes. A small block needs as many codes as a large one, so every step here
// takes time in proportion to the symbols in use, not to the alphabet.
import { add32, clear, get8, get16, get32, set8, set16, set32 } from "./arrays";
import { LENGTH_COUNTS, MAX_CODEWORD, MAX_SYMBOLS, surveyLengths, USED_SYMBOLS } from "./huffman";

// A leaf is a count above a symbol, so that leaves sort as plain integers.
const SYMBOL_BITS = 10;
const UNSORTED = memory.data(4 * MAX_SYMBOLS, 16);
const LEAVES = memory.data(4 * MAX_SYMBOLS + 16, 16);
const BUCKETS = memory.data(4 * MAX_SYMBOLS + 64, 16);

// The tree's inner nodes, in the order they are made.
const WEIGHTS = memory.data(4 * MAX_SYMBOLS + 16, 16);
const PARENTS = memory.data(2 * MAX_SYMBOLS + 16, 16);
const LEAVES_AT_DEPTH = memory.data(4 * 20, 16);
const NEXT_CODEWORD = memory.data(4 * 20, 16);

function gatherLeaves(counts: usize, symbols: i32): i32 {
  let used = 0;
  for (let base = 0; base < symbols; base += 16) {
    const at = counts + (base << 2);
    const low = i16x8.narrow_i32x4_s(v128.load(at), v128.load(at, 16));
    const high = i16x8.narrow_i32x4_s(v128.load(at, 32), v128.load(at, 48));
    let mask = i8x16.bitmask(i8x16.gt_s(i8x16.narrow_i16x8_s(low, high), i8x16.splat(0)));
    if (symbols - base < 16) mask &= (1 << (symbols - base)) - 1;
    for (; mask !== 0; mask &= mask - 1) {
      const symbol = base + ctz(mask);
      set32(UNSORTED, used++, (get32(counts, symbol) << SYMBOL_BITS) | symbol);
    }
  }
  return used;
}

/** Most counts are small and get a bucket each. The few large ones share the last, and are sorted by insertion. */
function sortLeaves(used: i32): void {
  const last = used + 8;
  clear(BUCKETS, (last + 1) << 2);
  for (let i = 0; i < used; i++) add32(BUCKETS, min(get32(UNSORTED, i) >> SYMBOL_BITS, last), 1);
  let firstLarge = 0;
  for (let bucket = 1; bucket < last; bucket++) {
    const size = get32(BUCKETS, bucket);
    set32(BUCKETS, bucket, firstLarge);
    firstLarge += size;
  }
  set32(BUCKETS, last, firstLarge);
  for (let i = 0; i < used; i++) {
    const leaf = get32(UNSORTED, i);
    set32(LEAVES, add32(BUCKETS, min(leaf >> SYMBOL_BITS, last), 1), leaf);
  }
  for (let i = firstLarge + 1; i < used; i++) {
    const leaf = get32(LEAVES, i);
    let place = i;
    for (; place > firstLarge && get32(LEAVES, place - 1) > leaf; place--) {
      set32(LEAVES, place, get32(LEAVES, place - 1));
    }
    set32(LEAVES, place, leaf);
  }
}

/** Nodes are made in rising weight, so the lightest tree always heads either the leaves or the nodes. */
function buildTree(used: i32): void {
  set32(LEAVES, used, i32.MAX_VALUE);
  set32(LEAVES, used + 1, i32.MAX_VALUE);
  let leaf = 0;
  let node = 0;
  for (let made = 0; made < used - 1; made++) {
    set32(WEIGHTS, made, i32.MAX_VALUE);
    set32(WEIGHTS, made + 1, i32.MAX_VALUE);
    const firstLeaf = get32(LEAVES, leaf) >> SYMBOL_BITS;
    const secondLeaf = get32(LEAVES, leaf + 1) >> SYMBOL_BITS;
    const firstNode = get32(WEIGHTS, node);
    const secondNode = get32(WEIGHTS, node + 1);
    // Both children are picked at once. A tie goes to the leaf, as LZMS requires.
    const nodesTaken = i32(firstNode < secondLeaf) + i32(secondNode < firstLeaf);
    set32(WEIGHTS, made, min(firstLeaf, secondNode) + min(secondLeaf, firstNode));
    // Written either way, to save a branch: a node's true parent is the last to write.
    set16(PARENTS, node, made);
    set16(PARENTS, node + 1, made);
    node += nodesTaken;
    leaf += 2 - nodesTaken;
  }
}

/** Walks down from the root. Each node turns a leaf into two deeper ones; at the limit it splits a shallower leaf. */
function countDepths(used: i32, maxLength: i32): void {
  clear(LEAVES_AT_DEPTH, 4 * 20);
  set32(LEAVES_AT_DEPTH, 1, 2);
  // Earlier nodes have earlier parents, so each level is a run of nodes.
  let level = used - 2;
  for (let depth = 1; depth < maxLength && level > 0; depth++) {
    const above = level;
    while (level > 0 && get16(PARENTS, level - 1) >= above) level--;
    splitLeaves(depth, above - level);
  }
  for (; level > 0; level--) {
    let depth = maxLength - 1;
    while (get32(LEAVES_AT_DEPTH, depth) === 0) depth--;
    splitLeaves(depth, 1);
  }
}

// @inline
function splitLeaves(depth: i32, count: i32): void {
  add32(LEAVES_AT_DEPTH, depth, -count);
  add32(LEAVES_AT_DEPTH, depth + 1, 2 * count);
}

/**
 * Fills `lengths`, padded with zeros to a whole vector, from 32-bit `counts`.
 * Gives the bits that the counted symbols take in that code.
 */
export function buildLengths(counts: usize, symbols: i32, maxLength: i32, lengths: usize): i32 {
  clear(lengths, symbols);
  let used = gatherLeaves(counts, symbols);
  if (used === 0) {
    // Some readers refuse an empty code even if no symbol of it is ever read.
    set8(lengths, 0, 1);
    set8(lengths, 1, 1);
    return 0;
  }
  if (used === 1) {
    // Windows takes only complete codes, so a lone symbol gets a partner.
    const leaf = get32(UNSORTED, 0);
    const symbol = leaf & ((1 << SYMBOL_BITS) - 1);
    set8(lengths, symbol, 1);
    set8(lengths, i32(symbol === 0), 1);
    return leaf >> SYMBOL_BITS;
  }
  sortLeaves(used);
  buildTree(used);
  countDepths(used, maxLength);

  let bits = 0;
  for (let length = 1; used > 0; length++) {
    for (let left = get32(LEAVES_AT_DEPTH, length); left > 0; left--) {
      const leaf = get32(LEAVES, --used);
      set8(lengths, leaf & ((1 << SYMBOL_BITS) - 1), length);
      bits += (leaf >> SYMBOL_BITS) * length;
    }
  }
  return bits;
}

/** Sets `codes[symbol]` for each used symbol; `codeword` and `codeLength` take such a code apart. */
export function buildCodes(lengths: usize, symbols: i32, codes: usize): void {
  const used = surveyLengths(lengths, symbols);
  let first = 0;
  for (let length = 1; length <= MAX_CODEWORD; length++) {
    set32(NEXT_CODEWORD, length, first);
    first = (first + get32(LENGTH_COUNTS, length)) << 1;
  }
  for (let i = 0; i < used; i++) {
    const symbol = get16(USED_SYMBOLS, i);
    const length = get8(lengths, symbol);
    set32(codes, symbol, (add32(NEXT_CODEWORD, length, 1) << 8) | length);
  }
}

// @inline
export function codeword(code: i32): u64 {
  return u64(u32(code) >>> 8);
}

// @inline
export function codeLength(code: i32): i32 {
  return code & 0xff;
}
