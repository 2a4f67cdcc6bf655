import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { attempt, CLI, run, wimlib } from "../support/commands.ts";

/** Makes a folder from a map of paths to data. A path that ends in a slash is a directory. */
export function makeFolder(folder, files = {}) {
  mkdirSync(folder, { recursive: true });
  for (const [path, data] of Object.entries(files)) {
    mkdirSync(path.endsWith("/") ? join(folder, path) : dirname(join(folder, path)), { recursive: true });
    if (!path.endsWith("/")) writeFileSync(join(folder, path), data);
  }
  return folder;
}

export const shell = (script, cwd) => run("sh", ["-ec", script], { cwd, encoding: "latin1" });

/** What `find` and `sha1sum` say of all in a folder. `fields` are more of find's -printf. Bytes are not decoded. */
export function survey(folder, fields = "") {
  const names = `find . -mindepth 1 -printf '%P %y %n %l ${fields}\\n'`;
  const text = shell(`${names}; find . -type f -exec sha1sum {} +`, folder);
  return text.replaceAll(folder, "ROOT").split("\n").filter(Boolean).sort();
}

export const pathsIn = (folder) =>
  shell("find . -mindepth 1 -printf '%P\\n'", folder).split("\n").filter(Boolean).sort();

export const pathsInWim = (wim) => wimlib("dir", wim, 1).trimEnd().split("\n").sort();

/** Each runs one command line, and takes the options of `spawnSync`. */
export const ours = (args, options) => attempt(process.execPath, [CLI, ...args], options);
export const theirs = (args, options) => attempt("wimlib-imagex", args, options);

export function succeeded(result) {
  if (result.status !== 0) throw new Error(`the command gave ${result.status}: ${result.stderr}`);
  return result;
}

export const IGNORE_CASE = { ...process.env, WIMLIB_IMAGEX_IGNORE_CASE: "1" };
