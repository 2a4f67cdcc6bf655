import type { Device } from "../block-device.ts";
import { identify } from "../identify.ts";
import { MbrType } from "../layout/mbr.ts";
import { findGptHeaders, readGpt } from "./read-gpt.ts";
import { fitsDisk, readBootRecord, readMbr } from "./read-mbr.ts";
import type { PartitionScheme, PartitionTable } from "./table.ts";

/** Says which kind of table a disk has, damaged or not. */
export function findScheme(disk: Device): PartitionScheme | undefined {
  const format = identify(disk);
  if (format === "a WIM file") return undefined;
  const record = readBootRecord(disk, 0);
  const slots = record?.isPlausible ? record.slots : [];
  if (slots.some(({ type }) => type === MbrType.PROTECTIVE)) return "gpt";
  // A volume's boot sector ends as an MBR does, and some tools partition a disk without clearing the old one.
  if (format?.endsWith(" volume")) return record && slots.length > 0 && fitsDisk(disk, record, 512) ? "mbr" : undefined;
  if (slots.length > 0) return "mbr";
  if (record?.isPlausible && record.diskId !== 0) return "mbr";
  return findGptHeaders(disk).length > 0 ? "gpt" : undefined;
}

export function readPartitionTable(disk: Device, onDamage: (message: string) => void): PartitionTable | undefined {
  const scheme = findScheme(disk);
  if (scheme === "gpt") return readGpt(disk, onDamage);
  const record = scheme && readBootRecord(disk, 0);
  return record && readMbr(disk, record);
}
