import { existsSync, rmSync, statSync, writeFileSync } from "node:fs";
import { mkntfs } from "../../src/index.ts";
import { bytesAt, MiB } from "../device/disks.ts";
import { noise } from "../images/tree.ts";
import { expectRefusal, expectSound, run, tryWimntfs, wimntfs } from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";

const scratch = scratchFolder();
const test = needs("shared", "ntfsinfo", "ntfsfix", "ntfscp", "ntfscat");
const powersOfTwo = (first, last) =>
  Array.from({ length: Math.log2(last / first) + 1 }, (_, step) => first * 2 ** step);
const geometries = (sectorSizes) =>
  sectorSizes.flatMap((sector) => powersOfTwo(sector, 2 * MiB).map((cluster) => [sector, cluster]));

async function format(sectorSize, clusterSize) {
  const image = scratch("volume.img");
  await mkntfs(image, { size: 8 * MiB + 32 * clusterSize + sectorSize, sectorSize, clusterSize });
  expect(run("ntfsinfo", ["-m", image])).toMatch(
    new RegExp(`Sector Size: ${sectorSize}\\s+Cluster Size: ${clusterSize}\\s`),
  );
  return image;
}

test.each(geometries(powersOfTwo(512, 4096)))(
  "sectors of %d bytes and clusters of %d pass the checker",
  async (sector, cluster) => {
    const image = await format(sector, cluster);
    expectSound(image);
    rmSync(image);
  },
);

test.each(geometries([256]))(
  "ntfs-3g writes to a volume with sectors of %d bytes and clusters of %d",
  async (sector, cluster) => {
    const [image, file] = [await format(sector, cluster), scratch("file")];
    writeFileSync(file, noise(70_000));
    run("ntfscp", [image, file, "/file"]);
    expect(run("ntfscat", [image, "/file"], { encoding: "buffer" }).equals(noise(70_000))).toBe(true);
    expect(run("ntfsfix", ["-n", image])).toMatch(/processed successfully/);
    rmSync(image);
  },
);

test.each(["1M", "1049089", "2M", "4M", "201M", "13G", "3T"])("a volume of %s is sound and sparse", (size) => {
  const image = scratch("volume.img");
  wimntfs("mkntfs", "--size", size, ...(size === "3T" ? ["-c", "64K"] : []), image);
  expectSound(image);
  expect(statSync(image).blocks * 512).toBeLessThan(70 * MiB);
  rmSync(image);
});

test("a volume of 2^32 - 1 clusters is the largest, and ntfs-3g opens it", () => {
  const [image, size] = [scratch("largest.img"), 2 ** 32 * 512];
  expectRefusal(tryWimntfs("mkntfs", "--size", size + 512, "-c", 512, image), /more than 2\^32 - 1 clusters/, 2);
  wimntfs("mkntfs", "--size", size, "-c", 512, image);
  expect(bytesAt(image, 0x28, 8).readBigUInt64LE()).toBe(2n ** 32n - 1n);
  expect(run("ntfscat", [image, "$AttrDef"], { encoding: "buffer" })).toHaveLength(2560);
  rmSync(image);
});

test("past 16 TiB the default cluster grows, up to the format's limit", () => {
  expect(wimntfs("mkntfs", "-n", "--size", "17T", scratch("a.img"))).toMatch(/Cluster Size: +8192/);
  expect(wimntfs("mkntfs", "-n", "--size", "7P", scratch("a.img"))).toMatch(/Cluster Size: +2097152/);
});

test("a volume that is too small is refused", () => {
  const image = scratch("small.img");
  expectRefusal(tryWimntfs("mkntfs", "--size", "1023K", image), /NTFS needs 1 MiB/);
  expectRefusal(tryWimntfs("mkntfs", "--size", "8M", "-c", "2M", image), /the system files alone take/);
  expectRefusal(tryWimntfs("mkntfs", "--size", "1M", "-c", "2M", image), /the system files alone take/);
  expect(existsSync(image)).toBe(false);
});
