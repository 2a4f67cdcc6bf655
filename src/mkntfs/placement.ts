import { WimntfsError } from "../base/errors.ts";
import { formatSize, KiB, roundUp } from "../base/units.ts";
import { foldCase } from "../base/upcase.ts";
import { AttributeType, type NonResidentAttribute, nonResident } from "../ntfs/layout/attribute.ts";
import { BOOT_FILE_SIZE, type Geometry } from "../ntfs/layout/boot-sector.ts";
import type { Lcn, Run } from "../ntfs/layout/runs.ts";
import { MIRRORED_RECORDS } from "../ntfs/layout/system-files.ts";
import { ClusterAllocator } from "../ntfs/write/cluster-allocator.ts";
import { Draft } from "../ntfs/write/draft.ts";
import { logSize } from "./geometry.ts";

/** The system files, and a few free records for the first ones that Windows adds. */
const FIRST_RECORDS = 32;
/** Bits for 65,536 records, as Windows sets aside. */
const MFT_BITMAP_ROOM = 8 * KiB;
/** More than the system files of a fixed size take together. */
const SMALL_FILES_ROOM = 416 * KiB;
const SMALL_FILES = 6;
/** A run and the hole before it take at most 18 bytes of a record. */
const BAD_RUNS_PER_RECORD = 40;

export interface Placement {
  draft: Draft;
  /** The clusters before $MFT, which the allocator does not know of. */
  front: Run;
  zoneClusters: number;
  /** In rising order. The allocator does not know of these either. */
  bad: readonly Run[];
  boot: NonResidentAttribute;
  mftBitmap: NonResidentAttribute;
  mft: NonResidentAttribute;
  mirror: NonResidentAttribute;
  log: NonResidentAttribute;
  clusterBitmap: NonResidentAttribute;
}

const at = (lcn: number, length: number): Run => ({ lcn: lcn as Lcn, length });

function goodRuns(first: number, end: number, bad: readonly Run[]): Run[] {
  const starts = [first, ...bad.map(({ lcn, length }) => lcn + length)];
  return starts.map((start, index) => at(start, Math.max(0, (bad[index]?.lcn ?? end) - start)));
}

/**
 * $Boot, then $MFT and its zone, then the other system files, then free space in one piece. The system
 * files close the zone, which is how a later job finds its size.
 */
export function placeSystemFiles(
  geometry: Geometry,
  zoneMultiplier: number,
  expectedRecords: number,
  bad: readonly Run[],
): Placement {
  const { clusterSize, clusterCount, recordSize } = geometry;
  const clustersFor = (size: number) => Math.ceil(size / clusterSize);
  const data = (runs: Run[], size: number) => nonResident(AttributeType.DATA, "", runs, size, clusterSize);

  const boot = at(0, clustersFor(BOOT_FILE_SIZE));
  const mftBitmap = at(boot.length, clustersFor(MFT_BITMAP_ROOM));
  const front = at(0, boot.length + mftBitmap.length);
  const mftSize = roundUp((FIRST_RECORDS + Math.ceil(bad.length / BAD_RUNS_PER_RECORD)) * recordSize, clusterSize);
  const mirrorSize = Math.max(MIRRORED_RECORDS * recordSize, clusterSize);
  const bitmapSize = roundUp(clusterCount, 64) / 8;
  const free = Math.max(0, clusterCount - front.length);
  const others =
    clustersFor(mirrorSize + logSize(geometry)) + clustersFor(bitmapSize) + clustersFor(SMALL_FILES_ROOM) + SMALL_FILES;
  const wanted = Math.max(Math.floor((clusterCount * zoneMultiplier) / 8), clustersFor(expectedRecords * recordSize));
  const good = goodRuns(front.length, clusterCount, bad);
  const mftRun = good.find(({ length }) => length >= clustersFor(mftSize)) ?? (good[0] as Run);
  const zoneClusters = Math.min(
    mftRun.length,
    Math.max(clustersFor(mftSize), Math.min(wanted, Math.floor(clusterCount / 2), free - others)),
  );

  const clusters = new ClusterAllocator(good, at(mftRun.lcn, zoneClusters));
  const draft = new Draft(geometry, clusters, foldCase);
  return {
    draft,
    front,
    zoneClusters,
    bad,
    boot: data([boot], boot.length * clusterSize),
    mftBitmap: nonResident(AttributeType.BITMAP, "", [mftBitmap], roundUp(mftSize / recordSize, 64) / 8, clusterSize),
    mft: data(clusters.allocateForMft(mftSize / clusterSize), mftSize),
    mirror: draft.allocate(AttributeType.DATA, "", mirrorSize),
    log: draft.allocate(AttributeType.DATA, "", logSize(geometry)),
    clusterBitmap: draft.allocate(AttributeType.DATA, "", bitmapSize),
  };
}

export function refuseOverflow({ draft, front }: Placement): void {
  const { clusterSize, clusterCount } = draft.geometry;
  if (draft.clusters.shortfall === 0) return;
  const needed = formatSize((Math.max(clusterCount, front.length) + draft.clusters.shortfall) * clusterSize);
  throw new WimntfsError(
    "NO_SPACE",
    `is too small: with clusters of ${formatSize(clusterSize)}, the system files alone take ${needed}`,
  );
}
