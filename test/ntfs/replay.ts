// A crash may keep any prefix of the writes, and a disk may reorder those between two flushes.
import { copyFileSync, readFileSync } from "node:fs";
import { info, MemoryDevice } from "../../src/index.ts";
import { patch, peek } from "../images/surgery.ts";
import { expectSound } from "../support/commands.ts";

/** The writes that `action` makes to a device, in groups that flushes part. The image itself is not changed. */
export async function recordWrites(image, action) {
  const memory = new MemoryDevice(readFileSync(image));
  const stages = [[]];
  await action({
    size: memory.size,
    read: (into, position) => memory.read(into, position),
    write(bytes, position) {
      stages.at(-1).push({ position, bytes: Buffer.from(bytes) });
      memory.write(bytes, position);
    },
    flush: () => void stages.push([]),
  });
  expect(stages.pop()).toEqual([]);
  return stages;
}

/** Calls `judge` after each write that `matters`, and with that write alone of its stage. Leaves the job done. */
export async function replay(stages, image, scratch, matters, judge) {
  const early = scratch("early.img");
  for (const stage of stages) {
    copyFileSync(image, early);
    for (const [index, { position, bytes }] of stage.entries()) {
      patch(image, position, bytes);
      if (!matters(position, bytes.length)) continue;
      await judge(image);
      if (index === 0) continue;
      const old = peek(early, position, bytes.length);
      patch(early, position, bytes);
      await judge(early);
      patch(early, position, old);
    }
  }
}

export async function expectSoundOrDirty(image) {
  if (!(await info(image)).state.includes("dirty")) expectSound(image, { fresh: false });
}
