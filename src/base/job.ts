import * as nodeFs from "node:fs";
import { availableParallelism } from "node:os";
import { setImmediate } from "node:timers/promises";
import { requireInteger, WimntfsError } from "./errors.ts";
import { emptyReport, type Report } from "./report.ts";

/** The part of `node:fs` that jobs use. memfs provides it too. */
export type FileSystem = Pick<
  typeof nodeFs,
  | "closeSync"
  | "fchmodSync"
  | "fstatSync"
  | "fsync"
  | "ftruncateSync"
  | "openSync"
  | "readFileSync"
  | "readSync"
  | "readdirSync"
  | "realpathSync"
  | "renameSync"
  | "statSync"
  | "unlinkSync"
  | "writeSync"
>;

export type Phase = "scanning" | "measuring" | "checking" | "zeroing" | "writing" | "verifying" | "flushing";

export interface Progress {
  phase: Phase;
  /** In bytes. `total` is 0 where it is unknown. */
  done: number;
  total: number;
}

/** The options that every function takes. */
export interface JobOptions {
  /** Stops the job, which then fails with the code `ABORTED`. */
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
  /** Receives each warning as it arises. The result lists them too. */
  onWarning?: (message: string) => void;
  /** The most threads to use, this one included. Default: one for each core. */
  threads?: number;
  /** Stands in for `node:fs`. Workers cannot share it, so the job runs on one thread. */
  fs?: FileSystem;
}

const LONGEST_STRETCH_MS = 50;
const MOST_THREADS = 1024;

/** What the layers of one running job share: its options, progress and report. */
export class Job {
  readonly fs: FileSystem;
  readonly threads: number;
  readonly report: Report = emptyReport();
  readonly #options: JobOptions;
  #lastYield = performance.now();

  constructor(options: JobOptions = {}) {
    this.#options = options;
    this.fs = options.fs ?? nodeFs;
    this.threads = requireInteger("the thread count", options.threads ?? availableParallelism(), 1, MOST_THREADS);
    this.throwIfAborted();
  }

  get usesHostFs(): boolean {
    return this.fs.readSync === nodeFs.readSync;
  }

  warn(message: string): void {
    this.report.warnings.push(message);
    this.#options.onWarning?.(message);
  }

  throwIfAborted(): void {
    const { signal } = this.#options;
    if (signal?.aborted) throw new WimntfsError("ABORTED", "interrupted", { cause: signal.reason });
  }

  /** Reports progress at a point where the job must not stop. */
  announce(phase: Phase, done = 0, total = 0): void {
    this.#options.onProgress?.({ phase, done, total });
  }

  /** Reports progress, lets signals and timers run, and stops here if the job was aborted. */
  async step(phase: Phase, done: number, total: number): Promise<void> {
    this.announce(phase, done, total);
    if (performance.now() - this.#lastYield > LONGEST_STRETCH_MS) {
      await setImmediate();
      this.#lastYield = performance.now();
    }
    this.throwIfAborted();
  }
}
