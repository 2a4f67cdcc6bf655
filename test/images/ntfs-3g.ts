import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, mkdtempSync, rmdirSync, statSync, truncateSync, unlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { KiB } from "../../src/base/units.ts";
import { info } from "../../src/index.ts";
import { run } from "../support/commands.ts";
import { directory, file, many, noise, writeVolume } from "./tree.ts";

/** A new image that ntfs-3g's mkntfs formatted. Needs "mkntfs". */
export function peerFormat(image, size, ...flags) {
  writeFileSync(image, "");
  truncateSync(image, size);
  run("mkntfs", ["-FQq", ...flags, image]);
  return image;
}

/** Mounts a volume for the length of `action`, which gets the mount point. Needs "mount". */
export async function withMount(image, action, options = "rw") {
  const folder = mkdtempSync(join(tmpdir(), "wimntfs-mount-"));
  const unmounted = statSync(folder).dev;
  // With no_detach, the driver's exit marks the moment at which the image is complete.
  const flags = `no_detach,noatime,big_writes,streams_interface=windows,${options}`;
  const driver = spawn("ntfs-3g", ["-o", flags, image, folder], { stdio: "ignore" });
  const exit = once(driver, "exit");
  try {
    while (statSync(folder).dev === unmounted) {
      if (driver.exitCode !== null) throw new Error(`ntfs-3g could not mount ${image}`);
      await setTimeout(5);
    }
    return await action(folder);
  } finally {
    if (driver.exitCode === null) run("umount", [folder]);
    await exit;
    rmdirSync(folder);
  }
}

/** A volume from mkntfs whose free space is in runs of `gap` bytes. Needs "mount". */
export async function fragmentedVolume(image, size, gap) {
  peerFormat(image, size);
  // We lay files down in order, which ntfs-3g does not. It then fills the rest, and deletes every other.
  const count = Math.floor((0.85 * (await info(image)).freeBytes) / (gap + KiB));
  await writeVolume({ filler: directory(many(count, (index) => [`${index}`, file(noise(gap, index))])) }, image);
  await withMount(image, (folder) => {
    try {
      for (;;) appendFileSync(join(folder, "rest"), Buffer.alloc(gap, "rest"));
    } catch (error) {
      if (error.code !== "ENOSPC") throw error;
    }
    for (let index = 0; index < count; index += 2) unlinkSync(join(folder, "filler", `${index}`));
  });
  return image;
}
