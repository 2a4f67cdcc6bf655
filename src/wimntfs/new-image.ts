import { invalidArgument, requireInteger, unsupported, WimntfsError } from "../base/errors.ts";
import type { Job } from "../base/job.ts";
import type { Device, Location } from "../device/block-device.ts";
import { identify } from "../device/identify.ts";
import { NewFile } from "../device/new-file.ts";
import { nameOf, openDevice, refuseMounted, statIfPresent } from "../device/open-device.ts";
import { isBlank } from "../device/zeros.ts";

export function refuseMissing(target: Location, job: Job): void {
  if (typeof target !== "string" || statIfPresent(target, job)) return;
  throw new WimntfsError("NOT_FOUND", `${target}: does not exist; give --size SIZE to create an image there`);
}

export async function refuseUnlessBlank(device: Device, job: Job): Promise<void> {
  const format = identify(device);
  if (!format && (await isBlank(device, job))) return;
  throw new WimntfsError(
    "ALREADY_EXISTS",
    `${device.name}: ${format ? `is ${format}` : "is not blank"}; use --force to overwrite it`,
  );
}

/** Checks that an image of this size may be made at the target, and gives its path. */
export async function checkNewImage(
  target: Location,
  size: number,
  force: boolean | undefined,
  job: Job,
): Promise<string> {
  requireInteger("the size", size, 0, Number.MAX_SAFE_INTEGER);
  const old = typeof target === "string" ? statIfPresent(target, job) : undefined;
  if (typeof target !== "string" || (old && !old.isFile()))
    throw invalidArgument(`${nameOf(target)}: only an image file can be given a size`);
  if (/\.vhdx?$/i.test(target))
    throw unsupported(`${target}: VHD and VHDX containers cannot be created; name the image .img`);
  if (old && !force) {
    refuseMounted(target, job);
    using device = openDevice(target, job);
    await refuseUnlessBlank(device, job);
  }
  return target;
}

/** A sparse file, which replaces what is at `path` only when it is committed. */
export function createImage(path: string, size: number, job: Job): NewFile {
  const image = NewFile.create(path, job);
  try {
    image.resize(size);
    return image;
  } catch (error) {
    image[Symbol.dispose]();
    throw error;
  }
}
