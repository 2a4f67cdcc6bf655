import { constants, type Stats } from "node:fs";
import { hostError, invalidArgument, onHost, systemCode, unsupported, WimntfsError } from "../base/errors.ts";
import type { Job } from "../base/job.ts";
import type { BlockDevice, Device, Location } from "./block-device.ts";
import { FileDevice, pastTheEnd } from "./file-device.ts";
import { describeDisk, findMountPoint } from "./host-disks.ts";

export interface WriteAccess {
  /** Write even to a mounted device, or to a whole disk. */
  force?: boolean;
  refuseWholeDisk?: boolean;
}

export function statIfPresent(path: string, job: Job): Stats | undefined {
  try {
    return job.fs.statSync(path);
  } catch (error) {
    if (systemCode(error) === "ENOENT") return undefined;
    throw hostError(`open ${path}`, error);
  }
}

export function refuseSameFile(source: Location, target: Location, job: Job): void {
  let isSame = source === target;
  if (typeof source === "string" && typeof target === "string") {
    const [from, to] = [statIfPresent(source, job), statIfPresent(target, job)];
    isSame = from !== undefined && from.ino === to?.ino && from.dev === to.dev;
  }
  if (isSame) throw new WimntfsError("IN_USE", `${nameOf(target)}: is the source too; name another target`);
}

export const nameOf = (location: Location) => (typeof location === "string" ? location : (location.name ?? "device"));

export function refuseMounted(path: string, job: Job): void {
  const mountPoint = findMountPoint(job.fs, path);
  if (mountPoint) throw new WimntfsError("IN_USE", `${path}: is mounted on ${mountPoint}; unmount it first`);
}

/** Opens a location for reading only, unless `access` is given. */
export function openDevice(location: Location, job: Job, access?: WriteAccess): Device {
  if (typeof location !== "string") return borrow(location);
  const { fs } = job;
  const stats = onHost(`open ${location}`, () => fs.statSync(location));
  if (stats.isDirectory()) throw unsupported(`${location}: is a directory, not an image file or a device`);
  if (stats.isFIFO() || stats.isSocket()) throw unsupported(`${location}: is a pipe, not an image file or a device`);
  const isGuarded = access && !access.force;
  if (isGuarded) refuseMounted(location, job);
  // On a block device, Linux takes O_EXCL to mean that nobody else has claimed it.
  const exclusive = isGuarded && stats.isBlockDevice() && process.platform === "linux" ? constants.O_EXCL : 0;
  const flags = access ? constants.O_RDWR | exclusive : constants.O_RDONLY;
  const descriptor = onHost(`open ${location}`, () => fs.openSync(location, flags));
  const disk = stats.isFile() ? undefined : describeDisk(fs, descriptor, stats);
  if (isGuarded && access.refuseWholeDisk && disk?.isWholeDisk) {
    fs.closeSync(descriptor);
    throw new WimntfsError("IN_USE", `${location}: is a whole disk, not a partition; use --force to format it anyway`);
  }
  const handle = { name: location, descriptor, size: disk?.size ?? stats.size };
  return new FileDevice(fs, handle, {
    ...disk,
    isShareable: job.usesHostFs,
    isImageFile: !disk,
    isAllHole: !disk && stats.blocks === 0,
  });
}

function borrow(device: BlockDevice): Device {
  if (typeof device?.read !== "function" || !Number.isSafeInteger(device.size)) {
    throw invalidArgument("a location must be a path or a BlockDevice");
  }
  const name = nameOf(device);
  return {
    name,
    size: device.size,
    sectorSize: device.sectorSize,
    read(into, position) {
      if (position + into.length > device.size) throw pastTheEnd(name, device.size, position + into.length);
      onHost(`read ${name}`, () => device.read(into, position));
    },
    write: (bytes, position) => onHost(`write ${name}`, () => device.write(bytes, position)),
    async flush() {
      try {
        await device.flush();
      } catch (error) {
        throw hostError(`flush ${name}`, error);
      }
    },
    [Symbol.dispose]() {},
  };
}
