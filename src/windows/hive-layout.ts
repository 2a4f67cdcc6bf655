import { i32, padding, raw, struct, text, u16, u32 } from "../base/struct.ts";
import { KiB } from "../base/units.ts";

// A registry hive is a header and a heap of cells, which point to one another by their offset in the heap.

export const HiveHeader = struct("hive header", {
  signature: text(4),
  sequencesAndTime: padding(16),
  majorVersion: u32,
  minorVersion: u32,
  typeAndFormat: padding(8),
  rootKey: u32,
  heapSize: u32,
});

export const HIVE_SIGNATURE = "regf";
export const HEAP_START = 4 * KiB;

/** Starts each cell, and counts itself. It is negative while the cell is in use. */
export const CellHeader = struct("hive cell", { negatedSize: i32 });

/** The name follows. */
export const KeyNode = struct("registry key", {
  signature: text(2),
  flags: u16,
  timeAndParent: padding(16),
  subkeyCount: u32,
  volatileCount: padding(4),
  subkeyList: u32,
  volatileList: padding(4),
  valueCount: u32,
  valueList: u32,
  securityAndHints: padding(28),
  nameLength: u16,
  classLength: padding(2),
});

export const KEY_HAS_LATIN1_NAME = 0x20;

/** Its items follow. Each starts with a cell offset. */
export const SubkeyList = struct("subkey list", { signature: text(2), count: u16 });

/** "lf" and "lh" put a hint after each offset. "ri" lists further lists, not keys. */
export const SUBKEY_ITEM_SIZES = new Map([
  ["li", 4],
  ["lf", 8],
  ["lh", 8],
  ["ri", 4],
]);

/** The name follows. */
export const ValueNode = struct("registry value", {
  signature: text(2),
  nameLength: u16,
  size: u32,
  dataOrOffset: raw(4),
  type: u32,
  flags: u16,
  unused: padding(2),
});

export const VALUE_HAS_LATIN1_NAME = 0x1;
/** Added to the size of data that is short enough to replace its own offset. */
export const DATA_IS_INLINE = 0x8000_0000;

export const ValueType = { TEXT: 1, NUMBER: 4, BIG_ENDIAN_NUMBER: 5, TEXT_LIST: 7, LONG_NUMBER: 11 } as const;
