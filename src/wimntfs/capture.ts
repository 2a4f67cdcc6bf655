import { basename } from "node:path";
import { Job } from "../base/job.ts";
import type { Location } from "../device/block-device.ts";
import { findMountPoint } from "../device/host-disks.ts";
import { NewFile } from "../device/new-file.ts";
import { openDevice, refuseSameFile } from "../device/open-device.ts";
import { volumeSource } from "../ntfs/read/volume-source.ts";
import { DEFAULT_EXCLUSIONS, matchAny } from "../tree/patterns.ts";
import { checkWimOptions, type WimOptions, wimSink } from "../wim/write/wim-sink.ts";
import { type TransferOptions, type TransferResult, transfer } from "./transfer.ts";

export interface CaptureOptions extends WimOptions, TransferOptions {}

/** Captures an NTFS volume as a new WIM. A file at `wimFile` is replaced only once the new one is complete. */
export async function capture(
  volume: Location,
  wimFile: string,
  options: CaptureOptions = {},
): Promise<TransferResult> {
  const job = new Job(options);
  refuseSameFile(volume, wimFile, job);
  using device = openDevice(volume, job);
  const wimOptions = { ...options, name: options.name ?? basename(device.name) };
  checkWimOptions(wimOptions);
  const source = volumeSource(device, job);
  const mountPoint = typeof volume === "string" && findMountPoint(job.fs, volume);
  if (mountPoint) job.warn(`${device.name}: is mounted on ${mountPoint}, so what is read may be incomplete`);
  using file = NewFile.create(wimFile, job);
  const result = await transfer(
    { source, exclude: matchAny(DEFAULT_EXCLUSIONS), openSink: () => wimSink(file, wimOptions, job) },
    options,
    job,
  );
  job.announce("flushing");
  await file.commit();
  return result;
}
