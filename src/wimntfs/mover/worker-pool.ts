import { Worker } from "node:worker_threads";
import { builtFile } from "../../base/built-files.ts";
import { WimntfsError } from "../../base/errors.ts";
import type { BlockTask } from "../../codec/blocks.ts";
import type { DeviceHandle } from "../../device/block-device.ts";
import type { Delivery, Recipe } from "../../tree/transport.ts";
import { forWorker, type Task } from "./batches.ts";
import type { BatchResult, Failure } from "./station.ts";

export interface WorkerSetup {
  origins: { id: number; name: string; handle: DeviceHandle | undefined; reader: Recipe; isLenient?: boolean }[];
}

export type Begin = { type: "begin"; device: DeviceHandle | undefined } & Pick<Delivery, "consumer" | "hashing">;
export type ToWorker = Begin | { type: "batch"; batch: Task[]; tray: ArrayBuffer } | { type: "block"; task: BlockTask };
export type BlockReply = { output?: Uint8Array<ArrayBuffer>; failure?: Pick<Failure, "code" | "message"> };
export type FromWorker = "ready" | BatchResult;

interface Member {
  worker: Worker;
  isReady: boolean;
  begun: Begin | undefined;
  /** One for each batch that it holds, oldest first. */
  waiting: ((result: BatchResult) => void)[];
}

/** Worker threads. One that is still starting gets no work, so a short job never waits for it. */
export class WorkerPool implements AsyncDisposable {
  readonly #setup: WorkerSetup;
  readonly #members: Member[] = [];
  #error: WimntfsError | undefined;
  #wake: (() => void) | undefined;

  constructor(setup: WorkerSetup) {
    this.#setup = setup;
  }

  get size(): number {
    return this.#members.length;
  }

  growTo(count: number): void {
    while (this.#members.length < count) {
      // The host program's flags, such as --input-type or --inspect, must not reach our worker.
      const worker = new Worker(builtFile("worker.cjs"), { workerData: this.#setup, execArgv: [] });
      const member: Member = { worker, isReady: false, begun: undefined, waiting: [] };
      worker.on("message", (message: FromWorker) => {
        if (message === "ready") member.isReady = true;
        else member.waiting.shift()?.(message);
        this.#wake?.();
      });
      worker.on("error", (cause) => this.#fail(`a worker thread failed: ${cause.message}`, cause));
      worker.on("exit", (code) => this.#fail(`a worker thread ended early, with code ${code}`));
      this.#members.push(member);
    }
  }

  #fail(message: string, cause?: unknown): void {
    this.#error ??= new WimntfsError("IO", message, { cause });
    this.#wake?.();
  }

  /** The ready worker with the least work, if it holds fewer than `depth` batches. */
  #idlest(depth: number): Member | undefined {
    let best: Member | undefined;
    for (const member of this.#members) {
      if (member.isReady && member.waiting.length < (best?.waiting.length ?? depth)) best = member;
    }
    return best;
  }

  hasRoom(depth: number): boolean {
    if (this.#error) throw this.#error;
    return this.#idlest(depth) !== undefined;
  }

  send(begin: Begin, batch: Task[], tray: ArrayBuffer, onResult: (result: BatchResult) => void): void {
    const member = this.#idlest(Number.POSITIVE_INFINITY) as Member;
    if (member.begun !== begin) member.worker.postMessage(begin);
    member.begun = begin;
    member.waiting.push(onResult);
    member.worker.postMessage({ type: "batch", batch: batch.map(forWorker), tray } satisfies ToWorker, [tray]);
  }

  /** Completes when any worker has something to say. */
  async activity(): Promise<void> {
    if (!this.#error) await new Promise<void>((resolve) => (this.#wake = resolve));
    if (this.#error) throw this.#error;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(this.#members.splice(0).map(({ worker }) => worker.terminate()));
  }
}
