import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { KiB, MiB } from "../../src/base/units.ts";
import { open } from "../../src/index.ts";
import { ByteCache } from "../../src/mount/byte-cache.ts";
import { sampleVolume } from "../images/samples.ts";
import { directory, file, junction, prose, withShortName, writeVolume } from "../images/tree.ts";
import { readByNtfs3g, sha1 } from "../ntfs/judges.ts";
import { wimlib, wimntfs } from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";

const scratch = scratchFolder();
const text = prose(700 * KiB);

function hostFolder() {
  const folder = scratch("folder");
  mkdirSync(join(folder, "Dir"), { recursive: true });
  writeFileSync(join(folder, "Dir/text"), text);
  writeFileSync(join(folder, "Dir/empty"), "");
  return folder;
}

function peerWim(...flags) {
  const wim = scratch("image.wim");
  wimlib("capture", hostFolder(), wim, ...flags);
  return wim;
}

async function volume(options = {}) {
  const image = scratch("volume.img");
  const children = {
    Dir: directory({ text: withShortName("T", file(text, { streams: { Note: "noted" } })), empty: file() }),
    link: junction("C:\\Dir"),
  };
  await writeVolume(children, image, { size: 8 * MiB, ...options });
  return image;
}

async function reading(location, options, action) {
  const source = await open(location, options);
  try {
    await action(source);
  } finally {
    await source.close();
  }
}

needs("wimlib-imagex").each([
  ["a directory", hostFolder],
  ["a WIM", () => `${peerWim()}:1`],
  ["a solid WIM", () => peerWim("--solid", "--solid-chunk-size=256K")],
  ["a volume", volume],
  ["a compacted volume", () => volume({ compact: "xpress8k" })],
])("%s is listed, and read in ranges and as a stream", async (_kind, make) =>
  reading(await make(), { cacheSize: 300 * KiB }, async (source) => {
    expect(await source.readdir("/Dir")).toEqual(["empty", "text"]);
    expect(await source.stat("Dir\\text")).toMatchObject({ size: text.length, isDirectory: false, linkCount: 1 });
    for (const offset of [600_000, 0, 131_071, 262_100, text.length - 5, text.length + 5]) {
      const bytes = await source.read("/Dir/text", { offset, length: 140_000 });
      expect(sha1(bytes)).toBe(sha1(text.subarray(offset, offset + 140_000)));
    }
    expect(sha1(await buffer(source.createReadStream("/Dir/text")))).toBe(sha1(text));
    expect(await source.read("/Dir/empty")).toHaveLength(0);
  }),
);

test("a volume and its WIM give named streams, short names and links, and errors that have codes", async () => {
  const [image, wim] = [await volume(), scratch("image.wim")];
  wimntfs("capture", image, wim, "--compress=none");
  for (const location of [image, wim]) {
    await reading(location, { ignoreCase: true }, async (source) => {
      expect(String(await source.read("/dir/TEXT", { stream: "note", offset: 1 }))).toBe("oted");
      expect(await source.stat("/Dir/text")).toMatchObject({
        shortName: "T",
        streams: [{}, { name: "Note", size: 5 }],
      });
      expect(await source.stat("/link")).toMatchObject({ linkTarget: "/Dir" });
      await expect(source.stat("/link/text")).rejects.toMatchObject({ code: "NOT_FOUND" });
      await expect(source.read("/Dir/text", { stream: "other" })).rejects.toMatchObject({ code: "NOT_FOUND" });
      await expect(source.read("/Dir")).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
      await source.close();
      await expect(source.readdir("/")).rejects.toThrow(/is closed/);
    });
  }
});

needs("shared", "mount", "xz").each(["win10-streams", "win11-lznt1"])("%s reads as through ntfs-3g", async (name) => {
  const image = sampleVolume(scratch, name);
  const hashes = Object.entries(readByNtfs3g(image));
  expect(hashes.length).toBeGreaterThan(0);
  await reading(image, {}, async (source) => {
    for (const [place, hash] of hashes) {
      const [path, stream] = place.split(":");
      expect([place, sha1(await source.read(path, { stream }))]).toEqual([place, hash]);
    }
  });
});

needs("wimlib-imagex")("a file that is read whole has its hash checked", async () => {
  const wim = peerWim("--compress=none");
  const bytes = readFileSync(wim);
  bytes[bytes.indexOf(text.subarray(0, 100)) + 200_000] ^= 1;
  writeFileSync(wim, bytes);
  await reading(wim, {}, (source) => expect(source.read("/Dir/text")).rejects.toMatchObject({ code: "CORRUPT" }));
});

test("the cache stays within its budget, and drops what was used longest ago", () => {
  const cache = new ByteCache(25 * KiB);
  const loads = [];
  for (const key of "abacab") cache.get(key, () => loads.push(key) && new Uint8Array(10 * KiB));
  expect(loads.join("")).toBe("abcb");
});
