import { accessSync, constants, existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";

export const PROJECT = fileURLToPath(new URL("../..", import.meta.url));
export const SHARED = join(PROJECT, "../shared");

const isOnPath = (command) => process.env.PATH.split(delimiter).some((folder) => existsSync(join(folder, command)));

function canMount() {
  try {
    accessSync("/dev/fuse", constants.W_OK);
    return process.getuid() === 0 && isOnPath("ntfs-3g");
  } catch {
    return false;
  }
}

const SPECIAL = {
  shared: () => existsSync(SHARED) && isOnPath("python3"),
  mount: canMount,
  root: () => process.getuid?.() === 0,
};
const announced = new Set();

/**
 * Gives `test` where every need is met. A need is a command, "shared", "mount" or "root".
 * Otherwise the test is skipped with a message, or fails if WIMNTFS_REQUIRE_PEERS is set.
 */
export function needs(...wanted) {
  const missing = wanted.filter((need) => !(SPECIAL[need]?.() ?? isOnPath(need))).join(", ");
  if (!missing) return test;
  if (process.env.WIMNTFS_REQUIRE_PEERS) throw new Error(`these tests need ${missing}`);
  if (!announced.has(missing)) process.stderr.write(`Skipping tests that need ${missing}\n`);
  announced.add(missing);
  return test.skip;
}
