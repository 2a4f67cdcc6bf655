import * as fs from "node:fs";
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { WimntfsError } from "../../base/errors.ts";
import { BlockCodec, type BlockTask } from "../../codec/blocks.ts";
import { attachDevice } from "../../device/attach.ts";
import { Station } from "./station.ts";
import type { BlockReply, FromWorker, ToWorker, WorkerSetup } from "./worker-pool.ts";

// The entry point of a worker thread. The main thread owns the descriptors, and closes them after this has ended.

const port = parentPort as MessagePort;
const { origins } = workerData as WorkerSetup;
const station = new Station(
  origins.map(({ handle, ...origin }) => ({ ...origin, device: handle && attachDevice(handle) })),
  fs,
);

const blocks = new BlockCodec();

function codeBlock(task: BlockTask): BlockReply {
  try {
    return { output: blocks.run(task) };
  } catch (error) {
    if (error instanceof WimntfsError) return { failure: { code: error.code, message: error.message } };
    throw error;
  }
}

port.on("message", (message: ToWorker) => {
  if (message.type === "begin") {
    station.begin({ ...message, device: message.device && attachDevice(message.device) });
  } else if (message.type === "block") {
    const reply = codeBlock(message.task);
    port.postMessage(reply, reply.output ? [reply.output.buffer] : []);
  } else {
    const reply: FromWorker = station.run(message.batch, message.tray);
    port.postMessage(reply, [message.tray]);
  }
});
port.postMessage("ready" satisfies FromWorker);
