// An x86 call is the byte 0xE8 and a 32-bit displacement. LZX turns displacements into absolute targets before
// compressing, so that calls to one function become equal strings.
import { PLAIN } from "../common/buffers";

const CALL_OPCODE: i8 = -0x18;
const CALL_SIZE = 5;
/** WIM fixes the "file size" that bounds the translated range. */
const SPAN = 12000000;
/** No call that starts in this many last bytes is translated. */
const UNTOUCHED_TAIL = 10;

// @inline
function opcodeMask(position: i32): u64 {
  return u64(i8x16.bitmask(i8x16.eq(v128.load(position, PLAIN), i8x16.splat(CALL_OPCODE))));
}

// @inline
function translate(position: i32, toAbsolute: bool): void {
  const value = load<i32>(position, PLAIN + 1);
  const changed = toAbsolute
    ? select(value + position, value - SPAN, value < SPAN - position)
    : select(value - position, value + SPAN, value >= 0);
  store<i32>(position, select(changed, value, u32(value + position) < u32(SPAN + position)), PLAIN + 1);
}

// @inline
function translateAll(size: i32, toAbsolute: bool): void {
  const end = size - UNTOUCHED_TAIL;
  let firstFree = 0;
  for (let base = 0; base < end; base += 64) {
    const low = opcodeMask(base) | (opcodeMask(base + 16) << 16);
    const high = opcodeMask(base + 32) | (opcodeMask(base + 48) << 16);
    for (let mask = low | (high << 32); mask !== 0; mask &= mask - 1) {
      const position = base + i32(ctz(mask));
      if (position < firstFree || position >= end) continue;
      translate(position, toAbsolute);
      firstFree = position + CALL_SIZE;
    }
  }
}

export function makeCallsAbsolute(size: i32): void {
  translateAll(size, true);
}

export function makeCallsRelative(size: i32): void {
  translateAll(size, false);
}
