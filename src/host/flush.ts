import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { hostError, systemCode } from "../base/errors.ts";
import type { Job } from "../base/job.ts";
import { hostPath } from "./names.ts";

const AT_ONCE = 64;
/** Each flush waits for the disk, so from this many on, one flush of the whole file system is quicker. */
const MOST_SINGLE_FLUSHES = 512;
/** From file systems that cannot flush a directory, and for one that we may write to but not read. */
const CANNOT_FLUSH = ["EINVAL", "ENOTSUP", "EISDIR", "EPERM", "EACCES"];

async function flushOne(path: string, { fs }: Job): Promise<void> {
  try {
    const descriptor = fs.openSync(hostPath(path), "r");
    await promisify(fs.fsync)(descriptor).finally(() => fs.closeSync(descriptor));
  } catch (error) {
    if (!CANNOT_FLUSH.includes(systemCode(error) ?? "")) throw hostError(`flush ${path}`, error);
  }
}

/** Node has no syncfs, but the system's `sync` calls it. Says whether that worked. */
const flushFileSystems = (directories: readonly string[]) =>
  new Promise<boolean>((resolve) => execFile("sync", ["-f", "--", ...directories], (error) => resolve(!error)));

/** Waits until files or directories are on the disk. `mounts` has a directory on each file system that they are on. */
export async function flushAll(paths: readonly string[], mounts: readonly string[], job: Job): Promise<void> {
  if (paths.length === 0) return;
  job.announce("flushing");
  const isMany = paths.length > MOST_SINGLE_FLUSHES && job.usesHostFs && process.platform === "linux";
  if (isMany && (await flushFileSystems(mounts))) return;
  for (let at = 0; at < paths.length; at += AT_ONCE) {
    const flushes = paths.slice(at, at + AT_ONCE).map((path) => flushOne(path, job));
    // A failure must not end the job while others still have their files open.
    await Promise.allSettled(flushes);
    await Promise.all(flushes);
  }
}
