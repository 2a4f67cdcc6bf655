import { located } from "../base/errors.ts";
import { Job, type JobOptions } from "../base/job.ts";
import { sum } from "../base/units.ts";
import type { Location } from "../device/block-device.ts";
import { openDevice } from "../device/open-device.ts";
import { bySourceOrder } from "../tree/content.ts";
import { type Entry, findOwner } from "../tree/tree.ts";
import { readImageTree } from "../wim/read/image-tree.ts";
import { checkIntegrity } from "../wim/read/integrity.ts";
import { openWim, type WimFile } from "../wim/read/wim-file.ts";
import { ThreadedMover } from "./mover/mover.ts";

export interface VerifyOptions extends JobOptions {
  /** `false` skips the integrity table. */
  check?: boolean;
}

export interface VerifyResult {
  images: number;
  blobs: number;
  /** Of the blobs, once decoded. */
  bytes: number;
  /** Whether there was an integrity table, and it was checked. */
  integrityChecked: boolean;
}

async function verifyWim(wim: WimFile, options: VerifyOptions, job: Job): Promise<VerifyResult> {
  await using mover = new ThreadedMover([wim.origin], job);
  mover.expect(wim.device.size);
  const integrityChecked = options.check !== false && (await checkIntegrity(wim, job));
  const images = wim.imageCount;
  let lastRoot: Entry | undefined;
  for (let index = 1; index <= images; index++) lastRoot = await readImageTree(wim, index, {}, job);
  mover.describe = (content) => (lastRoot && findOwner(lastRoot, content)) ?? `the blob at byte ${content.position}`;
  const contents = [...wim.blobs.data.values()].sort(bySourceOrder);
  await mover.deliver({ phase: "verifying", contents, hashing: "known" });
  return { images, blobs: contents.length, bytes: sum(contents, ({ size }) => size), integrityChecked };
}

/** Reads every image and decodes every blob of a WIM. It fails at the first that is missing or corrupt. */
export async function verify(wimFile: Location, options: VerifyOptions = {}): Promise<VerifyResult> {
  const job = new Job(options);
  using device = openDevice(wimFile, job);
  return await verifyWim(openWim(device), options, job).catch((error) => Promise.reject(located(device.name, error)));
}
