import { existsSync, mkdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { mkntfs } from "../../src/index.ts";
import { FileAttribute } from "../../src/tree/attributes.ts";
import {
  BIG,
  carve,
  expectSampleVolume,
  expectUntouchedBy,
  MiB,
  once,
  sampleTree,
  tableOf,
  toRaw,
  wimntfsAt,
} from "../device/disks.ts";
import { richVolume } from "../images/samples.ts";
import { file, prose, writeVolume } from "../images/tree.ts";
import {
  expectRefusal,
  expectSound,
  fileHash,
  manifestDifferences,
  run,
  tryWimntfs,
  wimlib,
  wimntfs,
} from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";

const scratch = scratchFolder();
const PEERS = ["shared", "ntfscat", "ntfsinfo", "ntfsls", "wimlib-imagex", "qemu-img", "sfdisk"];
const test = needs(...PEERS);
const sample = once(() => sampleTree(scratch));

function made(name, ...flags) {
  const image = scratch(name);
  wimntfs("mkntfs", ...flags, image);
  return image;
}

function freeBytes(volume) {
  const report = run("ntfsinfo", ["-m", volume]);
  return /Free Clusters: (\d+)/.exec(report)[1] * /Cluster Size: (\d+)/.exec(report)[1];
}

describe("a rich volume", () => {
  const test = needs(...PEERS, "mount");
  const rich = once(() => richVolume(scratch, "core"));

  test("goes through a WIM into a VHDX in one command, with no difference", () => {
    const wim = scratch("rich.wim");
    wimlib("capture", rich(), wim, "--compress=XPRESS");
    const raw = toRaw(
      scratch,
      made("windows.vhdx", "--size", "auto", "--partition-table", "gpt", "--from", `${wim}:1`),
    );
    const volume = carve(scratch, raw, MiB, tableOf(raw).partitions[0].size * 512);
    expectSound(volume);
    expect(manifestDifferences(rich(), volume)).toEqual([]);
  });

  test("is copied to another size, sector size and cluster size, with no difference", () => {
    const copy = made("copy.img", "--size", "auto", "-s", 4096, "-c", "16K", "--from", rich());
    expectSound(copy);
    expect(manifestDifferences(rich(), copy)).toEqual([]);
  });
});

test("a copy of a volume keeps its label, and leaves out what is tied to its clusters", async () => {
  const source = made("source.img", "--size", "8M", "-L", "Mine");
  await writeVolume({ "pagefile.sys": file("swap"), kept: file("data") }, source);
  const copy = scratch("copy.img");
  expect(wimntfs("mkntfs", "--size", "4M", "--from", source, copy)).toMatch(/Excluded \/pagefile.sys/);
  expect(run("ntfsls", [copy])).toBe("kept\n");
  expect(run("ntfsinfo", ["-m", copy])).toMatch(/Volume Name: Mine/);
});

needs(
  ...PEERS,
  "ntfssecaudit",
  "root",
)("from a directory, links become NTFS ones, and descriptors are inherited as on Windows", () => {
  const folder = scratch("folder");
  mkdirSync(join(folder, "sub"), { recursive: true });
  writeFileSync(join(folder, "sub/file"), "text");
  symlinkSync("sub/file", join(folder, "link"));
  const volume = made("volume.img", "--size", "auto", "--from", folder);
  expectSound(volume);
  expect(run("ntfsinfo", ["-F", "/link", volume])).toMatch(/Reparse tag:\s+0xa000000c/);
  const entries = (path) =>
    [
      ...run("ntfssecaudit", ["-vv", volume, path]).matchAll(
        /ACE \d+ at.*? flags +(0x\w+).*?Acc rgts (0x\w+).*?dec (S[-\d]+)/gs,
      ),
    ].map((match) => match.slice(1).join(" "));
  const own = [
    "0x10 0x1f01ff S-1-5-32-544",
    "0x10 0x1f01ff S-1-5-18",
    "0x10 0x1301bf S-1-5-11",
    "0x10 0x1200a9 S-1-5-32-545",
  ];
  const passedOn = [
    "0x1b 0x10000000 S-1-5-32-544",
    "0x1b 0x10000000 S-1-5-18",
    "0x1b 0xe0010000 S-1-5-11",
    "0x1b 0xa0000000 S-1-5-32-545",
  ];
  expect(entries("/sub/file")).toEqual(own);
  expect(entries("/sub")).toEqual(own.flatMap((entry, at) => [entry, passedOn[at]]));
  expect(run("ntfscat", [made("plain.img", "--size", "4M", "--dereference", "--from", folder), "/link"])).toBe("text");
});

test("an image that lies in the source directory is not stored in itself", () => {
  const folder = scratch("folder");
  mkdirSync(folder);
  writeFileSync(join(folder, "file"), "text");
  wimntfs("mkntfs", "--size", "4M", join(folder, "self.img"));
  expect(wimntfs("mkntfs", "-F", "--from", folder, join(folder, "self.img"))).toMatch(/Excluded \/self.img/);
  expect(run("ntfsls", [join(folder, "self.img")])).toBe("file\n");
});

test("--size auto leaves a little room, and auto+SIZE that much more, for apply too", () => {
  const [tight, roomy] = [made("tight.img", "--size", "auto", "--from", sample().folder), scratch("roomy.img")];
  wimntfs("apply", sample().wim, roomy, "--size", "auto+1G");
  for (const [volume, extra] of [
    [tight, 0],
    [roomy, 1024],
  ]) {
    expectSampleVolume(volume);
    expect(freeBytes(volume) / MiB - extra).toBeGreaterThan(16);
    expect(freeBytes(volume) / MiB - extra).toBeLessThan(18);
  }
  expectRefusal(tryWimntfs("mkntfs", "--size", "auto+much", scratch("a.img")), /auto\+ must be a size/, 2);
});

test("--size auto counts compressed files at their stored size, and measures and reports once", async () => {
  const source = scratch("source.img");
  const tree = { text: file(prose(8 * MiB), { attributes: FileAttribute.COMPRESSED }), CON: file("reserved") };
  await writeVolume(tree, source, { size: 16 * MiB });
  const [copy, finished] = [scratch("copy.img"), []];
  const onProgress = ({ phase, done, total }) => phase === "measuring" && done === total && finished.push(total);
  const result = await mkntfs(copy, { size: "auto", from: source, threads: 1, onProgress });
  expect(finished).toEqual([8 * MiB]);
  expect(result.contents.nameWarnings).toMatchObject([{ count: 1 }]);
  expect(result.freeBytes).toBe(freeBytes(copy));
  expect(result.freeBytes).toBeLessThan(18 * MiB);
  expect(run("ntfscat", [copy, "/text"], { encoding: "buffer" }).equals(prose(8 * MiB))).toBe(true);
});

test("-n prints the plan that the real run follows, and creates nothing", () => {
  const [image, flags] = [
    scratch("planned.img"),
    ["--size", "auto", "--partition-table", "mbr", "--from", sample().wim],
  ];
  const plan = wimntfs("mkntfs", "-n", ...flags, image);
  expect(plan).toMatch(/Would fill it with 2 files and 1 folder/);
  expect(existsSync(image)).toBe(false);
  expect(plan).toContain(`Disk Size:          ${statSync(made("real.img", ...flags)).size} bytes`);
});

test("a tree that does not fit, or fails --strict, leaves the old volume as it was", async () => {
  const [target, source] = [made("old.img", "--size", "8M"), scratch("source.img")];
  expectUntouchedBy(target, ["mkntfs", "-F", "--from", sample().folder, target], /is too small/);
  await writeVolume({ packed: file("text", { attributes: FileAttribute.COMPRESSED }) }, source, { size: 4 * MiB });
  expectUntouchedBy(target, ["mkntfs", "-F", "-c", "8K", "--strict", "--from", source, target], /because of --strict/);
  expectUntouchedBy(target, ["mkntfs", "-F", "--from", `${sample().wim}:2`, target], /image/);
});

test("a quick format over old bytes is filled soundly, and -I reaches the files", () => {
  const target = scratch("used.img");
  writeFileSync(target, Buffer.concat([BIG, BIG], 18 * MiB));
  wimntfs("mkntfs", "-QFI", "--from", sample().wim, target);
  expectSampleVolume(target);
  expect(run("ntfsinfo", ["-F", "/big", target])).toMatch(/NOT_CONTENT_INDEXED/);
});

describe("with SOURCE_DATE_EPOCH", () => {
  const EPOCH = 1_600_000_000;

  /** Each call makes the same tree at a later time, and creates its names in the other order. */
  function folderOf(names) {
    const folder = scratch("folder");
    mkdirSync(folder);
    for (const name of names) writeFileSync(join(folder, name), name === "big" ? BIG : prose(40_000, name));
    return folder;
  }

  function build(name, ...flags) {
    const output = scratch(name);
    wimntfsAt(EPOCH, "mkntfs", "--size", "auto", "-U", ...flags, output);
    return output;
  }

  const KINDS = [
    ["volume.img"],
    ["compact.img", "--compact", "xpress4k"],
    ["gpt.img", "--partition-table", "gpt"],
    ["dynamic.vhd", "--partition-table", "mbr"],
    ["fixed.vhd", "--partition-table", "gpt", "--fixed"],
    ["dynamic.vhdx", "--partition-table", "gpt"],
    ["fixed.vhdx", "--partition-table", "mbr", "--fixed"],
  ];

  test("volumes, disks, containers and WIMs are equal byte for byte, whatever the time, threads and order", async () => {
    function hashes(names, threads) {
      const [folder, wim, applied] = [folderOf(names), scratch("out.wim"), scratch("applied.vhdx")];
      wimntfsAt(EPOCH, "capture", folder, wim, "Name", "--compress=XPRESS", "--threads", threads);
      wimntfsAt(EPOCH, "apply", wim, applied, "--size", "auto", "--partition-table", "gpt", "--threads", threads);
      return [wim, applied, ...KINDS.map((kind) => build(...kind, "--from", folder, "--threads", threads))].map(
        fileHash,
      );
    }
    const first = hashes(["a", "big", "c", "D"], 1);
    await new Promise((resolve) => setTimeout(resolve, 1100));
    expect(hashes(["D", "c", "big", "a"], 3)).toEqual(first);
  });

  test("the seed and the input vary every id", () => {
    const [one, other] = [folderOf(["a"]), folderOf(["b"])];
    const ids = [[one], [one, "--seed", "x"], [other]].flatMap((source) => {
      const disk = build("disk.img", "--partition-table", "gpt", "--from", ...source);
      const { id, partitions } = tableOf(disk);
      return [id, partitions[0].uuid, readFileSync(disk).readBigUInt64LE(MiB + 0x48)];
    });
    expect(new Set(ids).size).toBe(9);
  });
});
