import { Worker } from "node:worker_threads";
import { builtFile } from "../../base/built-files.ts";
import { WimntfsError } from "../../base/errors.ts";
import type { Job } from "../../base/job.ts";
import { MiB } from "../../base/units.ts";
import { BlockCodec, type BlockTask } from "../../codec/blocks.ts";
import { neededMemory } from "../../codec/codecs.ts";
import type { BlockLanes, BlockWork } from "../../tree/transport.ts";
import type { BlockReply, ToWorker, WorkerSetup } from "./worker-pool.ts";

/** Less than this is done before a worker has started. */
const SMALLEST_SHARED_WORK = 4 * MiB;
/** A block that is being filled or used, and its input and output on the way. */
const BLOCK_COPIES_PER_LANE = 3;
const SHARE_OF_MEMORY = 0.8;

type Result = Uint8Array<ArrayBuffer> | undefined;

interface Request {
  task: BlockTask;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/** As many as there are threads and blocks, and as fit in the memory that is free, within any cgroup's limit. */
function chooseLaneCount({ direction, format, level, bytes }: BlockWork, job: Job): number {
  const blockSize = Math.min(format.chunkSize, Math.max(bytes, 1));
  const perLane = neededMemory(direction, format.codec, blockSize, level) + BLOCK_COPIES_PER_LANE * blockSize;
  const fitting = Math.floor((SHARE_OF_MEMORY * process.availableMemory()) / perLane);
  return Math.max(1, Math.min(job.threads, fitting, Math.ceil(bytes / format.chunkSize)));
}

/** Codes blocks that each take seconds. The main thread takes none of them, so it can still feed the lanes and be interrupted. */
export class ThreadedLanes implements BlockLanes {
  readonly count: number;
  readonly #job: Job;
  readonly #inline: BlockCodec | undefined;
  readonly #workers: Worker[] = [];
  readonly #idle: Worker[] = [];
  readonly #queue: Request[] = [];
  readonly #running = new Map<Worker, Request>();
  #error: unknown;

  constructor(work: BlockWork, job: Job) {
    this.#job = job;
    this.#inline = work.bytes < SMALLEST_SHARED_WORK ? new BlockCodec() : undefined;
    this.count = this.#inline ? 1 : chooseLaneCount(work, job);
    job.signal?.addEventListener("abort", this.#onAbort);
  }

  readonly #onAbort = () => this.#fail(this.#job.abortError());

  run(task: BlockTask): Promise<Result> {
    const result = new Promise<Result>((resolve, reject) => {
      if (this.#error) reject(this.#error);
      else if (this.#inline) resolve(this.#inline.run(task));
      else this.#queue.push({ task, resolve, reject });
      this.#dispatch();
    });
    // Callers wait for results in order, so a later one may fail while nobody waits for it yet.
    result.catch(() => {});
    return result;
  }

  #dispatch(): void {
    while (this.#queue.length > 0 && this.#running.size < this.count) {
      const worker = this.#idle.pop() ?? this.#start();
      const request = this.#queue.shift() as Request;
      this.#running.set(worker, request);
      worker.postMessage({ type: "block", task: request.task } satisfies ToWorker, [request.task.input.buffer]);
    }
  }

  #start(): Worker {
    const worker = new Worker(builtFile("worker.cjs"), {
      workerData: { origins: [] } satisfies WorkerSetup,
      execArgv: [],
    });
    worker.on("message", (reply: BlockReply | "ready") => {
      if (reply === "ready") return;
      if (reply.failure) return this.#fail(new WimntfsError(reply.failure.code, reply.failure.message));
      this.#running.get(worker)?.resolve(reply.output);
      this.#running.delete(worker);
      this.#idle.push(worker);
      this.#dispatch();
    });
    worker.on("error", (cause) =>
      this.#fail(new WimntfsError("IO", `a worker thread failed: ${cause.message}`, { cause })),
    );
    worker.on("exit", (code) => this.#fail(new WimntfsError("IO", `a worker thread ended early, with code ${code}`)));
    this.#workers.push(worker);
    return worker;
  }

  #fail(error: unknown): void {
    this.#error ??= error;
    for (const request of [...this.#running.values(), ...this.#queue.splice(0)]) request.reject(this.#error);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#job.signal?.removeEventListener("abort", this.#onAbort);
    await Promise.all(this.#workers.map((worker) => worker.terminate()));
  }
}
