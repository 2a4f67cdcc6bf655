export type PartitionScheme = "gpt" | "mbr";

/** Positions and sizes are in bytes. */
export interface Partition {
  /** The N of `DISK:N`, as Linux counts: logical partitions start at 5. */
  number: number;
  start: number;
  size: number;
  /** A GUID on GPT, and a number such as "0x07" on MBR. */
  type: string;
  role: "primary" | "extended" | "logical";
  /** Whether a BIOS boots from it. */
  isActive: boolean;
  /** On GPT only. */
  name?: string;
  id?: string;
}

export interface PartitionTable {
  scheme: PartitionScheme;
  sectorSize: number;
  diskId: string;
  partitions: Partition[];
  /** The table's own sectors, which no partition may cover. */
  structures: { start: number; size: number }[];
}

/** Windows takes 128 and Linux 256. Each is compared with every other. */
export const MOST_PARTITIONS = 1024;

/** An image file does not say how large its sectors were. */
export const USUAL_SECTOR_SIZES = [512, 4096];

export const overlaps = (a: { start: number; size: number }, b: { start: number; size: number }) =>
  a.start < b.start + b.size && b.start < a.start + a.size;
