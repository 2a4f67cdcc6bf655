import { located, WimntfsError } from "../base/errors.ts";
import type { Job } from "../base/job.ts";
import type { Device, Location } from "../device/block-device.ts";
import { identify } from "../device/identify.ts";
import { statIfPresent } from "../device/open-device.ts";
import { findBackupBootSector } from "../ntfs/read/boot.ts";
import { volumeSource } from "../ntfs/read/volume-source.ts";
import type { Source } from "../tree/transport.ts";
import type { ImageSelector } from "../wim/read/image-selection.ts";
import { checkIntegrity } from "../wim/read/integrity.ts";
import { openWim, type WimFile } from "../wim/read/wim-file.ts";
import { wimSource } from "../wim/read/wim-source.ts";

/** Tells a WIM from a volume by content. Other known formats count as volumes, whose reader names them. */
export function kindOf(device: Device): "wim" | "volume" {
  const format = identify(device);
  if (format === "a WIM file") return "wim";
  if (format || findBackupBootSector(device)) return "volume";
  throw new WimntfsError("WRONG_FORMAT", `${device.name}: is not a WIM file and not an NTFS volume`);
}

/** Splits `PATH:IMAGE`, unless a file has that very name. */
export function splitImageSuffix(location: Location, job: Job): { location: Location; image?: ImageSelector } {
  const match = typeof location === "string" && /^(.+):(\d+)$/s.exec(location);
  if (!match || statIfPresent(location, job)) return { location };
  return { location: match[1] as string, image: Number(match[2]) };
}

/** A volume counts as image 1. */
export function refuseImageOfVolume(device: Device, image: ImageSelector | undefined): void {
  if (image === undefined || ["1", "all"].includes(String(image))) return;
  throw new WimntfsError("NOT_FOUND", `${device.name}: has no image ${JSON.stringify(image)}; a volume is image 1`);
}

export function anySource(device: Device, image: ImageSelector | undefined, job: Job): Source {
  if (kindOf(device) === "wim") return wimSource(openWim(device), image, job);
  refuseImageOfVolume(device, image);
  return volumeSource(device, job);
}

/** For `--check`: a WIM without an integrity table passes, with a warning. */
export async function checkIntegrityOrWarn(wim: WimFile, job: Job): Promise<void> {
  const { name } = wim.device;
  const hasTable = await checkIntegrity(wim, job).catch((error) => Promise.reject(located(name, error)));
  if (!hasTable) job.warn(`${name}: has no integrity table to check`);
}
