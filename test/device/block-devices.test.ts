import * as fs from "node:fs";
import { mkntfs } from "../../src/index.ts";
import { noise } from "../images/tree.ts";
import { attempt, expectRefusal, expectSound, run, tryWimntfs, wimntfs } from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";
import {
  blankFile,
  bytesAt,
  expectSampleVolume,
  expectSampleWim,
  MiB,
  needsLoopDevices,
  once,
  partition,
  sampleTree,
  withLoopDevice,
} from "./disks.ts";

const scratch = scratchFolder();
const PEERS = ["shared", "sfdisk", "ntfscat", "wimlib-imagex"];
const sample = once(() => sampleTree(scratch));

function roundTrip(device, sectorSize, firstSector) {
  const wim = scratch("out.wim");
  wimntfs("mkntfs", device);
  wimntfs("apply", sample().wim, device, "--threads", 3);
  wimntfs("capture", device, wim, "--compress=none");
  expectSampleVolume(device);
  expectSampleWim(wim);
  const boot = bytesAt(device, 0, 512);
  expect([boot.readUInt16LE(0x0b), boot.readUInt32LE(0x1c)]).toEqual([sectorSize, firstSector]);
}

describe.each([512, 4096])("a loop device with sectors of %d bytes", (sectorSize) => {
  needsLoopDevices(...PEERS)("is zeroed, formatted, filled and captured", () => {
    const image = scratch("loop.img");
    fs.writeFileSync(image, Buffer.alloc(24 * MiB, "OLD DATA"));
    withLoopDevice(image, sectorSize, (device) => roundTrip(device, sectorSize, 0));
    expect(fs.readFileSync(image).includes("OLD DATA")).toBe(false);
  });

  needsLoopDevices(...PEERS)("has partitions that work by their own node and by suffix", () => {
    withLoopDevice(blankFile(scratch("loop.img"), 48 * MiB), sectorSize, (device) => {
      partition(device, "label: dos;start=2MiB,size=20MiB,type=7;start=22MiB,size=20MiB,type=7");
      run("partx", ["-u", device]);
      expectRefusal(tryWimntfs("mkntfs", device), /is a partitioned disk/);
      roundTrip(`${device}p1`, sectorSize, (2 * MiB) / sectorSize);
      expectRefusal(tryWimntfs("mkntfs", "--from", `${device}p1`, `${device}:1`), /is the source too/);
      wimntfs("mkntfs", "-Q", "--from", `${device}p1`, `${device}:2`);
      expectSampleVolume(`${device}p2`);
    });
  });

  needsLoopDevices(...PEERS)("takes a GPT that Linux reads", () => {
    withLoopDevice(blankFile(scratch("loop.img"), 24 * MiB), sectorSize, (device) => {
      wimntfs("mkntfs", "--partition-table", "gpt", "--from", sample().wim, device);
      expect(run("sfdisk", ["--verify", device])).toMatch(/No errors detected/);
      run("partx", ["-u", device]);
      expectSampleVolume(`${device}p1`);
    });
  });
});

needsLoopDevices(...PEERS, "mount")(
  "a mounted partition is refused by every name that reaches it, and so is a busy one",
  () => {
    const [image, folder] = [scratch("loop.img"), scratch("mounted")];
    wimntfs("mkntfs", "--size", "24M", "--partition-table", "mbr", image);
    fs.mkdirSync(folder);
    withLoopDevice(image, 512, (device) => {
      run("partx", ["-u", device]);
      const claim = fs.openSync(device, fs.constants.O_RDONLY | fs.constants.O_EXCL);
      const busy = tryWimntfs("mkntfs", `${device}p1`);
      fs.closeSync(claim);
      expectRefusal(busy, /is busy/);
      run("ntfs-3g", ["-o", "ro", `${device}p1`, folder]);
      try {
        for (const target of [`${device}p1`, `${device}:1`, `${image}:1`]) {
          expectRefusal(tryWimntfs("mkntfs", target), /is mounted on/);
          expectRefusal(tryWimntfs("apply", sample().wim, target), /is mounted on/);
        }
      } finally {
        attempt("umount", [folder]);
      }
    });
  },
);

