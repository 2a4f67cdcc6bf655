import { copyFileSync, existsSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { info, MemoryDevice, mkntfs } from "../../src/index.ts";
import { noise } from "../images/tree.ts";
import { expectRefusal, expectSound, run, tryWimntfs, wimntfs } from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";
import {
  blankFile,
  bytesAt,
  carve,
  expectSampleVolume,
  expectSampleWim,
  expectUntouchedBy,
  flip,
  MiB,
  once,
  partition,
  patch,
  sampleTree,
  tableOf,
} from "./disks.ts";

const scratch = scratchFolder();
const test = needs("shared", "sfdisk", "fdisk", "sgdisk", "ntfscat", "wimlib-imagex");
const sample = once(() => sampleTree(scratch));
const SIZE = 48 * MiB;
const GPT = "label: gpt;start=1MiB,size=4MiB;start=5MiB,size=20MiB,name=Data;start=25MiB,size=20MiB";
const MBR =
  "label: dos;start=1MiB,size=4MiB,type=7;start=5MiB,type=5;start=6MiB,size=4MiB,type=7;start=11MiB,size=20MiB,type=7";
const diskOf = (script) => partition(blankFile(scratch("disk.img"), SIZE), script);
const infoOf = (location) => JSON.parse(wimntfs("info", location, "--json"));

function withVolume(script, number) {
  const disk = diskOf(script);
  wimntfs("mkntfs", "-Q", "-L", "Here", `${disk}:${number}`);
  return disk;
}

describe("disks that sfdisk made", () => {
  test.each([
    ["GPT", GPT, 2, 5 * MiB],
    ["logical MBR", MBR, 6, 11 * MiB],
  ])("a %s partition is formatted, filled and captured, and no byte outside it changes", (_, script, number, start) => {
    const disk = scratch("disk.img");
    writeFileSync(disk, noise(SIZE));
    const before = readFileSync(partition(disk, script));
    wimntfs("mkntfs", "-F", `${disk}:${number}`);
    wimntfs("apply", sample().wim, disk, "--threads", 3);
    const after = readFileSync(disk);
    const end = start + 20 * MiB;
    expect(after.subarray(0, start).equals(before.subarray(0, start))).toBe(true);
    expect(after.subarray(end).equals(before.subarray(end))).toBe(true);
    expectSampleVolume(carve(scratch, disk, start, 20 * MiB));
    const boot = after.subarray(start);
    expect([boot.readUInt16LE(0x18), boot.readUInt16LE(0x1a), boot.readUInt32LE(0x1c)]).toEqual([63, 255, start / 512]);
    const wim = scratch("out.wim");
    wimntfs("capture", `${disk}:@${start}`, wim, "--compress=none", "--threads", 3);
    expectSampleWim(wim);
  });

  test.each([
    ["GPT", GPT, 2],
    ["MBR", MBR, 6],
  ])("info lists a %s as sfdisk does, with what each partition holds", (_, script, number) => {
    const disk = withVolume(script, number);
    const [ours, theirs] = [infoOf(disk), tableOf(disk)];
    expect(ours.diskId).toBe(theirs.id);
    expect(
      ours.partitions.map((one) => [
        `${disk}${one.number}`,
        one.start / 512,
        one.size / 512,
        one.type.replace(/^0x0?/, ""),
        one.id,
      ]),
    ).toEqual(theirs.partitions.map((one) => [one.node, one.start, one.size, one.type, one.uuid]));
    expect(ours.partitions.filter(({ content }) => content)).toMatchObject([
      { number, content: "NTFS", label: "Here" },
    ]);
    expect(wimntfs("info", disk)).toMatch(new RegExp(`^${number} .* 20 MiB .* NTFS +Here`, "m"));
    expect(infoOf(`${disk}:${number}`)).toMatchObject({ kind: "volume", label: "Here" });
  });

  test.each(["g", "o"])("a table (%s) that fdisk made for 4K sectors is found in an image", (kind) => {
    const disk = blankFile(scratch("disk.img"), SIZE);
    run("fdisk", ["-b", 4096, disk], { input: `${kind}\nn\n${kind === "o" ? "p\n" : ""}1\n256\n5375\nw\n` });
    wimntfs("mkntfs", "--from", sample().wim, `${disk}:1`);
    expectSampleVolume(carve(scratch, disk, MiB, 20 * MiB));
    expect(infoOf(disk)).toMatchObject({ sectorSize: 4096, partitions: [{ start: MiB, content: "NTFS" }] });
    expect(bytesAt(disk, MiB + 0x1c, 4).readUInt32LE()).toBe(256);
  });

  test("one partition is copied to another of the same disk, but not onto itself or its disk", () => {
    const disk = diskOf(GPT);
    wimntfs("mkntfs", "--from", sample().wim, `${disk}:2`);
    for (const target of [disk, `${disk}:2`, `${disk}:@6M`])
      expectUntouchedBy(disk, ["mkntfs", "-F", "--from", disk, target], /is the source too/);
    expectUntouchedBy(disk, ["capture", `${disk}:2`, disk], /is the source too/);
    wimntfs("mkntfs", "--from", disk, `${disk}:3`);
    expectSampleVolume(carve(scratch, disk, 25 * MiB, 20 * MiB));
    expectRefusal(tryWimntfs("dir", disk), /several NTFS partitions; name one: \S+:2 \(20 MiB.*:3 \(20 MiB/);
  });

  test("a format at an offset stops at the end of the partition there", () => {
    const disk = diskOf(GPT);
    wimntfs("mkntfs", `${disk}:@1M`);
    expectSound(carve(scratch, disk, MiB, 4 * MiB));
  });

  test("a file with the literal name wins over the suffix", () => {
    const disk = withVolume(GPT, 2);
    wimntfs("mkntfs", "-L", "Literal", blankFile(`${disk}:2`, 2 * MiB));
    expect(infoOf(`${disk}:2`).label).toBe("Literal");
  });

  test("a disk is formatted whole only with -F, and a used partition likewise", () => {
    const disk = withVolume(MBR, 6);
    expectUntouchedBy(disk, ["mkntfs", disk], /is a partitioned disk; name a partition/);
    expectUntouchedBy(disk, ["mkntfs", `${disk}:6`], /:6: is an NTFS volume; use --force/);
    expectUntouchedBy(disk, ["mkntfs", "-F", `${disk}:2`], /is an extended one/);
    expectUntouchedBy(disk, ["mkntfs", "-F", `${disk}:9`], /has no partition 9; it has \S+:1 /);
    expectUntouchedBy(disk, ["mkntfs", "-F", "--size", "8M", `${disk}:1`], /only a whole image/, 2);
    expectUntouchedBy(
      disk,
      ["mkntfs", "--partition-table", "gpt", `${disk}:1`],
      /cannot be given a partition table/,
      2,
    );
    wimntfs("mkntfs", "-QF", disk);
    expectSound(disk);
    expectRefusal(tryWimntfs("dir", `${disk}:1`), /has no partition table: it is an NTFS volume/);
  });
});

describe("damaged tables", () => {
  const formatted = once(() => withVolume(GPT, 2));
  function copy() {
    const disk = scratch("damaged.img");
    copyFileSync(formatted(), disk);
    return disk;
  }

  test.each([
    ["header", 512 + 40],
    ["signature", 512],
    ["entries", 1024 + 128 + 33],
  ])("a GPT with a damaged %s falls back on its backup, and is refused without that", (_, position) => {
    const disk = copy();
    flip(disk, position);
    const { stdout, stderr } = tryWimntfs("info", `${disk}:2`);
    expect(stdout).toMatch(/Label: +Here/);
    expect(stderr).toMatch(/GPT is damaged .* backup is used/);
    flip(disk, SIZE - 512 + 40);
    expectUntouchedBy(disk, ["apply", sample().wim, `${disk}:2`], /GPT is damaged .* no intact backup/);
    expectUntouchedBy(disk, ["mkntfs", disk], /is a partitioned disk/);
    expect(infoOf(`${disk}:@5M`).label).toBe("Here");
  });

  test("a partition that runs past the end of the disk is refused", () => {
    const disk = copy();
    truncateSync(disk, 20 * MiB);
    expectUntouchedBy(disk, ["mkntfs", "-F", `${disk}:2`], /partition 2 runs past the end of the disk/);
    expectUntouchedBy(disk, ["apply", sample().wim, disk], /partition 2 runs past the end of the disk/);
  });

  test("overlapping partitions, and a broken or circular chain of logical ones, are refused", () => {
    const overlapping = diskOf(MBR);
    patch(overlapping, 446 + 12, [0, 0x40]);
    expectUntouchedBy(overlapping, ["mkntfs", `${overlapping}:1`], /partition 1 overlaps partition 2/);
    const disk = diskOf(MBR);
    const link = 5 * MiB + 446 + 16 + 8;
    patch(disk, link, [0, 0, 0, 0]);
    expectUntouchedBy(disk, ["mkntfs", `${disk}:5`], /runs in a circle/);
    patch(disk, link, [0, 0, 0, 1]);
    expectUntouchedBy(disk, ["mkntfs", `${disk}:5`], /is broken or past the end/);
  });
});

describe("--partition-table", () => {
  test.each([
    ["gpt", "EBD0A0A2-B9E5-4433-87C0-68B6B72699C7", 30],
    ["mbr", "7", 31],
  ])("%s gives a disk that sfdisk and sgdisk accept", (scheme, type, size) => {
    const disk = scratch("disk.img");
    wimntfs("apply", sample().wim, disk, "--size", "32M", "--partition-table", scheme);
    expect(tableOf(disk).partitions).toMatchObject([{ start: 2048, size: size * 2048, type }]);
    expect(run("sfdisk", ["--verify", disk])).toMatch(/No errors detected/);
    if (scheme === "gpt") expect(run("sgdisk", ["-v", disk])).toMatch(/^\s*No problems found/);
    expectSampleVolume(carve(scratch, disk, MiB, size * MiB));
    expect(bytesAt(disk, MiB + 0x1c, 4).readUInt32LE()).toBe(2048);
  });

  test.each(["gpt", "mbr"])("%s on 4K sectors is read by fdisk", (scheme) => {
    const disk = scratch("disk.img");
    wimntfs("mkntfs", "--size", "32M", "-s", 4096, "--partition-table", scheme, disk);
    expect(run("fdisk", ["-b", 4096, "-l", "-o", "Start,Size", disk])).toMatch(/^ *256 +3[01]M$/m);
    expect(infoOf(`${disk}:1`).sectorSize).toBe(4096);
  });

  test("an MBR that replaces a GPT leaves neither of its headers", () => {
    const disk = diskOf(GPT);
    wimntfs("mkntfs", "-QF", "--partition-table", "mbr", disk);
    expect(readFileSync(disk).includes("EFI PART")).toBe(false);
    expectSound(carve(scratch, disk, MiB, SIZE - MiB));
  });

  test("what a table cannot describe is refused", () => {
    const disk = scratch("disk.img");
    expectRefusal(tryWimntfs("mkntfs", "--size", "3T", "--partition-table", "mbr", disk), /MBR reaches only 2 TiB/, 2);
    expectRefusal(tryWimntfs("mkntfs", "--size", "2M", "--partition-table", "gpt", disk), /needs 3 MiB/);
    expectRefusal(tryWimntfs("mkntfs", "--size", "9M", "--partition-table", "apm", disk), /gpt or mbr/, 2);
    expect(existsSync(disk)).toBe(false);
  });

  test("a caller's own device can be a disk", async () => {
    const device = new MemoryDevice(8 * MiB);
    await mkntfs(device, { partitionTable: "gpt", label: "Own" });
    const [bytes, disk] = [Buffer.alloc(device.size), scratch("disk.img")];
    device.read(bytes, 0);
    writeFileSync(disk, bytes);
    expect(run("sgdisk", ["-v", disk])).toMatch(/No problems found/);
    expect(await info(device)).toMatchObject({ kind: "disk", partitions: [{ label: "Own" }] });
  });
});
