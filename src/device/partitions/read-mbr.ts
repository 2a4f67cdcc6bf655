import { corrupt } from "../../base/errors.ts";
import type { ValueOf } from "../../base/struct.ts";
import { formatCount, hex, MiB, sum } from "../../base/units.ts";
import { type Device, readBytes } from "../block-device.ts";
import {
  ACTIVE,
  EXTENDED_TYPES,
  MBR_END_MARKER,
  MBR_SLOTS,
  Mbr,
  MbrEntry,
  MbrType,
  VolumeStart,
} from "../layout/mbr.ts";
import { MOST_PARTITIONS, type Partition, type PartitionTable } from "./table.ts";

type Slot = ValueOf<typeof MbrEntry> & { number: number };

export interface BootRecord {
  diskId: number;
  /** Those that are in use. */
  slots: Slot[];
  /** Boot code or text in the place of the slots fails this. */
  isPlausible: boolean;
}

const LARGE_SECTOR = 4096;

const isExtended = ({ type }: Slot) => EXTENDED_TYPES.includes(type);

export function readBootRecord(disk: Device, position: number): BootRecord | undefined {
  if (position + Mbr.size > disk.size) return undefined;
  const { diskId, entries, endMarker } = Mbr.read(readBytes(disk, position, Mbr.size));
  if (endMarker !== MBR_END_MARKER) return undefined;
  const all = Array.from({ length: MBR_SLOTS }, (_, at) => ({
    ...MbrEntry.read(entries, at * MbrEntry.size),
    number: at + 1,
  }));
  return {
    diskId,
    slots: all.filter(({ type, sectorCount }) => type !== MbrType.EMPTY && sectorCount > 0),
    isPlausible: all.every(({ status }) => status === 0 || status === ACTIVE),
  };
}

export const fitsDisk = (disk: Device, { slots }: BootRecord, sectorSize: number) =>
  slots.every(
    ({ firstSector, sectorCount }) => firstSector > 0 && (firstSector + sectorCount) * sectorSize <= disk.size,
  );

/** An MBR does not record its sector size, so see which size leads to boot sectors that agree. */
function guessSectorSize(disk: Device, record: BootRecord): number {
  if (!fitsDisk(disk, record, LARGE_SECTOR)) return 512;
  const evidence = (size: number) =>
    sum(record.slots, (slot) => {
      const position = slot.firstSector * size;
      if (!readBootRecord(disk, position)) return 0;
      return Number(
        isExtended(slot) || VolumeStart.read(readBytes(disk, position, VolumeStart.size)).sectorSize === size,
      );
    });
  const lead = evidence(LARGE_SECTOR) - evidence(512);
  // With nothing in the partitions yet, go by the custom of starting the first at 1 MiB.
  const startsAsLarge = record.slots.some(({ firstSector }) => firstSector * LARGE_SECTOR === MiB);
  return lead > 0 || (lead === 0 && startsAsLarge) ? LARGE_SECTOR : 512;
}

function toPartition(slot: Slot, origin: number, sectorSize: number): Partition {
  return {
    number: slot.number,
    start: origin + slot.firstSector * sectorSize,
    size: slot.sectorCount * sectorSize,
    type: hex(slot.type, 2),
    role: origin > 0 ? "logical" : isExtended(slot) ? "extended" : "primary",
    isActive: slot.status === ACTIVE,
  };
}

function addLogicalPartitions(disk: Device, table: PartitionTable, extended: Partition): void {
  const { sectorSize, partitions, structures } = table;
  for (let position = extended.start; ; ) {
    const where = `the chain of logical partitions, at byte ${formatCount(position)},`;
    if (structures.some(({ start }) => start === position))
      throw corrupt(`the MBR is damaged: ${where} runs in a circle`);
    if (structures.length > MOST_PARTITIONS)
      throw corrupt(`the MBR is over the limit of ${formatCount(MOST_PARTITIONS)} logical partitions`);
    const record = readBootRecord(disk, position);
    // An extended partition that was never used may have no record.
    if (!record && position === extended.start && position < disk.size) return;
    if (!record?.isPlausible) throw corrupt(`the MBR is damaged: ${where} is broken or past the end of the disk`);
    structures.push({ start: position, size: sectorSize });
    for (const slot of record.slots.filter((other) => !isExtended(other))) {
      const number = Math.max(MBR_SLOTS, partitions.at(-1)?.number ?? 0) + 1;
      partitions.push(toPartition({ ...slot, number }, position, sectorSize));
    }
    const link = record.slots.find(isExtended);
    if (!link) return;
    position = extended.start + link.firstSector * sectorSize;
  }
}

export function readMbr(disk: Device, record: BootRecord): PartitionTable {
  const sectorSize = disk.sectorSize ?? guessSectorSize(disk, record);
  const primaries = record.slots.map((slot) => toPartition(slot, 0, sectorSize));
  const table: PartitionTable = {
    scheme: "mbr",
    sectorSize,
    diskId: hex(record.diskId, 8),
    partitions: [...primaries],
    structures: [{ start: 0, size: sectorSize }],
  };
  for (const partition of primaries) if (partition.role === "extended") addLogicalPartitions(disk, table, partition);
  return table;
}
