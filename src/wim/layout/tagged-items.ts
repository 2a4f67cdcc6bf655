import { slice } from "../../base/bytes.ts";
import { corrupt } from "../../base/errors.ts";
import { struct, u32 } from "../../base/struct.ts";
import { align8 } from "../../base/units.ts";
import type { ForeignItem, Inode } from "../../tree/tree.ts";
import { encodeEaItem, parseEaItem, UnixTag } from "../../tree/unix-data.ts";

/** The data follows, padded to 8 bytes. */
export const ItemHeader = struct("tagged item", { tag: u32, length: u32 });

export const ItemTag = {
  OBJECT_ID: 1,
  EXTENDED_ATTRIBUTES: 2,
  UNIX_DATA: UnixTag.OWNERSHIP,
  OLD_UNIX_XATTRS: UnixTag.OLD_XATTRS,
} as const;

/** Four kinds are known, and an entry has one of each at most. */
const MOST_ITEMS = 256;
const SHORT_OBJECT_ID = 16;
const LONG_OBJECT_ID = 64;

/** Puts what the items of a directory entry say into its inode. */
export function parseTaggedItems(bytes: Buffer, inode: Inode): void {
  const items: Omit<ForeignItem, "kind">[] = [];
  for (let at = 0; at + ItemHeader.size <= bytes.length; ) {
    const { tag, length } = ItemHeader.read(bytes, at);
    // Microsoft's tools leave zeros here in entries that have no items.
    if (tag !== 0 || length !== 0)
      items.push({ tag, data: Buffer.from(slice(bytes, at + ItemHeader.size, length, "a tagged item")) });
    if (items.length > MOST_ITEMS) throw corrupt(`it is over the limit of ${MOST_ITEMS} tagged items`);
    at += ItemHeader.size + align8(length);
  }
  // wimlib keeps Linux's xattrs under the tag of Windows' EAs.
  const isUnix = items.some(({ tag }) => tag === ItemTag.UNIX_DATA);
  for (const { tag, data } of items) {
    if (tag === ItemTag.OBJECT_ID) {
      if (data.length < SHORT_OBJECT_ID) throw corrupt(`its object id has ${data.length} bytes, expected 16 or 64`);
      inode.objectId = data.length === SHORT_OBJECT_ID ? data : Buffer.concat([data], LONG_OBJECT_ID);
    } else if (tag === ItemTag.EXTENDED_ATTRIBUTES && !isUnix) {
      if (data.length > 0) inode.extendedAttributes = parseEaItem(data);
    } else {
      const isKnown = Object.values<number>(ItemTag).includes(tag);
      inode.foreignItems = [
        ...(inode.foreignItems ?? []),
        { kind: isKnown ? "unix-data" : "unknown-metadata", tag, data },
      ];
    }
  }
}

export function encodeTaggedItems({ objectId, extendedAttributes, foreignItems }: Inode): Buffer | undefined {
  if (!objectId && !extendedAttributes && !foreignItems) return undefined;
  const items = [
    ...(objectId ? [{ tag: ItemTag.OBJECT_ID, data: objectId }] : []),
    ...(extendedAttributes ? [{ tag: ItemTag.EXTENDED_ATTRIBUTES, data: encodeEaItem(extendedAttributes) }] : []),
    ...(foreignItems ?? []),
  ];
  return Buffer.concat(
    items.flatMap(({ tag, data }) => [
      ItemHeader.encode({ tag, length: data.length }),
      Buffer.concat([data], align8(data.length)),
    ]),
  );
}
