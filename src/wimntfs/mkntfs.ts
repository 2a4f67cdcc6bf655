import { located, within } from "../base/errors.ts";
import { Job, type JobOptions } from "../base/job.ts";
import type { Device, Location } from "../device/block-device.ts";
import { openDevice } from "../device/open-device.ts";
import { type FormatPlan, planFormat, volumeSize, writeFormat } from "../mkntfs/format.ts";
import type { VolumeOptions } from "../mkntfs/options.ts";
import type { NonResidentAttribute } from "../ntfs/layout/attribute.ts";
import { clusterCount } from "../ntfs/layout/runs.ts";
import { checkNewImage, createImage, refuseMissing, refuseUnlessBlank } from "./new-image.ts";
import { describeGeometry, type VolumeGeometry } from "./volume-info.ts";

export interface MkntfsOptions extends VolumeOptions, JobOptions {
  /** Creates the target as a sparse image file of this many bytes. */
  size?: number;
  /** Writes only the system files, and does not zero the rest. */
  quick?: boolean;
  /** Formats even a file that is not blank, a mounted device or a whole disk. */
  force?: boolean;
  /** Plans the volume and checks the target, but writes nothing. */
  dryRun?: boolean;
}

export interface MkntfsResult extends VolumeGeometry {
  label: string;
  freeBytes: number;
  mftZoneBytes: number;
  /** Where the larger system files are. */
  systemFiles: { name: string; firstCluster: number; bytes: number }[];
  warnings: string[];
}

function describe({ boot, placement }: FormatPlan, label: string, job: Job): MkntfsResult {
  const { draft, zoneClusters } = placement;
  const file = (name: string, { runs, size }: NonResidentAttribute) => ({
    name,
    firstCluster: runs[0]?.lcn ?? 0,
    bytes: size,
  });
  return {
    ...describeGeometry(boot),
    label,
    freeBytes: (draft.clusters.initiallyFree - clusterCount(draft.clusters.taken())) * boot.clusterSize,
    mftZoneBytes: zoneClusters * boot.clusterSize,
    systemFiles: [
      file("$Boot", placement.boot),
      file("$MFT", placement.mft),
      file("$MFTMirr", placement.mirror),
      file("$LogFile", placement.log),
      file("$Bitmap", placement.clusterBitmap),
    ],
    warnings: job.report.warnings,
  };
}

async function formatNewImage(target: Location, size: number, options: MkntfsOptions, job: Job): Promise<FormatPlan> {
  const path = await checkNewImage(target, size, options.force, job);
  const plan = within(path, () => planFormat({ size }, options, job));
  if (options.dryRun) return plan;
  using image = createImage(path, size, job);
  await writeFormat(image, plan, "blank", job);
  await image.commit();
  return plan;
}

/** Cutting a file to nothing and back zeroes it without a write, and leaves it sparse. */
function emptyIfWhole(device: Device, plan: FormatPlan): boolean {
  const { size } = device;
  if (!device.isImageFile || !device.resize || volumeSize(plan.boot) !== size) return false;
  device.resize(0);
  device.resize(size);
  return true;
}

async function formatExisting(target: Location, options: MkntfsOptions, job: Job): Promise<FormatPlan> {
  const { force, quick, dryRun } = options;
  refuseMissing(target, job);
  using device = openDevice(target, job, { force, refuseWholeDisk: true });
  const plan = within(device.name, () => planFormat(device, options, job));
  // Like mkntfs, take it that whoever names a partition means to format it.
  const mustBeBlank = device.isImageFile && !force;
  if (mustBeBlank) await refuseUnlessBlank(device, job);
  if (dryRun) return plan;
  try {
    const isBlank = (mustBeBlank && !device.isAllHole) || (!quick && emptyIfWhole(device, plan));
    await writeFormat(device, plan, isBlank ? "blank" : quick ? "keep" : "erase", job);
    await device.flush();
  } catch (error) {
    throw located(device.name, error);
  }
  return plan;
}

/** Formats an image file or a device as an NTFS 3.1 volume. */
export async function mkntfs(target: Location, options: MkntfsOptions = {}): Promise<MkntfsResult> {
  const job = new Job(options);
  const { size, label = "" } = options;
  const plan = await (size === undefined
    ? formatExisting(target, options, job)
    : formatNewImage(target, size, options, job));
  return describe(plan, label, job);
}