/** A file system in which `name` is a raw device of 4K sectors, as on macOS, that is backed by `image`. */
function rawDeviceFs(name, image) {
  const descriptors = new Set();
  const aligned = (call) => (descriptor, bytes, at, length, position) => {
    if (descriptors.has(descriptor) && (length % 4096 || position % 4096))
      throw Object.assign(new Error("EINVAL: invalid argument"), { code: "EINVAL" });
    return call(descriptor, bytes, at, length, position);
  };
  return {
    ...fs,
    statSync: (path) =>
      path === name ? Object.assign(fs.statSync(image), { mode: fs.constants.S_IFCHR, size: 0 }) : fs.statSync(path),
    openSync(path, ...rest) {
      const descriptor = fs.openSync(path === name ? image : path, ...rest);
      descriptors[path === name ? "add" : "delete"](descriptor);
      return descriptor;
    },
    readSync: aligned(fs.readSync),
    writeSync: aligned(fs.writeSync),
  };
}

needs(...PEERS).each(["/dev/rdisk99", "\\\\.\\PhysicalDrive99"])(
  "a stand-in for %s is measured by probing, needs force, and gets only whole sectors",
  async (name) => {
    const image = blankFile(scratch("raw.img"), 24 * MiB);
    const options = { fs: rawDeviceFs(name, image), from: sample().wim };
    await expect(mkntfs(name, options)).rejects.toThrow(/is a whole disk/);
    expect(await mkntfs(name, { ...options, force: true })).toMatchObject({ sectorSize: 4096, diskBytes: 24 * MiB });
    expectSampleVolume(image);
  },
);

describe("a device with bad sectors", () => {
  const test = needs(...PEERS, "ntfsinfo");

  /** Like a cache, it reports a failed write only when it is flushed. */
  function failingDevice(size, badSectors) {
    const bytes = noise(size);
    let hasFailed = false;
    return {
      bytes,
      size,
      read: (into, position) => bytes.copy(into, 0, position),
      write(data, position) {
        hasFailed ||= badSectors.some(
          (sector) => position < (sector + 1) * 512 && sector * 512 < position + data.length,
        );
        bytes.set(data, position);
      },
      flush() {
        const isFailure = hasFailed;
        hasFailed = false;
        if (isFailure) throw new Error("EIO: i/o error");
      },
    };
  }

  test.each([
    ["a few, where the system files would go", [40, 41, 800, 6200, 6208, 20_000, 49_140]],
    ["more than one record can list", Array.from({ length: 400 }, (_, index) => 3000 + 97 * index)],
  ])("has them in $BadClus and nothing else on them: %s", async (_, badSectors) => {
    const [device, image, phases] = [failingDevice(24 * MiB, badSectors), scratch("bad.img"), new Set()];
    const result = await mkntfs(device, { from: sample().wim, onProgress: ({ phase }) => phases.add(phase) });
    fs.writeFileSync(image, device.bytes);
    expectSampleVolume(image);
    const runs = run("ntfsinfo", ["-v", "-i", 8, image]).matchAll(/^\s+0x\w+\s+(0x\w+)\s+(0x\w+)$/gm);
    const listed = [...runs].flatMap(([, lcn, length]) =>
      Array.from({ length: Number(length) }, (_, at) => Number(lcn) + at),
    );
    const clusters = [...new Set(badSectors.map((sector) => sector >> 3))];
    expect(listed).toEqual(expect.arrayContaining(clusters));
    expect(result.badClusters).toBe(clusters.length);
    expect(result.warnings).toEqual([expect.stringMatching(/went to \$BadClus/)]);
    expect(phases).toContain("zeroing");
  });

  test("is refused if its first sectors are bad, and a quick format does not look for the others", async () => {
    await expect(mkntfs(failingDevice(4 * MiB, [1]))).rejects.toMatchObject({ code: "IO" });
    const [device, image] = [failingDevice(8 * MiB, [15_000]), scratch("quick.img")];
    expect((await mkntfs(device, { quick: true })).badClusters).toBe(0);
    fs.writeFileSync(image, device.bytes);
    expectSound(image);
  });
});
