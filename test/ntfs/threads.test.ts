import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { MiB } from "../../src/base/units.ts";
import { apply, capture, mkntfs } from "../../src/index.ts";
import { once } from "../images/once.ts";
import { directory, file, many, noise, prose, writeVolume } from "../images/tree.ts";
import { expectSound, fileHash } from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { hashesOf, readByNtfs3g } from "./judges.ts";

const scratch = scratchFolder();
const judged = needs("shared", "mount");
const size = 64 * MiB;

const folder = (number) =>
  directory(
    many(40, (at) => [`a file with a long name ${at}`, file(prose([0, 90, 700, 5000][at % 4], 40 * number + at))]),
  );
const TREE = [...many(30, (number) => [`folder ${number}`, folder(number)]), ["large", file(noise(9 * MiB))]];

const source = once(async () => {
  const volume = scratch("source.img");
  await writeVolume(TREE, volume, { size });
  return volume;
});

async function wimWith(options) {
  const wim = scratch("image.wim");
  await capture(await source(), wim, options);
  return wim;
}

judged.each([
  ["plain", { compression: "none" }],
  ["solid LZMS", { solid: true, solidChunkSize: MiB, solidLevel: 1 }],
  ["solid XPRESS", { solid: true, solidCompression: "xpress" }],
])("a %s image gives the same volume on any number of threads", async (_, options) => {
  const wim = await wimWith(options);
  const volumes = [];
  for (const threads of [1, 2, 5]) {
    volumes.push(scratch("applied.img"));
    await apply(wim, volumes.at(-1), { size, threads, sourceDateEpoch: 1 });
  }
  expect(new Set(volumes.map(fileHash)).size).toBe(1);
  expectSound(volumes[1]);
  expect(readByNtfs3g(volumes[1])).toEqual(hashesOf(TREE));
});

judged("metadata that was written beside the data leaves no trace when the data turns out corrupt", async () => {
  const wim = await wimWith({ compression: "none" });
  const bytes = readFileSync(wim);
  bytes[bytes.indexOf(noise(9 * MiB).subarray(-32))] ^= 1;
  writeFileSync(wim, bytes);
  const [target, before] = [scratch("target.img"), scratch("before.img")];
  await mkntfs(target, { size, quick: true });
  copyFileSync(target, before);
  await expect(apply(wim, target, { threads: 2 })).rejects.toThrow(/large: its data is corrupt/);
  const records = (path) => readFileSync(path).toString("latin1").split("FILE0").length;
  expect(records(target)).toBeGreaterThan(records(before) + 100);
  expectSound(target);
  expect(readByNtfs3g(target)).toEqual({});
});

test("a loss at every level of a deep tree costs no more than the tree", async () => {
  const name = "n".repeat(255);
  let tree = {};
  for (let depth = 0; depth < 16_000; depth++) tree = { [name]: directory(tree, { objectId: noise(16) }) };
  const { losses } = await writeVolume(tree, scratch("deep.img"), { size: 256 * MiB });
  expect(losses).toMatchObject([{ kind: "object-id", count: 15_999 }]);
});
