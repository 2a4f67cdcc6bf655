import { struct, u16 } from "../base/struct.ts";
import { KiB } from "../base/units.ts";

export interface ReparsePoint {
  tag: number;
  reserved: number;
  /** Everything after the 8-byte header, so with the GUID of a tag that is not Microsoft's. */
  data: Buffer;
}

export const ReparseTag = {
  JUNCTION: 0xa000_0003,
  SYMLINK: 0xa000_000c,
  DEDUPLICATED: 0x8000_0013,
  WOF: 0x8000_0017,
} as const;

export const LARGEST_REPARSE_DATA = 16 * KiB - 8;

export const isMicrosoftTag = (tag: number) => tag >= 0x8000_0000;
export const tagAllowsChildren = (tag: number) => (tag & 0x1000_0000) !== 0;
export const isLinkTag = (tag: number) => tag === ReparseTag.JUNCTION || tag === ReparseTag.SYMLINK;

/** The sixteen tags 0x9000x01A. */
export const isCloudTag = (tag: number) => (tag & 0xffff_0fff) >>> 0 === 0x9000_001a;

/** Starts the data of a junction or a symbolic link. Offsets count from the first name. */
export const LinkHeader = struct("link header", {
  targetOffset: u16,
  targetLength: u16,
  shownOffset: u16,
  shownLength: u16,
});
