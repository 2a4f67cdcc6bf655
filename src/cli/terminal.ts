import { once } from "node:events";
import { isatty } from "node:tty";
import { systemCode } from "../base/errors.ts";
import type { JobOptions } from "../base/job.ts";
import { describeGroup, type Report } from "../base/report.ts";
import { ProgressBar } from "./progress-bar.ts";

export const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"];

const PATHS_SHOWN = 20;
const LINES_PER_WRITE = 1024;

/** A name from an image must not move the cursor, or split a message in two. */
export const escapeControls = (text: string) =>
  text.replace(/\p{Cc}/gu, (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, "0")}`);

function onOutputError(error: Error): void {
  // A reader such as `head` has seen enough.
  if (systemCode(error) !== "EPIPE") process.stderr.write(`wimntfs: cannot write the output: ${error.message}\n`);
  process.exit(1);
}

/** Results go to standard output. Progress, warnings and errors go to standard error. */
export class Terminal {
  /** No results and no warnings, as `mkntfs -q` has it. */
  isQuiet = false;
  /** No progress and no summaries. */
  isTerse = false;
  #ownsStandardOutput = true;
  readonly #signal: AbortSignal;
  readonly #bar = isatty(2) ? new ProgressBar() : undefined;

  constructor(signal: AbortSignal) {
    this.#signal = signal;
  }

  /** Connects a job to this terminal. */
  get job(): JobOptions {
    const onProgress: JobOptions["onProgress"] =
      this.isQuiet || this.isTerse ? undefined : (progress) => this.#bar?.show(progress);
    return { signal: this.#signal, onProgress, onWarning: (message) => this.warn(message) };
  }

  async write(data: string | Uint8Array): Promise<void> {
    this.#bar?.clear();
    // Merely touching process.stdout makes a pipe non-blocking, so that waits until there is something to print.
    if (process.stdout.listenerCount("error") === 0) {
      process.stdout.on("error", onOutputError);
      this.#signal.addEventListener("abort", () => this.#endIfStalled());
    }
    const hasRoom = process.stdout.write(data);
    this.#endIfStalled();
    if (!hasRoom) await once(process.stdout, "drain");
  }

  /** Output that nobody reads would keep an interrupted process alive. A job that prints has no file to remove. */
  #endIfStalled(): void {
    if (!this.#signal.aborted || process.stdout.writableLength === 0) return;
    this.error("interrupted");
    process.exit(1);
  }

  async print(lines: Iterable<string>): Promise<void> {
    if (this.isQuiet) return;
    const clean = isatty(1)
      ? (line: string) => line.split("\t").map(escapeControls).join("\t")
      : (line: string) => line;
    let batch: string[] = [];
    for (const line of lines) {
      batch.push(`${clean(line)}\n`);
      if (batch.length < LINES_PER_WRITE) continue;
      await this.write(batch.join(""));
      batch = [];
    }
    await this.write(batch.join(""));
  }

  /** For a job whose data goes to standard output. Summaries then go to standard error. */
  yieldStandardOutput(): void {
    this.#ownsStandardOutput = false;
    // No handler could run while a write waits for its reader, and such a job has no file to remove.
    for (const signal of STOP_SIGNALS) process.removeAllListeners(signal);
  }

  /** Says what was done, as opposed to giving a result. */
  async inform(lines: string[]): Promise<void> {
    if (this.isTerse || this.isQuiet) return;
    if (this.#ownsStandardOutput) await this.print(lines);
    else for (const line of lines) this.error(line);
  }

  printJson(value: unknown): Promise<void> {
    if (!Array.isArray(value)) return this.print(JSON.stringify(value, undefined, 2).split("\n"));
    // A long listing would not fit in one string.
    return this.print([
      "[",
      ...value.map((item, at) => `  ${JSON.stringify(item)}${at < value.length - 1 ? "," : ""}`),
      "]",
    ]);
  }

  error(message: string): void {
    this.#bar?.clear();
    process.stderr.write(`wimntfs: ${escapeControls(message)}\n`);
  }

  warn(message: string): void {
    if (!this.isQuiet) this.error(`warning: ${message}`);
  }

  /** Plain warnings were shown as they arose. */
  async report({ losses, nameWarnings, excluded }: Report): Promise<void> {
    await this.inform(excluded.map((path) => `Excluded ${path}`));
    for (const group of nameWarnings) this.warn(describeGroup(group, PATHS_SHOWN));
    for (const group of losses)
      this.error(`loss (${group.kind}, ${group.count}): ${describeGroup(group, PATHS_SHOWN)}`);
  }

  finish(): void {
    this.#bar?.clear();
  }
}
