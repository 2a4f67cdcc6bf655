import { corrupt, isCorruption, WimntfsError } from "../../base/errors.ts";
import { formatCount, formatSize } from "../../base/units.ts";
import type { Device } from "../block-device.ts";
import { identify, type KnownFormat } from "../identify.ts";
import type { Suffix } from "../location.ts";
import { Window } from "../window.ts";
import { readPartitionTable } from "./read-table.ts";
import { overlaps, type Partition, type PartitionTable } from "./table.ts";

type Warn = (message: string) => void;

/** As much of a partition as the disk has. */
export function viewPartition(
  disk: Device,
  { sectorSize }: PartitionTable,
  { number, start, size }: Partition,
): Window {
  const present = Math.max(0, Math.min(size, disk.size - start));
  return new Window(disk, { name: `${disk.name}:${number}`, start, size: present, sectorSize });
}

export const contentOf = (disk: Device, table: PartitionTable, partition: Partition): KnownFormat | undefined =>
  partition.role === "extended" ? undefined : identify(viewPartition(disk, table, partition));

export function findOverrun(disk: Device, { number, start, size }: Partition): string | undefined {
  if (start + size <= disk.size) return undefined;
  return `partition ${number} runs past the end of the disk: it ends at byte ${formatCount(start + size)}, and the disk at ${formatCount(disk.size)}`;
}

export function findOverlap({ partitions, structures }: PartitionTable, partition: Partition): string | undefined {
  if (partition.role === "extended") return undefined;
  const isItsHolder = ({ role }: Partition) => role === "extended" && partition.role === "logical";
  const other = partitions.find((one) => one !== partition && !isItsHolder(one) && overlaps(one, partition));
  if (!other && !structures.some((structure) => overlaps(structure, partition))) return undefined;
  return `the partition table is damaged: partition ${partition.number} overlaps ${other ? `partition ${other.number}` : "the table"}`;
}

function list(disk: Device, table: PartitionTable, partitions: Partition[]): string {
  const describe = (one: Partition) => [formatSize(one.size), contentOf(disk, table, one)].filter(Boolean).join(", ");
  return partitions.map((one) => `${disk.name}:${one.number} (${describe(one)})`).join(", ") || "no partitions";
}

function onlyNtfsPartition(disk: Device, table: PartitionTable): Partition {
  const { partitions } = table;
  const found = partitions.filter((partition) => contentOf(disk, table, partition) === "an NTFS volume");
  // A partition that was cut off could have been the one that is meant.
  const overrun = partitions.map((partition) => findOverrun(disk, partition)).find(Boolean);
  if (found.length > 1)
    throw new WimntfsError("WRONG_FORMAT", `has several NTFS partitions; name one: ${list(disk, table, found)}`);
  if (overrun) throw corrupt(overrun);
  if (found[0]) return found[0];
  throw new WimntfsError("WRONG_FORMAT", `is a disk with no NTFS partition; it has ${list(disk, table, partitions)}`);
}

function numberedPartition(disk: Device, table: PartitionTable, number: number): Partition {
  const partition = table.partitions.find((other) => other.number === number);
  if (partition && partition.role !== "extended") return partition;
  const fault = partition
    ? `partition ${number} is an extended one, which only holds others`
    : `has no partition ${number}`;
  const usable = table.partitions.filter(({ role }) => role !== "extended");
  throw new WimntfsError("NOT_FOUND", `${fault}; it has ${list(disk, table, usable)}`);
}

/** An offset is the way into a disk whose table is damaged. Where the table is intact, it says where to stop. */
function windowAt(disk: Device, start: number, warn: Warn): Window {
  if (start >= disk.size)
    throw new WimntfsError(
      "NOT_FOUND",
      `has ${formatCount(disk.size)} bytes, so nothing starts at ${formatCount(start)}`,
    );
  let table: PartitionTable | undefined;
  try {
    table = readPartitionTable(disk, warn);
  } catch (error) {
    if (!isCorruption(error)) throw error;
  }
  const bounds = [...(table?.partitions ?? []), ...(table?.structures ?? [])].flatMap((one) => [
    one.start,
    one.start + one.size,
  ]);
  const end = Math.min(disk.size, ...bounds.filter((bound) => bound > start));
  return new Window(disk, { name: `${disk.name}:@${start}`, start, size: end - start, sectorSize: table?.sectorSize });
}

/** The part of a disk that a suffix names. Without one, that is its only NTFS partition, or all of it if it has no table. */
export function choosePart(disk: Device, suffix: Suffix | undefined, isWritable: boolean, warn: Warn): Device {
  if (suffix && "offset" in suffix) return windowAt(disk, suffix.offset, warn);
  const table = readPartitionTable(disk, warn);
  if (!table && !suffix) return disk;
  if (!table) {
    const format = identify(disk);
    throw new WimntfsError("NOT_FOUND", `has no partition table${format ? `: it is ${format}` : ", or a damaged one"}`);
  }
  const partition = suffix ? numberedPartition(disk, table, suffix.partition) : onlyNtfsPartition(disk, table);
  const overrun = findOverrun(disk, partition);
  if (overrun) throw corrupt(overrun);
  const overlap = findOverlap(table, partition);
  if (overlap && isWritable) throw corrupt(overlap);
  if (overlap) warn(overlap);
  return viewPartition(disk, table, partition);
}
