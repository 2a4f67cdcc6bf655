import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { hostError, onHost, systemCode } from "../base/errors.ts";
import type { Job } from "../base/job.ts";
import { MiB } from "../base/units.ts";
import type { Device } from "../device/block-device.ts";
import { FileDevice } from "../device/file-device.ts";

const RETRY_MS = 5;

async function readSome(descriptor: number, buffer: Buffer, name: string): Promise<number> {
  for (;;) {
    try {
      return await new Promise((resolve, reject) => {
        fs.read(descriptor, buffer, 0, buffer.length, null, (error, count) => (error ? reject(error) : resolve(count)));
      });
    } catch (error) {
      // Another process may have made the pipe non-blocking.
      if (systemCode(error) !== "EAGAIN") throw hostError(`read ${name}`, error);
      await setTimeout(RETRY_MS);
    }
  }
}

/**
 * Copies a pipe to a temporary file that has no name, so that nothing can leave it behind. A WIM gives the
 * sizes of its streams only at its end, and without them a job could not be planned before its first write.
 */
export async function spool(descriptor: number, job: Job): Promise<Device> {
  const name = descriptor === 0 ? "standard input" : `descriptor ${descriptor}`;
  const path = join(tmpdir(), `wimntfs-${Math.random().toString(36).slice(2)}.tmp`);
  const copy = onHost(`create a copy of ${name} in ${tmpdir()}`, () => fs.openSync(path, "wx+", 0o600));
  const file = new FileDevice(fs, { name, descriptor: copy, size: 0 }, { isShareable: true });
  try {
    onHost(`remove ${path}`, () => fs.unlinkSync(path));
    const buffer = Buffer.allocUnsafe(MiB);
    for (
      let count = await readSome(descriptor, buffer, name);
      count > 0;
      count = await readSome(descriptor, buffer, name)
    ) {
      for (let done = 0; done < count; ) {
        done += onHost(`copy ${name} to ${tmpdir()} (TMPDIR names another folder)`, () =>
          fs.writeSync(copy, buffer, done, count - done),
        );
      }
      file.size += count;
      await job.step("receiving", file.size, 0);
    }
    return file;
  } catch (error) {
    file[Symbol.dispose]();
    throw error;
  }
}
