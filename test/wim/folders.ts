import { linkSync, lstatSync, mkdirSync, readdirSync, readlinkSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { makeFolder } from "../host/folders.ts";
import { noise, prose } from "../images/tree.ts";
import { fileHash, wimlib, wimntfs } from "../support/commands.ts";

export { makeFolder, noise, prose };
export const MiB = 2 ** 20;

/** Small files, streams that the mover cuts into pieces, repeats of both, links, and data that does not shrink. */
export function mixedFolder(folder) {
  makeFolder(folder, {
    empty: "",
    "a/one-byte": "x",
    "a/chunk.txt": prose(32_768, 1),
    "a/chunk-and-one.txt": prose(32_769, 2),
    "a/noise.bin": noise(70_000, 3),
    "b/same.txt": prose(32_769, 2),
    "b/large.txt": prose(2 * MiB + 70_001, 4),
    "b/large-again.txt": prose(2 * MiB + 70_001, 4),
    "b/large-noise.bin": noise(2 * MiB + 70_001, 5),
    "b/日本語/😀.txt": "unicode",
  });
  linkSync(join(folder, "a/chunk.txt"), join(folder, "b/hard-link"));
  symlinkSync("../a/one-byte", join(folder, "b/soft-link"));
  mkdirSync(join(folder, "hollow"));
  return folder;
}

/** What a folder holds, for comparing. */
export function snapshot(folder) {
  return readdirSync(folder, { recursive: true })
    .sort()
    .map((name) => {
      const path = join(folder, name);
      const stats = lstatSync(path, { bigint: true });
      if (stats.isDirectory()) return `${name}/`;
      return stats.isSymbolicLink()
        ? `${name} -> ${readlinkSync(path)}`
        : `${name} ${fileHash(path)} ${stats.nlink} ${stats.mtimeNs / 1_000_000n}`;
    });
}

function appliedBy(tool, scratch, wim, image, flags) {
  const folder = scratch("applied");
  tool("apply", wim, image, folder, ...flags);
  const contents = snapshot(folder);
  rmSync(folder, { recursive: true });
  return contents;
}

export const appliedByWimlib = (scratch, wim, image = 1, ...flags) => appliedBy(wimlib, scratch, wim, image, flags);
export const appliedByUs = (scratch, wim, image = 1, ...flags) => appliedBy(wimntfs, scratch, wim, image, flags);

/** A value of wimlib's `info`, by its label. */
export function infoValue(wim, label, ...args) {
  return new RegExp(`^${label}(?::| +=) *(.*)$`, "m").exec(wimlib("info", wim, ...args))?.[1];
}
