import { mkdirSync, readdirSync, rmSync, unlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { KiB, MiB } from "../../src/base/units.ts";
import { diff, mkntfs } from "../../src/index.ts";
import { assortedTree } from "../images/assorted.ts";
import { peerFormat, withMount } from "../images/ntfs-3g.ts";
import { junction, many, noise, symlink, writeVolume } from "../images/tree.ts";
import { expectSound } from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { hashesOf, only, readBy7Zip, readByLibfsntfs, readByNtfs3g, readBySleuthKit } from "./judges.ts";

const scratch = scratchFolder();
const TREE = assortedTree();
const HASHES = hashesOf(TREE);
const WITH_LINKS = { ...TREE, junction: junction("C:\\sizes"), symlink: symlink("sparse") };

const powersOfTwo = (first, last) => many(Math.log2(last / first) + 1, (index) => first << index);
// ntfs-lint does not take sectors of 256 bytes, which Windows cannot use. ntfs-3g judges those.
const GEOMETRIES = powersOfTwo(512, 4096).flatMap((sector) =>
  powersOfTwo(sector, 2 * MiB).map((size) => [sector, size]),
);
const sizeFor = (clusterSize) => Math.max(32 * MiB, 256 * clusterSize);

async function filled(tree, sectorSize, clusterSize) {
  const image = scratch("filled.img");
  await mkntfs(image, { size: sizeFor(clusterSize), sectorSize, clusterSize });
  await writeVolume(tree, image);
  return image;
}

needs("shared").each(GEOMETRIES)("a filled volume with sectors of %i and clusters of %i is sound", async (...sizes) => {
  const image = await filled(WITH_LINKS, ...sizes);
  expectSound(image);
  rmSync(image);
});

// Records of both sizes, with clusters smaller than a record, than an index block, and larger than either.
const LANDMARKS = [
  [512, 512],
  [512, 2 * KiB],
  [512, 4 * KiB],
  [4096, 4 * KiB],
  [512, 64 * KiB],
];

const EXTREMES = [
  [512, 128 * KiB],
  [4096, 2 * MiB],
];

needs("shared", "mount").each([[256, 256], [256, 4 * KiB], [256, 2 * MiB], ...LANDMARKS, ...EXTREMES])(
  "ntfs-3g reads all data with sectors of %i and clusters of %i",
  async (...sizes) => expect(readByNtfs3g(await filled(TREE, ...sizes))).toEqual(HASHES),
);

needs("tsk_recover").each(LANDMARKS)(
  "The Sleuth Kit reads all files with sectors of %i and clusters of %i",
  async (...sizes) => {
    expect(readBySleuthKit(await filled(TREE, ...sizes))).toEqual(only(HASHES, (path) => !path.includes(":")));
  },
);

// What is left out below, these two cannot read on a volume from mkntfs and wimlib either.
needs("7zz").each([512, 2 * KiB, 4 * KiB, 64 * KiB])(
  "7-Zip reads all data with clusters of %i",
  async (clusterSize) => {
    const { sparse: _sparse, ...dense } = TREE;
    const tree = clusterSize > 4 * KiB ? dense : TREE;
    expect(readBy7Zip(await filled(tree, 512, clusterSize))).toEqual(hashesOf(tree));
  },
);

needs("fsntfsinfo").each([512, 4096])("libfsntfs reads all data with sectors of %i", async (sectorSize) => {
  expect(readByLibfsntfs(await filled(TREE, sectorSize, 4 * KiB))).toEqual(HASHES);
});

needs("mkntfs", "shared").each([...LANDMARKS, ...EXTREMES])(
  "a volume from mkntfs with sectors of %i and clusters of %i is filled soundly, and reads back like ours",
  async (sectorSize, clusterSize) => {
    const image = peerFormat(scratch("peer.img"), sizeFor(clusterSize), "-s", sectorSize, "-c", clusterSize);
    await writeVolume(WITH_LINKS, image);
    expectSound(image);
    const ours = await filled(WITH_LINKS, sectorSize, clusterSize);
    expect((await diff(image, ours, { threads: 1 })).differences).toEqual([]);
  },
);

needs("shared", "mount").each([
  [512, 512],
  [512, 4 * KiB],
  [4096, 64 * KiB],
])("ntfs-3g adds and deletes thousands of files, with sectors of %i and clusters of %i", async (...sizes) => {
  const image = await filled(TREE, ...sizes);
  await withMount(image, (folder) => {
    mkdirSync(join(folder, "new"));
    const paths = many(2100, (index) => join(folder, ["", "wide", "new"][index % 3], `A long name, number ${index} b`));
    for (const [index, path] of paths.entries()) writeFileSync(path, noise(index % 50 ? 10 : 5000));
    for (const path of paths.slice(100)) unlinkSync(path);
    for (const name of readdirSync(join(folder, "wide")).filter((_, index) => index % 2))
      unlinkSync(join(folder, "wide", name));
    for (const name of ["links", "identified", "streams"]) rmSync(join(folder, name), { recursive: true });
  });
  expectSound(image, { fresh: false });
  expect(readByNtfs3g(image)).toMatchObject(only(HASHES, (path) => /^\/(sizes|sparse|compressed)/.test(path)));
});
