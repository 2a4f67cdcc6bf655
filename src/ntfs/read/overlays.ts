import { corrupt } from "../../base/errors.ts";
import { storedLength } from "../../device/extents.ts";
import { FileAttribute } from "../../tree/attributes.ts";
import { NO_CONTENT } from "../../tree/content.ts";
import { isCloudTag, type ReparsePoint, ReparseTag } from "../../tree/reparse.ts";
import type { Inode } from "../../tree/tree.ts";
import { WOF_FORMATS, WOF_STREAM, WofFileInfo, WofHeader, WofProvider } from "../layout/wof.ts";
import type { VolumeContent } from "./volume-content.ts";

// Some reparse points mean that a filter driver supplies the file's data. What is on the volume is then
// a hole, which must never pass for the content.

function uncompact(inode: Inode, { data }: ReparsePoint): void {
  const isOnVolume = WofHeader.read(data).provider === WofProvider.FILE;
  const algorithm = isOnVolume ? WofFileInfo.read(data).algorithm : undefined;
  const format = Object.values(WOF_FORMATS).find((known) => known.algorithm === algorithm);
  if (!format) {
    inode.unavailable = "externally-backed";
    return;
  }
  const chunks = inode.namedStreams.find(({ name }) => name === WOF_STREAM);
  const { origin, size } = inode.data;
  if (size > 0) {
    if (!chunks || chunks.content === NO_CONTENT)
      throw corrupt(`a compacted file has no data in its ${WOF_STREAM} stream`);
    const stream = chunks.content as VolumeContent;
    const content: VolumeContent = { origin, size, position: stream.position, extents: [], wof: { format, stream } };
    inode.data = content;
  }
  inode.namedStreams = inode.namedStreams.filter((stream) => stream !== chunks);
  inode.attributes &= ~FileAttribute.SPARSE_FILE;
  inode.reparse = undefined;
}

function isPlaceholder({ data, attributes }: Inode): boolean {
  if (data.size === 0) return false;
  if (attributes & (FileAttribute.OFFLINE | FileAttribute.RECALL_ON_DATA_ACCESS)) return true;
  // A compressed stream has holes by nature. Otherwise a hole is a range that was never fetched.
  const { extents, lznt1 } = data as VolumeContent;
  return lznt1 ? extents.length === 0 : storedLength(extents, 0, data.size) < data.size;
}

/** Gives a file its true content, or marks that it cannot be had. */
export function resolveOverlay(inode: Inode, reparse: ReparsePoint): void {
  if (inode.children) return;
  if (reparse.tag === ReparseTag.WOF) uncompact(inode, reparse);
  else if (reparse.tag === ReparseTag.DEDUPLICATED) inode.unavailable = "deduplicated";
  else if (isCloudTag(reparse.tag) && isPlaceholder(inode)) inode.unavailable = "cloud-only";
}
