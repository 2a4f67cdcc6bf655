import { isZero, ZEROS } from "../base/bytes.ts";
import type { Job } from "../base/job.ts";
import { type Device, readBytes } from "./block-device.ts";

export async function isBlank(device: Device, job: Job): Promise<boolean> {
  const buffer = Buffer.allocUnsafe(Math.min(ZEROS.length, device.size));
  // Containers and partition tables keep a trailer, which the scan would find last.
  if (!isZero(readBytes(device, device.size - buffer.length, buffer.length))) return false;
  for (let position = 0; position < device.size; position += buffer.length) {
    const part = buffer.subarray(0, device.size - position);
    device.read(part, position);
    if (!isZero(part)) return false;
    // Some file systems count no blocks for any file, so that alone is not believed.
    if (device.isAllHole) break;
    await job.step("checking", position + part.length, device.size);
  }
  return true;
}

/** Makes a range read as zeros. Holes in an image file stay holes. */
export async function zeroRange(device: Device, start: number, length: number, job: Job): Promise<void> {
  const old = Buffer.allocUnsafe(Math.min(ZEROS.length, length));
  for (let done = 0; done < length; done += old.length) {
    const part = old.subarray(0, length - done);
    if (device.isImageFile) device.read(part, start + done);
    if (!device.isImageFile || !isZero(part)) device.write(ZEROS.subarray(0, part.length), start + done);
    await job.step("zeroing", done + part.length, length);
  }
}
