import { isZero } from "../../base/bytes.ts";
import { corrupt } from "../../base/errors.ts";
import { formatCount } from "../../base/units.ts";
import type { BlockMap, ByteRange, Device, DeviceHandle } from "../block-device.ts";
import { requireInside } from "../file-device.ts";
import { Layer } from "../layer.ts";

/** Calls `visit` for each block that a range touches, with the part of the range that lies in it. */
export function eachBlock(
  blockSize: number,
  { position, length }: ByteRange,
  visit: (block: number, skip: number, from: number, to: number) => void,
): void {
  for (let done = 0; done < length; ) {
    const skip = (position + done) % blockSize;
    const end = Math.min(length, done + blockSize - skip);
    visit(Math.floor((position + done) / blockSize), skip, done, end);
    done = end;
  }
}

export const lengthOfBlock = ({ blockSize, size }: BlockMap, block: number) =>
  Math.min(blockSize, size - block * blockSize);

/** Blocks that overlapped would let one write destroy other data. `lead` bytes before each belong to it. */
export function checkBlocks(file: Device, map: BlockMap, structures: readonly ByteRange[], lead = 0): void {
  const ranges = [...structures];
  for (const [block, position] of map.positions.entries()) {
    const length = lead + lengthOfBlock(map, block);
    if (position !== 0) ranges.push({ position: position - lead, length });
  }
  let end = 0;
  for (const { position, length } of ranges.sort((a, b) => a.position - b.position)) {
    requireInside(file, position, length);
    if (position < end) throw corrupt(`its block table is damaged: two things lie at byte ${formatCount(position)}`);
    end = position + length;
  }
}

/** Where new blocks may go. The disk's last block may be stored short, but other programs count it as whole. */
export function endOfBlocks({ positions, blockSize }: BlockMap, storedEnd: number): number {
  const last = positions.at(-1);
  return last ? Math.max(storedEnd, last + blockSize) : storedEnd;
}

/** The disk in a container of blocks. It can write only to the blocks that are stored. */
export class MappedDisk extends Layer {
  protected readonly map: BlockMap;

  constructor(file: Device, map: BlockMap) {
    super(file, map.size);
    this.map = map;
  }

  read(into: Uint8Array, position: number): void {
    requireInside(this, position, into.length);
    eachBlock(this.map.blockSize, { position, length: into.length }, (block, skip, from, to) => {
      const start = this.map.positions[block];
      if (start) this.inner.read(into.subarray(from, to), start + skip);
      else into.fill(0, from, to);
    });
  }

  write(bytes: Uint8Array, position: number): void {
    requireInside(this, position, bytes.length);
    eachBlock(this.map.blockSize, { position, length: bytes.length }, (block, skip, from, to) => {
      const part = bytes.subarray(from, to);
      if (this.map.positions[block] || !isZero(part)) this.inner.write(part, this.claim(block) + skip);
    });
  }

  isUnallocated(position: number, length: number): boolean {
    const { positions, blockSize } = this.map;
    const blocks = positions.subarray(Math.floor(position / blockSize), Math.ceil((position + length) / blockSize));
    return blocks.every((start) => start === 0);
  }

  /** Where a block that is about to be written lies in the file. */
  protected claim(block: number): number {
    const start = this.map.positions[block];
    if (!start) throw new Error(`block ${block} of ${this.name} was not reserved`);
    return start;
  }

  protected describe(inner: DeviceHandle): DeviceHandle {
    return { layer: "blocks", inner, map: this.map };
  }
}
