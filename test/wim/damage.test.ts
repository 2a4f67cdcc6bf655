import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import fc from "fast-check";
import { dir, MemoryDevice, verify } from "../../src/index.ts";
import { expectRefusal, fileHash, tryWimntfs, wimntfs } from "../support/commands.ts";
import { scratchFolder } from "../support/scratch.ts";
import { MiB, makeFolder, noise, prose } from "./folders.ts";
import { blobsOf, craftWim, FIRST_CHILD, resourceAt } from "./raw.ts";

const scratch = scratchFolder();
const large = prose(3 * MiB, 2);
const folder = makeFolder(scratch("tree"), {
  "small.txt": prose(100_000, 1),
  "large.txt": large,
  "intact.txt": "fine",
});

function captured(source, ...flags) {
  const wim = scratch("good.wim");
  wimntfs("capture", source, wim, ...flags);
  return readFileSync(wim);
}

function saved(bytes) {
  const wim = scratch("bad.wim");
  writeFileSync(wim, bytes);
  return wim;
}

function flipped(bytes, position) {
  const copy = Buffer.from(bytes);
  copy[position] ^= 0x55;
  return copy;
}

const good = captured(folder, "--compress=XPRESS", "--check");
const middleOf = ({ offset, storedSize }) => offset + (storedSize >> 1);
const blobOfSize = (wanted) => blobsOf(good).find(({ size }) => size === wanted);

const DAMAGED = {
  "an empty file": [Buffer.alloc(0), /not a WIM/],
  "a file of noise": [noise(5000), /not a WIM/],
  "half a header": [good.subarray(0, 100), /truncated/],
  "half a WIM": [good.subarray(0, good.length >> 1), /truncated/],
  "an unknown version": [flipped(good, 14), /version/],
  "a false chunk size": [flipped(good, 20), /chunk size/],
  "malformed XML": [flipped(good, resourceAt(good, 72).offset + 2), /XML/],
  "corrupt metadata": [flipped(good, middleOf(blobsOf(good)[0])), /metadata of image 1/],
  "a corrupt small file": [flipped(good, middleOf(blobOfSize(100_000))), /\/small\.txt: /],
  "a corrupt large file": [flipped(good, middleOf(blobOfSize(3 * MiB))), /\/large\.txt: /],
  "a corrupt chunk table": [flipped(good, blobOfSize(3 * MiB).offset + 6), /\/large\.txt: chunk/],
  "a directory that holds itself": [craftWim([{ name: "loop", attributes: 0x10, childrenAt: FIRST_CHILD }]), /cycle/],
  "an encrypted ESD": [craftWim([], '<WIM><ESD><ENCRYPTED Count="1"/></ESD><IMAGE INDEX="1"/></WIM>'), /encrypted ESD/],
  "nested XML entities": [
    craftWim(
      [],
      '<!DOCTYPE WIM [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><WIM><IMAGE INDEX="1"><NAME>&b;</NAME></IMAGE></WIM>',
    ),
    /XML is malformed/,
  ],
};

test.each(Object.entries(DAMAGED))("%s gives one line, status 1 and no file", (_, [bytes, pattern]) => {
  const wim = saved(bytes);
  const outputs = scratch("outputs");
  mkdirSync(outputs);
  expectRefusal(tryWimntfs("verify", wim, "--nocheck"), pattern);
  expectRefusal(tryWimntfs("apply", wim, join(outputs, "new.img"), "--size=32M"), pattern);
  expectRefusal(tryWimntfs("export", wim, 1, join(outputs, "new.wim")), /bad\.wim: /);
  expect(readdirSync(outputs)).toEqual([]);
});

test("a volume that corrupt data was applied to is still empty and clean", () => {
  const volume = scratch("volume.img");
  wimntfs("mkntfs", "-Q", "--size=32M", volume);
  expectRefusal(tryWimntfs("apply", saved(DAMAGED["a corrupt large file"][0]), volume), /large\.txt/);
  expect(wimntfs("dir", volume)).toBe("/\n");
  expect(wimntfs("info", volume)).toMatch(/State: +clean/);
});

test("--check finds damage before the first write", () => {
  const volume = scratch("volume.img");
  wimntfs("mkntfs", "-Q", "--size=32M", volume);
  const before = fileHash(volume);
  expectRefusal(tryWimntfs("apply", saved(DAMAGED["a corrupt large file"][0]), volume, "--check"), /integrity table/);
  expect(fileHash(volume)).toBe(before);
});

test("--recover-data keeps every chunk but the damaged one, and says which file it is", () => {
  const target = scratch("recovered");
  const { status, stderr } = tryWimntfs("apply", saved(DAMAGED["a corrupt large file"][0]), target, "--recover-data");
  expect([status, readFileSync(join(target, "intact.txt"), "utf8")]).toEqual([0, "fine"]);
  expect(stderr).toMatch(/warning: .*\/large\.txt: its data is corrupt/);
  const recovered = readFileSync(join(target, "large.txt"));
  let wrongChunks = 0;
  for (let at = 0; at < large.length; at += 32_768)
    wrongChunks += recovered.compare(large, at, at + 32_768, at, at + 32_768) ** 2;
  expect(wrongChunks).toBe(1);
});

test("a partition of a missing disk does not become a directory", () => {
  const target = scratch("disk:2");
  expectRefusal(tryWimntfs("apply", saved(good), target), /no such file/);
  expect(existsSync(target)).toBe(false);
});

test("a failed capture leaves no file behind, and an old one intact", () => {
  const wim = join(makeFolder(scratch("backups"), { "old.wim": good }), "old.wim");
  expectRefusal(tryWimntfs("capture", saved(noise(2 * MiB)), wim), /not an NTFS volume/);
  expectRefusal(tryWimntfs("capture", wim, wim), /is the source too/);
  expect([readdirSync(dirname(wim)), readFileSync(wim).equals(good)]).toEqual([["old.wim"], true]);
});

test.each(["new.img", "new.RAW", "new.ntfs", "new.vhd", "new.vhdx"])(
  "a missing %s suggests --size, and does not become a directory",
  (name) => {
    const target = scratch(name);
    expectRefusal(tryWimntfs("apply", saved(good), target), /--size/);
    expect(existsSync(target)).toBe(false);
  },
);

test.each([["--compress=none"], ["--compress=LZX"], ["--pipable"], ["--solid", "--solid-chunk-size=32K"]])(
  "changed bytes in a WIM made with %s give success or our own error",
  async (...flags) => {
    const original = captured(makeFolder(scratch("small"), { a: prose(40_000), "d/b": "b" }), ...flags);
    // The header and the tables at the end are where a change reaches the most code.
    const position = fc.oneof(
      fc.nat(260),
      fc.nat(1400).map((back) => original.length - 1 - back),
    );
    const property = fc.asyncProperty(
      fc.array(fc.tuple(position, fc.nat(255)), { minLength: 1, maxLength: 3 }),
      async (changes) => {
        const bytes = Buffer.from(original);
        for (const [at, value] of changes) bytes[at] = value;
        for (const job of [verify, dir])
          await job(new MemoryDevice(bytes)).catch((error) => expect(error.name).toBe("WimntfsError"));
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 300 });
  },
);
