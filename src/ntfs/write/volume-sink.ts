import { corrupt, located, unsupported, WimntfsError, within } from "../../base/errors.ts";
import type { Job } from "../../base/job.ts";
import { formatCount, formatSize, KiB } from "../../base/units.ts";
import type { Device } from "../../device/block-device.ts";
import type { Mover, Sink } from "../../tree/transport.ts";
import type { Entry } from "../../tree/tree.ts";
import { AttributeType } from "../layout/attribute.ts";
import { canCompress } from "../layout/compression.ts";
import type { Lcn, Run } from "../layout/runs.ts";
import { SystemFile } from "../layout/system-files.ts";
import { readFreeRuns } from "../read/cluster-bitmap.ts";
import { findUncleanness, hasShadowCopies, UNCLEAN } from "../read/state.ts";
import { needNonResident, type Volume } from "../read/volume.ts";
import { openVolume } from "../read/volume-source.ts";
import { ClusterAllocator } from "./cluster-allocator.ts";
import { commit } from "./commit.ts";
import { type CompactOptions, chooseCompacted } from "./compact-policy.ts";
import { Draft } from "./draft.ts";
import type { ShortNameMode } from "./short-names.ts";
import { planTree } from "./tree-planner.ts";

export interface VolumeSinkOptions {
  shortNames: ShortNameMode;
  compact?: CompactOptions;
}

/** Windows refuses a file's 1,025th name. */
const MOST_HARD_LINKS = 1024;
const SMALLEST_WRITABLE_INDEX_BLOCK = 4 * KiB;

function refuseUnfit(volume: Volume): void {
  const [state] = findUncleanness(volume);
  if (state)
    throw new WimntfsError(
      "UNCLEAN_VOLUME",
      `cannot be written to, because ${UNCLEAN[state].cause}; ${UNCLEAN[state].remedy}`,
    );
  const { indexBlockSize } = volume.boot;
  if (indexBlockSize < SMALLEST_WRITABLE_INDEX_BLOCK)
    throw unsupported(`has index blocks of ${indexBlockSize} bytes, which can only be read`);
}

/** A bitmap that calls the system files free is damaged, and trusting it would overwrite them. */
function refuseDamagedBitmap(volume: Volume, free: readonly Run[]): void {
  for (let number = 0; number <= SystemFile.EXTEND; number++) {
    for (const attribute of volume.readFile(number).attributes) {
      for (const { lcn, length } of attribute.value ? [] : attribute.runs) {
        if (lcn >= 0 && free.some((gap) => gap.lcn < lcn + length && lcn < gap.lcn + gap.length)) {
          throw corrupt(
            `$Bitmap calls clusters of file record ${number} free, from cluster ${formatCount(lcn)} on; run chkdsk on it`,
          );
        }
      }
    }
  }
}

/**
 * NTFS does not record its MFT zone. Formatters show it by leaving that much free after $MFT, which is
 * at most half of the volume. Where there is no such gap, the zone is the usual eighth.
 */
function findZone(volume: Volume, free: readonly Run[]): Run {
  const { clusterCount } = volume.boot;
  const last = needNonResident(volume.mft, AttributeType.DATA).runs.at(-1) as Run;
  const lcn = (last.lcn + last.length) as Lcn;
  const gap = free.find((run) => run.lcn === lcn)?.length ?? 0;
  const isMarked = gap <= clusterCount / 2 && lcn + gap < clusterCount;
  return { lcn, length: isMarked ? gap : Math.min(gap, Math.floor(clusterCount / 8)) };
}

async function plan(
  volume: Volume,
  root: Entry,
  options: VolumeSinkOptions,
  mover: Mover,
  job: Job,
): Promise<() => Promise<void>> {
  const { device, boot } = volume;
  const free = readFreeRuns(volume);
  refuseDamagedBitmap(volume, free);
  // A shadow copy still uses clusters that are free now, and only Windows saves them before a write.
  if (hasShadowCopies(volume))
    job.warn(`${device.name}: has shadow copies (restore points), which any write from outside Windows may spoil`);
  const clusters = new ClusterAllocator(free, findZone(volume, free));
  const draft = new Draft(boot, clusters, volume.fold);
  const compacted = chooseCompacted(root, options.compact, mover);
  const treePlan = await planTree(volume, draft, root, { shortNames: options.shortNames, compacted }, mover, job);
  const mft = treePlan.table.finish();
  if (clusters.shortfall > 0) {
    const [available, missing] = [clusters.initiallyFree * boot.clusterSize, clusters.shortfall * boot.clusterSize];
    const sizes = `${formatSize(available + missing)}, which is ${formatSize(missing)} more than the ${formatSize(available)} free`;
    throw new WimntfsError("NO_SPACE", `is too small: the image needs ${sizes}; nothing was written`);
  }
  return async () => {
    device.reserve?.(
      clusters
        .taken()
        .map(({ lcn, length }) => ({ position: lcn * boot.clusterSize, length: length * boot.clusterSize })),
    );
    await treePlan.data.write(device, mover);
    job.throwIfAborted();
    await commit(volume, draft, treePlan, mft, job);
  };
}

/** Adds trees to the root of a volume. The caller keeps the device open while it uses the sink. */
export function volumeSink(device: Device, options: VolumeSinkOptions, job: Job): Sink {
  const volume = openVolume(device);
  within(device.name, () => refuseUnfit(volume));
  return {
    capabilities: {
      compression: canCompress(volume.boot.clusterSize),
      caseSensitiveDirectories: true,
      foreignItems: false,
      hardLinkedReparsePoints: true,
      mostHardLinks: MOST_HARD_LINKS,
    },
    plan: (root, mover) =>
      plan(volume, root, options, mover, job).catch((error) => Promise.reject(located(device.name, error))),
  };
}
