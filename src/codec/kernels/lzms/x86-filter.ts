// Some x86 instructions end in a 32-bit displacement from their own position. LZMS adds that position before
// compressing, so that references to one target become equal strings. It does so only in what seems to be code:
// shortly after an instruction whose target, judged by its low 16 bits, another had not long before.
import { get8, get32, set32 } from "../common/arrays";
import { PLAIN } from "../common/buffers";

const CALL = 0xe8;
/** Never translated, but its displacement is passed over. */
const JUMP = 0xe9;
const INDIRECT_CALL = 0xff;
const DISPLACEMENT_SIZE = 4;
/** No instruction that starts in this many last bytes is translated, nor one at the very first. */
export const UNTOUCHED_TAIL = 16;
/** Two references to a target within this distance are a sign of code. */
const TARGET_MEMORY = 65535;
/** How long after such a sign instructions are translated. A call is one byte and easily mistaken, so it gets half. */
const TRUST = 1023;
const SLICE_SIZE = 16384;

/** For each target, the last position at which its latest reference still counts. */
const TARGETS = memory.data(4 << 16, 16);

let lastSign = 0;
let firstFree = 0;

// @inline
function equals(bytes: v128, value: i32): v128 {
  return i8x16.eq(bytes, i8x16.splat(i8(value)));
}

// @inline
function equalsUnder(bytes: v128, mask: i32, value: i32): v128 {
  return equals(v128.and(bytes, i8x16.splat(i8(mask))), value);
}

/** A bit for each of 16 positions where one of the instructions could start. */
// @inline
function opcodeMask(position: i32): u64 {
  const first = v128.load(position, PLAIN);
  const second = v128.load(position, PLAIN + 1);
  const third = v128.load(position, PLAIN + 2);
  const callOrJump = equalsUnder(first, 0xfe, CALL);
  const indirectCall = v128.and(equals(first, INDIRECT_CALL), equals(second, 0x15));
  const lockedAdd = v128.and(v128.and(equals(first, 0xf0), equals(second, 0x83)), equals(third, 0x05));
  const lea = v128.and(v128.and(equalsUnder(first, 0xfb, 0x48), equals(second, 0x8d)), equalsUnder(third, 0x07, 0x05));
  const move = v128.and(v128.and(equals(first, 0x48), equals(second, 0x8b)), equalsUnder(third, 0xf7, 0x05));
  return u64(i8x16.bitmask(v128.or(v128.or(v128.or(callOrJump, indirectCall), v128.or(lea, move)), lockedAdd)));
}

/** Gives the position after the instruction. */
// @inline
function translate(position: i32, toAbsolute: bool): i32 {
  const opcode = get8(PLAIN, position);
  if (opcode === JUMP) return position + 1 + DISPLACEMENT_SIZE;
  const isCall = i32(opcode === CALL);
  const field = position + 3 - 2 * isCall - i32(opcode === INDIRECT_CALL);
  const shift = position & -i32(position - lastSign <= TRUST >> isCall);
  const stored = load<i32>(field, PLAIN);
  const relative = toAbsolute ? stored : stored - shift;
  store<i32>(field, toAbsolute ? stored + shift : relative, PLAIN);

  const target = (position + relative) & 0xffff;
  const lastByte = field + DISPLACEMENT_SIZE - 1;
  lastSign = select(lastByte, lastSign, lastByte <= get32(TARGETS, target));
  set32(TARGETS, target, lastByte + TARGET_MEMORY);
  return lastByte + 1;
}

export function translateSlice(start: i32, end: i32, toAbsolute: bool): void {
  let free = firstFree;
  for (let base = start; base < end; base += 64) {
    let mask: u64 = 0;
    for (let part = 0; part < 64; part += 16) mask |= opcodeMask(base + part) << u64(part);
    for (; mask !== 0; mask &= mask - 1) {
      const position = base + i32(ctz(mask));
      if (position >= free && position < end) free = translate(position, toAbsolute);
    }
  }
  firstFree = free;
}

function translateAll(size: i32, toAbsolute: bool): void {
  memory.fill(TARGETS, 0, 4 << 16);
  lastSign = -TRUST - 1;
  firstFree = 1;
  const end = size - UNTOUCHED_TAIL;
  for (let start = 0; start < end; start += SLICE_SIZE) translateSlice(start, min(start + SLICE_SIZE, end), toAbsolute);
}

export function makeTargetsAbsolute(size: i32): void {
  translateAll(size, true);
}

export function makeTargetsRelative(size: i32): void {
  translateAll(size, false);
}
