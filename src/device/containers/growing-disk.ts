import type { Job } from "../../base/job.ts";
import type { BlockMap, ByteRange, Device } from "../block-device.ts";
import { eachBlock, lengthOfBlock, MappedDisk } from "./mapped-disk.ts";

/** What a format must do for its disk to be written. */
export interface BlockKeeper {
  /** Called before the first change. */
  begin?(): void;
  /** Called before the first change to a block that is stored. The disk's last block may be short. */
  reuse?(position: number, length: number): void;
  /** Adds a block of zeros to the file, and gives its position. */
  append(): number;
  /** Enters a block in the file's table. */
  record(block: number, position: number): void;
}

/** The disk in a container, on the thread that may add blocks to it. */
export class GrowingDisk extends MappedDisk {
  readonly #keeper: BlockKeeper;
  readonly #job: Job;
  readonly #claimed = new Set<number>();
  readonly #unrecorded: number[] = [];

  constructor(file: Device, map: BlockMap, sectorSize: number, keeper: BlockKeeper, job: Job) {
    super(file, map);
    this.sectorSize = sectorSize;
    this.#keeper = keeper;
    this.#job = job;
  }

  reserve(ranges: readonly ByteRange[]): void {
    const { blockSize } = this.map;
    const blocks = new Set<number>();
    for (const range of ranges) eachBlock(blockSize, range, (block) => blocks.add(block));
    for (const [done, block] of [...blocks].sort((a, b) => a - b).entries()) {
      this.claim(block);
      this.#job.announce("zeroing", (done + 1) * blockSize, blocks.size * blockSize);
    }
  }

  protected override claim(block: number): number {
    const { positions } = this.map;
    if (!this.#claimed.has(block)) {
      if (this.#claimed.size === 0) this.#keeper.begin?.();
      if (positions[block]) {
        this.#keeper.reuse?.(positions[block], lengthOfBlock(this.map, block));
      } else {
        positions[block] = this.#keeper.append();
        this.#unrecorded.push(block);
      }
      this.#claimed.add(block);
    }
    return super.claim(block);
  }

  /** The table names a block only once the block is durable, so a crash can only waste space. */
  override async flush(): Promise<void> {
    await this.inner.flush();
    if (this.#unrecorded.length === 0) return;
    for (const block of this.#unrecorded.splice(0)) this.#keeper.record(block, super.claim(block));
    await this.inner.flush();
  }
}
