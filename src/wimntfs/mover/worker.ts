import * as fs from "node:fs";
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import type { DeviceHandle } from "../../device/block-device.ts";
import { FileDevice } from "../../device/file-device.ts";
import { Station } from "./station.ts";
import type { FromWorker, ToWorker, WorkerSetup } from "./worker-pool.ts";

// The entry point of a worker thread. The main thread owns the descriptors, and closes them after this has ended.

const attach = (handle: DeviceHandle) => new FileDevice(fs, handle, { isShareable: false });
const port = parentPort as MessagePort;
const station = new Station(
  (workerData as WorkerSetup).origins.map(({ id, handle, reader }) => ({ id, device: attach(handle), reader })),
);

port.on("message", (message: ToWorker) => {
  if (message.type === "begin") {
    station.begin({ ...message, device: message.device && attach(message.device) });
  } else {
    const reply: FromWorker = station.run(message.batch, message.tray);
    port.postMessage(reply, [message.tray]);
  }
});
port.postMessage("ready" satisfies FromWorker);
