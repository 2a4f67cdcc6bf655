export type PartitionScheme = "gpt" | "mbr";

/** Positions and sizes are in bytes. */
export interface Partition {
  /** As Linux counts them: logical partitions start at 5. */
  number: number;
  start: number;
  size: number;
  /** A GUID, or two hex digits after `0x`. */
  type: string;
  role: "primary" | "extended" | "logical";
  isActive: boolean;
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

/** An image file does not say how large its sectors were. */
export const USUAL_SECTOR_SIZES = [512, 4096];

export const overlaps = (a: { start: number; size: number }, b: { start: number; size: number }) =>
  a.start < b.start + b.size && b.start < a.start + a.size;
