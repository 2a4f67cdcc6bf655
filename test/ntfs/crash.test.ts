// A crash may keep any prefix of the writes, and a disk may reorder those between two flushes.
import { copyFileSync, readFileSync, rmSync } from "node:fs";
import { getBit } from "../../src/base/bytes.ts";
import { KiB, MiB } from "../../src/base/units.ts";
import { info, MemoryDevice } from "../../src/index.ts";
import { SystemFile } from "../../src/ntfs/layout/system-files.ts";
import { assortedTree } from "../images/assorted.ts";
import { fragmentedVolume } from "../images/ntfs-3g.ts";
import { inspect, patch, peek, startOf } from "../images/surgery.ts";
import { descriptor, directory, file, junction, many, noise, writeVolume } from "../images/tree.ts";
import { expectSound, run } from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { hashesOf, readByLibfsntfs } from "./judges.ts";

const scratch = scratchFolder();

/** The writes that adding a tree makes, in groups that flushes part. The image itself is not changed. */
async function record(tree, image) {
  const memory = new MemoryDevice(readFileSync(image));
  const stages = [[]];
  await writeVolume(tree, {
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
async function replay(stages, image, matters, judge) {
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

async function expectSoundOrDirty(image) {
  if (!(await info(image)).state.includes("dirty")) expectSound(image, { fresh: false });
}

needs("shared", "fsntfsinfo")("after any write, old files read back and new ones are all there or none", async () => {
  const image = scratch("used.img");
  const old = { ...assortedTree(), junction: junction("C:\\") };
  const added = {
    folder: directory(
      many(100, (index) => [`${index}`, file(noise(50 * index), { security: descriptor(500 + index) })]),
    ),
    link: junction("C:\\folder"),
    id: file("new", { objectId: noise(16, 1), streams: many(40, (index) => [`${index}`, noise(100, index)]) }),
  };
  await writeVolume(old, image, { size: 12 * MiB });
  const outcomes = [hashesOf(old), hashesOf({ ...old, ...added })];
  await replay(
    await record(added, image),
    image,
    () => true,
    async (state) => {
      expect(outcomes).toContainEqual(readByLibfsntfs(state));
      await expectSoundOrDirty(state);
    },
  );
  expect(readByLibfsntfs(image)).toEqual(outcomes[1]);
  expect((await info(image)).state).toEqual([]);
});

needs("shared", "mount")("growing an $MFT that has an attribute list never cuts off its old records", async () => {
  const image = await fragmentedVolume(scratch("fragmented.img"), 26 * MiB, 16 * KiB);
  const files = (count) => many(count, (index) => [`${index}`, file(`${index}`)]);
  await writeVolume({ old: directory(files(5500)) }, image);
  expect(inspect(image, SystemFile.MFT).extensions).not.toEqual([]);

  const used = peek(image, startOf(image, SystemFile.BITMAP), inspect(image, SystemFile.BITMAP).data.size);
  const touchesUsed = (position, length) =>
    many(Math.ceil(length / (4 * KiB)), (index) => Math.floor(position / (4 * KiB)) + index).some((lcn) =>
      getBit(used, lcn),
    );
  await replay(await record({ new: directory(files(1500)) }, image), image, touchesUsed, async (state) => {
    await expectSoundOrDirty(state);
    // ntfs-3g opens nothing while $MFTMirr lags, which a check repairs.
    const { boot, position } = inspect(state, SystemFile.MFT);
    const repaired = scratch("repaired.img");
    copyFileSync(state, repaired);
    patch(repaired, boot.mirrorLcn * boot.clusterSize, peek(state, position, 4 * KiB));
    expect(run("ntfscat", ["--force", repaired, "/old/5499"])).toBe("5499");
    rmSync(repaired);
  });
  expectSound(image, { fresh: false });
});
