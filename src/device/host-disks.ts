import type { Stats } from "node:fs";
import type { FileSystem } from "../base/file-system.ts";
import { splitLocation } from "./location.ts";
import { overlaps } from "./partitions/table.ts";

export interface DiskFacts {
  size: number;
  sectorSize: number;
  firstSector?: number;
  isWholeDisk: boolean;
  /** Whether it takes only whole sectors. Linux's block devices take any range, through the page cache. */
  isRaw: boolean;
}

const SYSFS_SECTOR = 512;
const SECTOR_SIZES = [512, 1024, 2048, 4096];
/** On macOS and Windows. */
const WHOLE_DISK_NAME = /^(\/dev\/r?disk|\\\\\.\\PhysicalDrive)\d+$/i;
/** A loop device may be backed by a partition of another. */
const MOST_NESTED_DEVICES = 8;

function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

const readText = (fs: FileSystem, path: string) => attempt(() => String(fs.readFileSync(path, "utf8")).trim());

function sysfsFolder({ rdev }: Stats): string {
  const major = Math.floor(rdev / 256) % 4096;
  const minor = (rdev % 256) + (Math.floor(rdev / 2 ** 20) % 2 ** 24) * 256;
  return `/sys/dev/block/${major}:${minor}`;
}

/** `fstat` says nothing of a device node, so search for the smallest read that works, and the last sector. */
function probe(fs: FileSystem, descriptor: number): { size: number; sectorSize: number } {
  const canRead = (length: number, position: number) =>
    attempt(() => fs.readSync(descriptor, Buffer.alloc(length), 0, length, position)) === length;
  const sectorSize = SECTOR_SIZES.find((size) => canRead(size, 0)) ?? SYSFS_SECTOR;
  let count = 0;
  for (let step = 2 ** 39; step >= 1; step /= 2)
    if (canRead(sectorSize, (count + step - 1) * sectorSize)) count += step;
  return { size: count * sectorSize, sectorSize };
}

export function describeDisk(fs: FileSystem, path: string, descriptor: number, stats: Stats | undefined): DiskFacts {
  const folder = stats?.isBlockDevice() ? sysfsFolder(stats) : undefined;
  const read = (name: string) => folder && readText(fs, `${folder}/${name}`);
  const sectors = read("size");
  if (sectors === undefined) return { ...probe(fs, descriptor), isWholeDisk: WHOLE_DISK_NAME.test(path), isRaw: true };
  const start = read("start");
  const sectorSize = Number(read(`${start === undefined ? "" : "../"}queue/logical_block_size`) ?? SYSFS_SECTOR);
  // Loop, device-mapper and RAID devices have no hardware behind them, and usually hold one volume.
  const isHardware = attempt(() => fs.statSync(`${folder}/device`)) !== undefined;
  return {
    size: Number(sectors) * SYSFS_SECTOR,
    sectorSize,
    firstSector: (Number(start ?? 0) * SYSFS_SECTOR) / sectorSize,
    isWholeDisk: start === undefined && isHardware,
    isRaw: false,
  };
}

/** The bytes of a file or a disk that a path stands for. */
export interface Footprint {
  owner: string;
  start: number;
  size: number;
}

/** Follows Linux's partitions to their disks, and its loop devices to their files. */
export function footprintOf(fs: FileSystem, path: string): Footprint | undefined {
  let stats = attempt(() => fs.statSync(path));
  let owner = stats && `file ${stats.dev}:${stats.ino}`;
  let start = 0;
  let size = Number.POSITIVE_INFINITY;
  for (let depth = 0; stats?.isBlockDevice() && depth < MOST_NESTED_DEVICES; depth++) {
    const folder = sysfsFolder(stats);
    const firstSector = readText(fs, `${folder}/start`);
    const disk = firstSector === undefined ? folder : `${folder}/..`;
    const backing = readText(fs, `${disk}/loop/backing_file`);
    owner = `disk ${readText(fs, `${disk}/dev`) ?? stats.rdev}`;
    start += Number(firstSector ?? 0) * SYSFS_SECTOR + Number(readText(fs, `${disk}/loop/offset`) ?? 0);
    size = Math.min(size, Number(readText(fs, `${folder}/size`) ?? size) * SYSFS_SECTOR);
    stats = backing === undefined ? undefined : attempt(() => fs.statSync(backing));
    if (stats) owner = `file ${stats.dev}:${stats.ino}`;
  }
  return owner === undefined ? undefined : { owner, start, size };
}

export const sharesBytes = (a: Footprint | undefined, b: Footprint | undefined) =>
  a !== undefined && a.owner === b?.owner && overlaps(a, b);

const unescapeOctal = (field: string) =>
  field.replace(/\\([0-7]{3})/g, (_, digits: string) => String.fromCharCode(Number.parseInt(digits, 8)));

/** Where Linux has any part of this file or device mounted, directly or through a loop device. */
export function findMountPoint(fs: FileSystem, location: string): string | undefined {
  const footprint = footprintOf(fs, splitLocation(location, fs).path);
  for (const line of readText(fs, "/proc/self/mounts")?.split("\n") ?? []) {
    const [source = "", mountPoint] = line.split(" ").map(unescapeOctal);
    // A source such as //server/share is no path of ours, and looking it up could hang.
    if (/^\/[^/]/.test(source) && sharesBytes(footprint, footprintOf(fs, source))) return mountPoint;
  }
  return undefined;
}
