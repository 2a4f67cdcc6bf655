/** A file's attribute flags, as the Windows API reports them. */
export const FileAttribute = {
  READONLY: 0x1,
  HIDDEN: 0x2,
  SYSTEM: 0x4,
  DIRECTORY: 0x10,
  ARCHIVE: 0x20,
  DEVICE: 0x40,
  NORMAL: 0x80,
  TEMPORARY: 0x100,
  SPARSE_FILE: 0x200,
  REPARSE_POINT: 0x400,
  COMPRESSED: 0x800,
  OFFLINE: 0x1000,
  NOT_CONTENT_INDEXED: 0x2000,
  ENCRYPTED: 0x4000,
  VIRTUAL: 0x1_0000,
  HAS_EAS: 0x4_0000,
  RECALL_ON_DATA_ACCESS: 0x40_0000,
} as const;

const INDEX_BITS = 0xf000_0000;

/** Flags that follow from the rest of an inode, so a tree does not keep them. */
const DERIVED =
  FileAttribute.DIRECTORY |
  FileAttribute.DEVICE |
  FileAttribute.NORMAL |
  FileAttribute.REPARSE_POINT |
  FileAttribute.HAS_EAS |
  INDEX_BITS;

export const withoutDerivedFlags = (flags: number) => flags & ~DERIVED;
