import * as fs from "node:fs";
import type { Device, DeviceHandle } from "./block-device.ts";
import { FileDevice } from "./file-device.ts";

/** A worker's view of a device. The main thread owns the descriptor, so this is never disposed of. */
export const attachDevice = (handle: DeviceHandle): Device => new FileDevice(fs, handle, { isShareable: false });
