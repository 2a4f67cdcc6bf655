// The options, workloads and scratch folder that the benchmarks share.
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { run } from "./measure.js";

export const PROJECT = fileURLToPath(new URL("..", import.meta.url));
const MAKE_WORKLOAD = join(PROJECT, "../shared/tools/make-workload");
export const OURS = [process.execPath, join(PROJECT, "dist/cli.cjs")];
export const MiB = 2 ** 20;

export const { values: options } = parseArgs({
  options: {
    only: { type: "string", default: "" },
    rounds: { type: "string", default: "3" },
    trees: { type: "string", default: join(tmpdir(), "wimntfs-workloads") },
  },
});
const folder = mkdtempSync(join(existsSync("/dev/shm") ? "/dev/shm" : tmpdir(), "wimntfs-bench-"));
const removeFolder = () => rmSync(folder, { recursive: true, force: true });
process.on("exit", removeFolder);
process.on("SIGINT", () => process.exit(1));

export function made(name, commands) {
  const path = join(folder, name);
  if (!existsSync(path)) for (const command of commands(path)) run(command);
  return path;
}

export function tree(workload, files) {
  const path = join(options.trees, files ? `${workload}-${files}` : workload);
  if (!existsSync(path)) run([MAKE_WORKLOAD, workload, options.trees, ...(files ? [String(files)] : [])]);
  return path;
}

/** A list of commands that makes one file. */
export const side = (name, commands) => ({ output: join(folder, name), commands: commands(join(folder, name)) });
