import { fillBits } from "../../base/bytes.ts";
import { MiB } from "../../base/units.ts";
import type { Readable, Writable } from "../../device/block-device.ts";
import { type Extents, readExtents, writeExtents } from "../../device/extents.ts";
import type { Run } from "../layout/runs.ts";

const BITS_AT_ONCE = 8 * MiB;
/** Runs this close together share one read and one write. */
const BITS_BETWEEN = 8 * 4096;

/** Marks clusters as used or free in $Bitmap, touching only the parts that change. */
export function markClusters(
  device: Readable & Writable,
  bitmap: Extents,
  runs: readonly Run[],
  isUsed: boolean,
): void {
  const ranges: { start: number; end: number }[] = [];
  for (const { lcn, length } of runs.toSorted((a, b) => a.lcn - b.lcn)) {
    const last = ranges.at(-1);
    // On a damaged volume, the runs of deleted files may overlap.
    if (last && lcn <= last.end) last.end = Math.max(last.end, lcn + length);
    else ranges.push({ start: lcn, end: lcn + length });
  }
  for (let first = 0; first < ranges.length; ) {
    const offset = Math.floor((ranges[first]?.start as number) / 8);
    const limit = 8 * offset + BITS_AT_ONCE;
    const group: { start: number; end: number }[] = [];
    for (let range = ranges[first]; range && range.start < limit; range = ranges[++first]) {
      if (range.start > (group.at(-1)?.end ?? range.start) + BITS_BETWEEN) break;
      group.push({ start: range.start, end: Math.min(range.end, limit) });
      if (range.end > limit) {
        range.start = limit;
        break;
      }
    }
    const bits = Buffer.allocUnsafe(Math.ceil((group.at(-1)?.end as number) / 8) - offset);
    readExtents(device, bitmap, offset, bits);
    for (const { start, end } of group) fillBits(bits, start - 8 * offset, end - 8 * offset, isUsed);
    writeExtents(device, bitmap, offset, bits);
  }
}
