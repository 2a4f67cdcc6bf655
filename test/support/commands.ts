import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { PROJECT, SHARED } from "./needs.ts";

export const CLI = join(PROJECT, "dist/cli.cjs");

/** Runs a program, and gives its status, stdout and stderr. */
export function attempt(command, args, options = {}) {
  const result = spawnSync(command, args.map(String), { encoding: "utf8", maxBuffer: 2 ** 30, ...options });
  if (result.error && result.error.code !== "EPIPE") throw result.error;
  return result;
}

/** Runs a program that must succeed, and gives its output. */
export function run(command, args, options = {}) {
  const { status, stdout, stderr } = attempt(command, args, options);
  if (status !== 0)
    throw new Error(`${command} ${args.join(" ")} gave ${status}:\n${String(stdout).slice(-3000)}${stderr}`);
  return stdout;
}

export const tryWimntfs = (...args) => attempt(process.execPath, [CLI, ...args]);
export const wimntfs = (...args) => run(process.execPath, [CLI, ...args]);
export const wimlib = (...args) => run("wimlib-imagex", args);
export const sharedTool = (name) => join(SHARED, "tools", name);

/** Expects one line on standard error that matches, and the exit status. */
export function expectRefusal({ status, stderr }, pattern, expectedStatus = 1) {
  expect(stderr).toMatch(/^wimntfs: [^\n]+\n$/);
  expect(stderr).toMatch(pattern);
  expect(status).toBe(expectedStatus);
}

/** Expects the outside checker to find no error. Pass `fresh: false` for a volume that others wrote to. */
export function expectSound(volume, { fresh = true, offset = 0 } = {}) {
  expect(run(sharedTool("ntfs-lint"), [...(fresh ? ["--fresh"] : []), "--offset", offset, volume])).toMatch(
    /^0 errors/m,
  );
}

/** How two volumes differ, as ntfs-3g sees them. */
export function manifestDifferences(first, second) {
  const { stdout, stderr } = attempt(sharedTool("ntfs-manifest"), [first, second]);
  const lines = stdout.trimEnd().split("\n");
  if (!/^\d+ differences over/.test(lines.at(-1))) throw new Error(`ntfs-manifest failed:\n${stdout}${stderr}`);
  return lines.slice(0, -1);
}

export const fileHash = (path) => createHash("sha1").update(readFileSync(path)).digest("hex");
