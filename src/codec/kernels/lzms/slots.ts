// A length or distance is a Huffman symbol for its slot, and then plain bits for its place in the slot.
import { get8, get16, get32, set8, set16, set32 } from "../common/arrays";
import { floorLog2 } from "../common/bits";

export const LENGTH_SLOTS = 54;
const MAX_DISTANCE_SLOTS = 799;

// How many slots there are with 0, 1, 2 and so on plain bits. One last slot has 30.
const LENGTH_RUNS = memory.data<u8>([26, 4, 6, 4, 5, 2, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 1]);
const DISTANCE_RUNS = memory.data<u8>([8, 0, 9, 7, 10, 15, 15, 20, 20, 30, 33, 40, 42, 45, 60, 73, 80, 85, 95, 105, 6]);
const LAST_SLOT_BITS = 30;

// A value's cell is its top eight bits and their place. No slot is narrower than the cells it meets.
const CELL_BITS = 7;
const CELLS = (32 - CELL_BITS) << CELL_BITS;

// The parts of a scale, by offset.
const BASES = 0;
const WIDTHS = BASES + 4 * (MAX_DISTANCE_SLOTS + 1);
/** The slot of each cell's lowest value. */
const CELL_SLOTS = WIDTHS + MAX_DISTANCE_SLOTS + 1;
const SCALE_SIZE = CELL_SLOTS + 2 * CELLS;

export const LENGTH_SCALE = memory.data(SCALE_SIZE, 16);
export const DISTANCE_SCALE = memory.data(SCALE_SIZE, 16);

// @inline
export function slotBase(scale: usize, slot: i32): i32 {
  return get32(scale + BASES, slot);
}

// @inline
export function slotBits(scale: usize, slot: i32): i32 {
  return get8(scale + WIDTHS, slot);
}

// @inline
export function slotOf(scale: usize, value: i32): i32 {
  const shift = floorLog2(value | (1 << CELL_BITS)) - CELL_BITS;
  const slot = get16(scale + CELL_SLOTS, (shift << CELL_BITS) + (value >> shift));
  return slot + i32(value >= slotBase(scale, slot + 1));
}

/** A block's distance codes have only the slots that it can use. A code needs two symbols to be complete. */
export function distanceSlotsFor(blockSize: i32): i32 {
  return slotOf(DISTANCE_SCALE, max(blockSize - 1, 2)) + 1;
}

function buildScale(scale: usize, runs: usize, slots: i32): void {
  let slot = 0;
  for (let bits = 0; slot < slots - 1; bits++) {
    for (let left = get8(runs, bits); left > 0; left--) set8(scale + WIDTHS, slot++, bits);
  }
  set8(scale + WIDTHS, slot, LAST_SLOT_BITS);
  set32(scale + BASES, 0, 1);
  for (let i = 0; i < slots; i++) set32(scale + BASES, i + 1, slotBase(scale, i) + (1 << slotBits(scale, i)));

  slot = 0;
  for (let cell = 0; cell < CELLS; cell++) {
    const shift = max((cell >> CELL_BITS) - 1, 0);
    const lowest = (cell - (shift << CELL_BITS)) << shift;
    while (slot < slots - 1 && lowest >= slotBase(scale, slot + 1)) slot++;
    set16(scale + CELL_SLOTS, cell, slot);
  }
}

buildScale(LENGTH_SCALE, LENGTH_RUNS, LENGTH_SLOTS);
buildScale(DISTANCE_SCALE, DISTANCE_RUNS, MAX_DISTANCE_SLOTS);
