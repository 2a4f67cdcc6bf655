import { Job, type JobOptions } from "../base/job.ts";
import type { Sha1 } from "../base/sha1.ts";
import { compareUnits } from "../base/upcase.ts";
import type { Location } from "../device/block-device.ts";
import { compareTrees, type Difference } from "../tree/compare.ts";
import { bySourceOrder, type Content } from "../tree/content.ts";
import { DEFAULT_EXCLUSIONS, matchAny } from "../tree/patterns.ts";
import { findOwner } from "../tree/tree.ts";
import type { ImageSelector } from "../wim/read/image-selection.ts";
import { ThreadedMover } from "./mover/mover.ts";
import { holdsWim, openImage, splitImageSuffix } from "./open-source.ts";
import type { WimReadOptions } from "./wim-input.ts";

export interface DiffOptions extends JobOptions, Pick<WimReadOptions, "refs"> {
  /** For a WIM with several images. A path may also end in `:N`. */
  firstImage?: ImageSelector;
  secondImage?: ImageSelector;
}

export interface DiffResult {
  /** By path. Empty if the two are the same. */
  differences: Difference[];
  warnings: string[];
}

/** Compares two volumes or WIM images in data and metadata. Default exclusions and the MFT-change time are left out. */
export async function diff(first: Location, second: Location, options: DiffOptions = {}): Promise<DiffResult> {
  const job = new Job(options);
  const [a, b] = [splitImageSuffix(first, job), splitImageSuffix(second, job)];
  const refsOf = (location: Location) => (options.refs?.length && holdsWim(location, job) ? options.refs : undefined);
  const [firstRefs, secondRefs] = [refsOf(a.location), refsOf(b.location)];
  if (options.refs?.length && !firstRefs && !secondRefs) job.warn("both are volumes, to which --ref does not apply");
  using firstImage = await openImage(a.location, { image: options.firstImage ?? a.image, refs: firstRefs }, job);
  using secondImage = await openImage(b.location, { image: options.secondImage ?? b.image, refs: secondRefs }, job);
  const [firstSource, secondSource] = [firstImage.source, secondImage.source];
  const exclude = matchAny(DEFAULT_EXCLUSIONS);
  const firstRoot = await firstSource.readTree(exclude);
  const secondRoot = await secondSource.readTree(exclude);
  const { differences, pairs } = compareTrees(firstRoot, secondRoot);

  // A WIM's blobs are decoded too: that its table has the right hash says nothing about its data.
  await using mover = new ThreadedMover([...firstSource.origins, ...secondSource.origins], job);
  mover.describe = (content) => findOwner(firstRoot, content) ?? findOwner(secondRoot, content);
  const contents = [...new Set(pairs.flatMap((pair) => [pair.first, pair.second]))].sort(bySourceOrder);
  const hashes = new Map<Content | undefined, Sha1 | undefined>();
  await mover.deliver({
    phase: "verifying",
    contents,
    hashing: "all",
    collect: ({ index }, _output, hash) => hashes.set(contents[index], hash),
  });
  for (const pair of pairs) {
    const [x, y] = [hashes.get(pair.first), hashes.get(pair.second)];
    if (x !== y) differences.push({ ...pair, first: `SHA-1 ${x}`, second: `SHA-1 ${y}` });
  }
  return { differences: differences.sort((x, y) => compareUnits(x.path, y.path)), warnings: job.report.warnings };
}
