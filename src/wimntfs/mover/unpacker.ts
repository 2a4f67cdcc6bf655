import { located } from "../../base/errors.ts";
import type { Job } from "../../base/job.ts";
import { sum } from "../../base/units.ts";
import type { Device } from "../../device/block-device.ts";
import { type BlockRun, type Content, inMemory, isPacked } from "../../tree/content.ts";
import { blockSize, blockTask, corruptBlock, eachBlock } from "../../tree/packed.ts";
import type { Origin } from "../../tree/transport.ts";
import type { Task } from "./batches.ts";
import { ThreadedLanes } from "./block-lanes.ts";

interface Step {
  origin: Origin;
  run: BlockRun;
  index: number;
  bytes?: Promise<Uint8Array | undefined>;
}

/** Decodes the solid blocks of a delivery ahead of its batches, each once, and turns their tasks into bytes in memory. */
export class Unpacker implements AsyncDisposable {
  /** The blocks in the order of their use. */
  readonly #steps: Step[];
  readonly #lanes: ThreadedLanes;
  #current = 0;
  #started = 0;

  private constructor(steps: Step[], job: Job) {
    this.#steps = steps;
    const { format } = steps.reduce((a, b) => (b.run.format.chunkSize > a.run.format.chunkSize ? b : a)).run;
    this.#lanes = new ThreadedLanes(
      { direction: "decompress", format, bytes: sum(steps, ({ run, index }) => blockSize(run, index)) },
      job,
    );
  }

  /** Undefined if nothing is solid. */
  static for(contents: readonly Content[], origins: readonly Origin[], job: Job): Unpacker | undefined {
    const steps: Step[] = [];
    for (const content of contents) {
      if (!isPacked(content)) continue;
      const { run } = content;
      eachBlock(run, content.offset, content.size, (index) => {
        const last = steps.at(-1);
        if (last?.run !== run || last.index !== index)
          steps.push({ origin: origins.find(({ id }) => id === content.origin) as Origin, run, index });
      });
    }
    return steps.length > 0 ? new Unpacker(steps, job) : undefined;
  }

  /** Batches must come in their order. */
  async unpack(batch: Task[]): Promise<Task[]> {
    const unpacked: Task[] = [];
    for (const task of batch) {
      const { content } = task;
      if (!isPacked(content)) {
        unpacked.push(task);
        continue;
      }
      const ranges: [index: number, from: number, to: number][] = [];
      eachBlock(content.run, content.offset + task.offset, task.length, (index, from, to) =>
        ranges.push([index, from, to]),
      );
      const parts: Uint8Array[] = [];
      for (const [index, from, to] of ranges) parts.push((await this.#block(content.run, index)).subarray(from, to));
      const bytes = parts.length === 1 ? (parts[0] as Uint8Array) : Buffer.concat(parts);
      unpacked.push({ ...task, content: { ...inMemory(bytes), hash: content.hash }, contentOffset: 0 });
    }
    return unpacked;
  }

  async #block(run: BlockRun, index: number): Promise<Uint8Array> {
    let step = this.#steps[this.#current] as Step;
    if (step.run !== run || step.index !== index) {
      step.bytes = undefined;
      step = this.#steps[++this.#current] as Step;
    }
    for (; this.#started <= this.#current + this.#lanes.count && this.#started < this.#steps.length; this.#started++) {
      const ahead = this.#steps[this.#started] as Step;
      ahead.bytes = this.#lanes.run(blockTask(ahead.origin.device as Device, ahead.run, ahead.index));
    }
    const bytes = await step.bytes;
    if (bytes) return bytes;
    if (!step.origin.isLenient) throw located(step.origin.name, corruptBlock(run, index));
    const zeros = new Uint8Array(blockSize(run, index));
    step.bytes = Promise.resolve(zeros);
    return zeros;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#lanes[Symbol.asyncDispose]();
  }
}
