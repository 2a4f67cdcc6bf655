import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { run, sharedTool } from "../support/commands.ts";
import { SHARED } from "../support/needs.ts";

export const WINDOWS_VOLUMES = ["win10-empty", "win10-2m-clusters", "win10-streams", "win11-lznt1", "win7-short-names"];

export const sampleWim = (name) => join(SHARED, "samples/wim", `${name}.wim`);

/** Unpacks a sample volume into a scratch folder. Needs "shared" and "xz". */
export function sampleVolume(scratch, name) {
  const folder = scratch("sample");
  mkdirSync(folder);
  run("tar", ["xf", join(SHARED, "samples/ntfs", `${name}.tar.xz`), "-C", folder]);
  return join(folder, `${name}.img`);
}

/** A volume that ntfs-3g filled; `kind` is "core" or "full". Needs "shared" and "mount". */
export function richVolume(scratch, kind) {
  const image = scratch(`${kind}.img`);
  run(sharedTool("make-rich-volume"), [kind, image]);
  return image;
}
