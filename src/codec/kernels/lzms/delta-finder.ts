// Finds delta matches with one hash table. For each span, a position is filed under its next four differences and
// its place within the span, since a source must lie a whole number of spans back.
import { floorLog2 } from "../common/bits";
import { reserve } from "../common/layout";
import { deltaLength, deltaSource, differences } from "./delta";

const MAX_TABLE_BITS = 17;
/** Few tables have records of over 32 bytes, and each span costs a probe. */
const MAX_SPAN = 32;

/** An entry is a key and a position. The key spares most false candidates a look at the text. */
let table: usize = 0;
let tableBits = 0;

/** The source of the match that `findDelta` last found. */
export let foundSource = 0;

function sizeTable(size: i32): void {
  tableBits = min(floorLog2(size | 64) + 1, MAX_TABLE_BITS);
}

export function layOutDeltas(maxSize: i32): void {
  sizeTable(maxSize);
  table = reserve(8 << tableBits);
}

export function resetDeltas(size: i32): void {
  sizeTable(size);
  memory.fill(table, 0, 8 << tableBits);
}

/** Files the position, and gives the length of its longest delta match, up to `limit`. */
// @inline
export function findDelta(position: i32, limit: i32): i32 {
  let longest = 0;
  const shift = 32 - tableBits;
  for (let span = 1, widest = min(MAX_SPAN, position); span <= widest; span <<= 1) {
    const phase = span | (position & (span - 1));
    const key = (i32x4.extract_lane(differences(position, span), 0) + phase * 0x3c6ef372) * 0x1e35a7bd;
    const entry = table + ((key >>> shift) << 3);
    const isAlike = load<i32>(entry) === key;
    const candidate = load<i32>(entry, 4);
    store<i32>(entry, key);
    store<i32>(entry, position, 4);
    if (!isAlike || candidate < span || candidate === position || ((position - candidate) & (span - 1)) !== 0) continue;
    const source = deltaSource(position - candidate, span);
    const length = deltaLength(position, source, limit);
    foundSource = select(source, foundSource, length > longest);
    longest = max(longest, length);
  }
  return longest;
}
