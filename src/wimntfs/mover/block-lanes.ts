import type { Job } from "../../base/job.ts";
import type { BlockTask } from "../../codec/blocks.ts";
import { neededMemory } from "../../codec/codecs.ts";
import type { BlockLanes, BlockWork } from "../../tree/transport.ts";
import { type Lane, LaneSet, patient } from "./lane.ts";

/** A block that is being filled, and its input and output on the way. */
const BLOCK_COPIES_PER_LANE = 3;

/** Gives each block that is to be compressed to the first lane that is free. */
export class CompressionLanes implements BlockLanes {
  readonly count: number;
  readonly #set: LaneSet;
  readonly #idle: Lane[];
  readonly #queue: ((lane: Lane) => void)[] = [];

  constructor({ format, level, bytes }: BlockWork, job: Job) {
    const blockSize = Math.min(format.chunkSize, Math.max(bytes, 1));
    const memoryPerLane = neededMemory("compress", format.codec, blockSize, level) + BLOCK_COPIES_PER_LANE * blockSize;
    this.#set = new LaneSet({ bytes, blockCount: Math.ceil(bytes / format.chunkSize), memoryPerLane }, job);
    this.#idle = [...this.#set.lanes];
    this.count = this.#idle.length;
  }

  run(task: BlockTask): Promise<Uint8Array | undefined> {
    return patient(this.#compress(task));
  }

  async #compress(task: BlockTask): Promise<Uint8Array | undefined> {
    const lane = this.#idle.pop() ?? (await new Promise<Lane>((resolve) => this.#queue.push(resolve)));
    try {
      return await lane.run({ type: "compress", task });
    } finally {
      const next = this.#queue.shift();
      if (next) next(lane);
      else this.#idle.push(lane);
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#set[Symbol.asyncDispose]();
  }
}
