import { copyFileSync, rmSync } from "node:fs";
import { getBit } from "../../src/base/bytes.ts";
import { KiB, MiB } from "../../src/base/units.ts";
import { info } from "../../src/index.ts";
import { SystemFile } from "../../src/ntfs/layout/system-files.ts";
import { assortedTree } from "../images/assorted.ts";
import { fragmentedVolume } from "../images/ntfs-3g.ts";
import { inspect, patch, peek, startOf } from "../images/surgery.ts";
import { descriptor, directory, file, junction, many, noise, writeVolume } from "../images/tree.ts";
import { expectSound, run } from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { hashesOf, readByLibfsntfs } from "./judges.ts";
import { expectSoundOrDirty, recordWrites, replay } from "./replay.ts";

const scratch = scratchFolder();

const record = (tree, image) => recordWrites(image, (device) => writeVolume(tree, device));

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
    scratch,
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
  await replay(await record({ new: directory(files(1500)) }, image), image, scratch, touchesUsed, async (state) => {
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
