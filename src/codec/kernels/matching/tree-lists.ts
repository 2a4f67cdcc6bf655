// What tree-finder.ts knows about a position: matches in rising length, each the nearest found of its length.
// A list fills one cache line, and only the latest positions have one.
import { get8, get32, set8, set32 } from "../common/arrays";

export const LISTED_POSITIONS = 16384;
/** Lengths are kept in bytes. */
export const MAX_LISTED_LENGTH = 255;
const CAPACITY = 11;

// The parts of a list, by offset. Each array has one spare place, which takes the candidates that are no better.
const DISTANCES = 0;
const LENGTHS = DISTANCES + 4 * (CAPACITY + 1);
const COUNT = LENGTHS + CAPACITY + 1;
const LONGEST = COUNT + 1;
export const LIST_SIZE = 64;

let lists: usize = 0;

export function placeLists(address: usize): void {
  lists = address;
}

// @inline
export function listAt(position: i32): usize {
  return lists + (position & (LISTED_POSITIONS - 1)) * LIST_SIZE;
}

// @inline
export function emptyList(list: usize): void {
  store<u8>(list, 0, COUNT);
  store<u8>(list, 1, LONGEST);
}

/** Keeps a match if it is the longest so far. In a full list it replaces the last. */
// @inline
export function offer(list: usize, distance: i32, length: i32): void {
  const count = listCount(list);
  const longest = listLongest(list);
  const isLonger = i32(length > longest);
  const free = count - i32(count === CAPACITY);
  const place = CAPACITY + ((free - CAPACITY) & -isLonger);
  set32(list + DISTANCES, place, distance);
  set8(list + LENGTHS, place, length);
  store<u8>(list, count + (isLonger & i32(count !== CAPACITY)), COUNT);
  store<u8>(list, max(length, longest), LONGEST);
}

// @inline
export function listCount(list: usize): i32 {
  return load<u8>(list, COUNT);
}

/** 1 for an empty list. */
// @inline
export function listLongest(list: usize): i32 {
  return load<u8>(list, LONGEST);
}

// @inline
export function listedLength(list: usize, index: i32): i32 {
  return get8(list + LENGTHS, index);
}

// @inline
export function listedDistance(list: usize, index: i32): i32 {
  return get32(list + DISTANCES, index);
}

/** The distance of the first match with at least this length. There must be one. */
// @inline
export function distanceFor(list: usize, length: i32): i32 {
  const longEnough = i8x16.ge_u(v128.load(list, LENGTHS), i8x16.splat(i8(length)));
  return listedDistance(list, ctz(i8x16.bitmask(longEnough)));
}
