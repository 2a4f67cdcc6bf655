import type { Stats } from "node:fs";
import type { FileSystem } from "../base/file-system.ts";

export interface DiskFacts {
  size: number;
  sectorSize?: number;
  firstSector?: number;
  isWholeDisk: boolean;
}

const SYSFS_SECTOR = 512;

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

/** `fstat` gives no size for a device node, so search for the last sector that can be read. */
function probeSize(fs: FileSystem, descriptor: number): number {
  const sector = Buffer.alloc(SYSFS_SECTOR);
  let count = 0;
  for (let step = 2 ** 40; step >= 1; step /= 2) {
    const position = (count + step - 1) * SYSFS_SECTOR;
    if (attempt(() => fs.readSync(descriptor, sector, 0, SYSFS_SECTOR, position))) count += step;
  }
  return count * SYSFS_SECTOR;
}

export function describeDisk(fs: FileSystem, descriptor: number, stats: Stats): DiskFacts {
  const folder = sysfsFolder(stats);
  const read = (name: string) => readText(fs, `${folder}/${name}`);
  const sectors = stats.isBlockDevice() ? read("size") : undefined;
  if (sectors === undefined) return { size: probeSize(fs, descriptor), isWholeDisk: false };
  const start = read("start");
  const sectorSize = Number(read(`${start === undefined ? "" : "../"}queue/logical_block_size`) ?? SYSFS_SECTOR);
  // Loop, device-mapper and RAID devices have no hardware behind them, and usually hold one volume.
  const isHardware = attempt(() => fs.statSync(`${folder}/device`)) !== undefined;
  return {
    size: Number(sectors) * SYSFS_SECTOR,
    sectorSize,
    firstSector: (Number(start ?? 0) * SYSFS_SECTOR) / sectorSize,
    isWholeDisk: start === undefined && isHardware,
  };
}

const unescapeOctal = (field: string) =>
  field.replace(/\\([0-7]{3})/g, (_, digits: string) => String.fromCharCode(Number.parseInt(digits, 8)));

/** Where Linux has this file or device mounted, directly or through a loop device. */
export function findMountPoint(fs: FileSystem, path: string): string | undefined {
  const realPath = String(attempt(() => fs.realpathSync(path)));
  for (const line of readText(fs, "/proc/self/mounts")?.split("\n") ?? []) {
    const [source = "", mountPoint] = line.split(" ").map(unescapeOctal);
    const loop = /^\/dev\/(loop\d+)/.exec(source)?.[1];
    if (source === realPath || (loop && readText(fs, `/sys/block/${loop}/loop/backing_file`) === realPath)) {
      return mountPoint;
    }
  }
  return undefined;
}
