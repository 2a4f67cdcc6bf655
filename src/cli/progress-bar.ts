import { createRequire } from "node:module";
import type { SingleBar } from "cli-progress";
import type { Phase, Progress } from "../base/job.ts";
import { formatSize } from "../base/units.ts";

const TITLES: Record<Phase, string> = {
  receiving: "Receiving",
  scanning: "Scanning ",
  measuring: "Measuring",
  checking: "Checking ",
  zeroing: "Zeroing  ",
  writing: "Writing  ",
  verifying: "Verifying",
  flushing: "Flushing to disk",
};

const clock = (seconds: number) => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;

/** One line on standard error, which each phase takes over from the one before. */
export class ProgressBar {
  #bar: SingleBar | undefined;
  #phase: Phase | undefined;
  #startedAt = 0;

  show({ phase, done, total }: Progress): void {
    if (!this.#bar || phase !== this.#phase || total !== this.#bar.getTotal()) this.#start(phase, total);
    const seconds = (performance.now() - this.#startedAt) / 1000;
    const rate = done / Math.max(seconds, 0.001);
    const pace =
      seconds > 0.2 && done > 0 ? `, ${formatSize(Math.round(rate))}/s, ${clock((total - done) / rate)} left` : "";
    this.#bar?.update(done, { detail: `${formatSize(done)} of ${formatSize(total)}${pace}` });
  }

  #start(phase: Phase, total: number): void {
    this.clear();
    // Loaded here, since most runs have no terminal.
    const { SingleBar } = createRequire(import.meta.url)("cli-progress") as typeof import("cli-progress");
    const format = total > 0 ? `${TITLES[phase]} [{bar}] {percentage}% {detail}` : `${TITLES[phase].trim()}...`;
    this.#bar = new SingleBar({ format, barsize: 16, clearOnComplete: true, linewrap: true, stream: process.stderr });
    this.#bar.start(total, 0, { detail: "" });
    this.#phase = phase;
    this.#startedAt = performance.now();
  }

  clear(): void {
    this.#bar?.stop();
    this.#bar = undefined;
  }
}
