import { invalidArgument, located } from "../base/errors.ts";
import type { Job } from "../base/job.ts";
import type { Content } from "../tree/content.ts";
import type { Entry, Inode } from "../tree/tree.ts";
import { type ImageSelector, selectImage } from "../wim/read/image-selection.ts";
import { readImageTree } from "../wim/read/image-tree.ts";
import type { WimFile } from "../wim/read/wim-file.ts";
import { type OpenFiles, openWimLocation } from "./wim-input.ts";

export interface UpdateOf {
  /** Default: the one WIM in `deltaFrom`, or else the WIM that is being appended to. */
  wimFile?: string;
  /** A negative number counts from the last image. */
  image: ImageSelector;
}

/** Reads the tree of the earlier image. `target` is the WIM that is being appended to. */
export async function readTemplate(
  { wimFile, image }: UpdateOf,
  target: WimFile | undefined,
  bases: readonly WimFile[],
  check: boolean | undefined,
  files: OpenFiles,
  job: Job,
): Promise<Entry> {
  const wim =
    wimFile === undefined
      ? bases.length === 1
        ? bases[0]
        : target
      : await openWimLocation(wimFile, { check }, files, job);
  if (!wim) throw invalidArgument("--update-of needs WIMFILE:IMAGE here, since there is no one WIM that it could mean");
  // The earlier image may be a delta itself.
  wim.references.push(...bases.filter((base) => base !== wim && !wim.references.includes(base)));
  try {
    const index = selectImage(wim, /^-\d+$/.test(String(image)) ? wim.imageCount + 1 + Number(image) : image);
    return await readImageTree(wim, index, { allowMissingBlobs: true }, job);
  } catch (error) {
    throw located(wim.device.name, error);
  }
}

/** Gives the streams of unchanged files the hashes that they had, if one of `holders` has that data, so that they are not read. */
export function adoptHashes(root: Entry, template: Entry, holders: readonly WimFile[], job: Job): void {
  if (holders.length === 0)
    job.warn("--update-of has no effect here: the new WIM needs all data, unless --delta-from is given");
  function adopt(content: Content, earlier: Content | undefined): Content {
    const hash = earlier?.hash;
    const isSame = hash !== undefined && holders.some(({ blobs }) => blobs.data.get(hash)?.size === content.size);
    return isSame ? { ...content, hash } : content;
  }

  const pending: [Inode, Inode][] = [[root.inode, template.inode]];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const [inode, earlier] = next;
    // Every later time is clamped to the epoch, so that one says nothing about a change.
    if (inode.written !== job.epoch && inode.created === earlier.created && inode.written === earlier.written) {
      inode.data = adopt(inode.data, earlier.data);
      for (const stream of inode.namedStreams)
        stream.content = adopt(stream.content, earlier.namedStreams.find(({ name }) => name === stream.name)?.content);
    }
    const earlierChildren = new Map(earlier.children?.map((child) => [child.name, child.inode]));
    for (const child of inode.children ?? []) {
      const match = earlierChildren.get(child.name);
      if (match) pending.push([child.inode, match]);
    }
  }
}
