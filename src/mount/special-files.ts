import { constants } from "node:fs";
import { EMPTY } from "../base/bytes.ts";
import { struct, u32 } from "../base/struct.ts";
import { KiB } from "../base/units.ts";
import { hostPath } from "../host/names.ts";
import { FileAttribute } from "../tree/attributes.ts";
import { MAIN_STREAM, type NodeId, type NodeInfo, type ReadableTree } from "../tree/live-tree.ts";
import { fromUnixLink, type ReparsePoint, toUnixLink } from "../tree/reparse.ts";

// How symbolic links, pipes and sockets are stored among Windows' files.

const WSL_LINK_TAG = 0xa000_001d;
/** The target follows, in UTF-8. */
const WslLinkHeader = struct("WSL link", { version: u32 });
const WSL_LINK_VERSION = 2;

const WSL_TAGS = new Map([
  [constants.S_IFSOCK, 0x8000_0023],
  [constants.S_IFIFO, 0x8000_0024],
]);
const WSL_TYPES = new Map([...WSL_TAGS].map(([type, tag]) => [tag, type]));

/** ntfs-3g stores a link as a system file that has this, and then the target in UTF-16. */
const INTERIX_LINK = Buffer.from("IntxLNK\x01", "latin1");
const LARGEST_INTERIX_LINK = INTERIX_LINK.length + 8 * KiB;

export interface LinkSettings {
  mountPoint: string;
  /** On a volume every absolute link of Windows leads into the mount. In a WIM only those that capture fixed do. */
  isVolume: boolean;
}

export const nameBytes = (name: string) => Buffer.from(hostPath(name));

function interixTarget(tree: ReadableTree, id: NodeId, { attributes, size, unavailable }: NodeInfo) {
  const hasLinkSize = size > INTERIX_LINK.length && size <= LARGEST_INTERIX_LINK && size % 2 === 0;
  if (!(attributes & FileAttribute.SYSTEM) || !hasLinkSize || unavailable) return undefined;
  const bytes = Buffer.allocUnsafe(size);
  tree.read(id, MAIN_STREAM, 0, bytes);
  const isLink = INTERIX_LINK.equals(bytes.subarray(0, INTERIX_LINK.length));
  return isLink ? nameBytes(bytes.toString("utf16le", INTERIX_LINK.length)) : undefined;
}

/** Undefined for what is no link. */
export function linkTarget(tree: ReadableTree, id: NodeId, info: NodeInfo, settings: LinkSettings): Buffer | undefined {
  const { reparse } = info;
  if (!reparse) return settings.isVolume ? interixTarget(tree, id, info) : undefined;
  if (reparse.tag === WSL_LINK_TAG && reparse.data.length > WslLinkHeader.size)
    return reparse.data.subarray(WslLinkHeader.size);
  const link = toUnixLink(reparse);
  if (!link) return undefined;
  const leadsInside = link.isAbsolute && (settings.isVolume || reparse.isFixed);
  return nameBytes((leadsInside ? settings.mountPoint : "") + link.target || "/");
}

/** The part of an absolute target that lies inside the mount. */
export const insideMount = (target: string, { mountPoint }: LinkSettings) =>
  target === mountPoint || target.startsWith(`${mountPoint}/`) ? target.slice(mountPoint.length) : undefined;

/** ntfs-3g reads a link of Windows only if its target is on the volume, so any other link is one of WSL there. */
export function linkTo(target: string, isFound: boolean, settings: LinkSettings): ReparsePoint {
  const isAbsolute = target.startsWith("/");
  if (!settings.isVolume) return fromUnixLink({ target, isAbsolute });
  const stored = isAbsolute ? insideMount(target, settings) : target;
  if (isFound && stored) return fromUnixLink({ target: stored, isAbsolute });
  const data = Buffer.concat([WslLinkHeader.encode({ version: WSL_LINK_VERSION }), nameBytes(target)]);
  return { tag: WSL_LINK_TAG, reserved: 0, data };
}

export const specialTypeOf = ({ reparse }: NodeInfo) => reparse && WSL_TYPES.get(reparse.tag);

/** Undefined for a device. */
export function specialFile(type: number): ReparsePoint | undefined {
  const tag = WSL_TAGS.get(type);
  return tag === undefined ? undefined : { tag, reserved: 0, data: EMPTY };
}
