import { Job } from "../base/job.ts";
import type { Location } from "../device/block-device.ts";
import { openDevice, refuseSameFile } from "../device/open-device.ts";
import type { ImageSelector } from "../wim/read/image-selection.ts";
import { openWim } from "../wim/read/wim-file.ts";
import { wimSource } from "../wim/read/wim-source.ts";
import { checkIntegrityOrWarn } from "./open-source.ts";
import type { TransferResult } from "./transfer.ts";
import { transferToVolume, type VolumeTargetOptions } from "./volume-target.ts";

export interface ApplyOptions extends VolumeTargetOptions {
  /** It may be left out if the WIM has only one. */
  image?: ImageSelector;
  /** Checks the WIM against its integrity table first. */
  check?: boolean;
}

/** Applies an image of a WIM to the root of an NTFS volume. If it does not fit, or a name is taken, nothing is written. */
export async function apply(wimFile: Location, volume: Location, options: ApplyOptions = {}): Promise<TransferResult> {
  const job = new Job(options);
  refuseSameFile(wimFile, volume, job);
  using device = openDevice(wimFile, job);
  const wim = openWim(device);
  const source = wimSource(wim, options.image, job);
  if (options.check) await checkIntegrityOrWarn(wim, job);
  return await transferToVolume(source, volume, options, job);
}
