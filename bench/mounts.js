// node bench/mounts.js FOLDER [ROUNDS]
// Times reading all of `pe` and listing all of `many`, which FOLDER holds, through our mounts and the peers'. Needs root.
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { run } from "./measure.js";

const [trees, rounds = 3] = process.argv.slice(2);
if (!trees) {
  console.error("Usage: node bench/mounts.js FOLDER [ROUNDS]");
  process.exit(2);
}

const WIMNTFS = [process.execPath, fileURLToPath(new URL("../dist/cli.cjs", import.meta.url))];
const work = mkdtempSync(join(tmpdir(), "wimntfs-bench-"));
const mountPoint = mkdtempSync(join(tmpdir(), "wimntfs-bench-mount-"));

/** Each prints a figure that both sides must agree on. */
const TASKS = [
  { tree: "pe", title: "read all of pe", script: 'find "$0" -type f -exec cat {} + | wc -c' },
  { tree: "many", title: "list all of many", script: 'find "$0" | wc -l' },
  { tree: "many", title: "list many with sizes", script: 'find "$0" -type f -printf "%s\\n" | sort | cksum' },
];

const ours = (image) => ({
  mount: [...WIMNTFS, "mount", image, mountPoint],
  unmount: [...WIMNTFS, "unmount", mountPoint],
});

const KINDS = [
  {
    peer: "wimmount",
    suffix: "wim",
    theirs: (image) => ({
      mount: ["wimlib-imagex", "mount", image, mountPoint],
      unmount: ["wimlib-imagex", "unmount", mountPoint],
    }),
  },
  {
    peer: "ntfs-3g",
    suffix: "img",
    theirs: (image) => ({ mount: ["ntfs-3g", "-o", "ro", image, mountPoint], unmount: ["umount", mountPoint] }),
  },
];

function timed(command) {
  const start = performance.now();
  return { output: run(command), seconds: (performance.now() - start) / 1000 };
}

/** A new mount each time, so that the kernel has cached nothing of it. */
function measure({ mount, unmount }, script) {
  const mounting = timed(mount).seconds;
  try {
    return { ...timed(["sh", "-c", script, mountPoint]), mounting };
  } finally {
    run(unmount);
  }
}

function report({ tree, title, script }, { peer, suffix, theirs }) {
  const image = join(work, `${tree}.${suffix}`);
  const sides = [ours(image), theirs(image)];
  const results = Array.from({ length: rounds }, () => sides.map((side) => measure(side, script)));
  if (new Set(results.flat().map(({ output }) => output)).size > 1) throw new Error(`${title}: ${peer} disagrees`);
  // Noise only adds time, so each side's best round counts.
  const best = (field) => sides.map((_, side) => Math.min(...results.map((round) => round[side][field])));
  const [[our, their], [ourMount, theirMount]] = [best("seconds"), best("mounting")];
  console.log(
    `${title.padEnd(21)} ${our.toFixed(2)} s, ${peer.padEnd(8)} ${their.toFixed(2)} s: ratio ${(our / their).toFixed(2)}` +
      ` (mounting took ${ourMount.toFixed(2)} s and ${theirMount.toFixed(2)} s)`,
  );
}

// Ctrl-C then fails the running command, and the mount and the images are still removed.
process.on("SIGINT", () => {});

try {
  for (const tree of new Set(TASKS.map((task) => task.tree))) {
    const wim = join(work, `${tree}.wim`);
    run(["wimlib-imagex", "capture", join(trees, tree), wim, "--compress=LZX:20"]);
    run([...WIMNTFS, "apply", wim, join(work, `${tree}.img`), "--size", "8G"]);
  }
  for (const kind of KINDS) for (const task of TASKS) report(task, kind);
} finally {
  spawnSync("umount", ["-l", mountPoint]);
  rmdirSync(mountPoint);
  rmSync(work, { recursive: true });
}
