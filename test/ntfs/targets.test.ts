import { copyFileSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { KiB, MiB } from "../../src/base/units.ts";
import { info, mkntfs } from "../../src/index.ts";
import { AttributeType } from "../../src/ntfs/layout/attribute.ts";
import { SystemFile } from "../../src/ntfs/layout/system-files.ts";
import { FileAttribute } from "../../src/tree/attributes.ts";
import { assortedTree, COMPRESSED, islands, MIXED, SPARSE } from "../images/assorted.ts";
import { fragmentedVolume, peerFormat, withMount } from "../images/ntfs-3g.ts";
import { once } from "../images/once.ts";
import { sampleVolume, WINDOWS_VOLUMES } from "../images/samples.ts";
import { inspect } from "../images/surgery.ts";
import { descriptor, directory, file, junction, many, noise, prose, writeVolume } from "../images/tree.ts";
import { expectSound, fileHash, run } from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { hashesIn, hashesOf, manifestOf, readByLibfsntfs, throughWim } from "./judges.ts";

const scratch = scratchFolder();
const judged = needs("shared", "mount");
const USED = { fresh: false };
const emptyFiles = (count) => directory(many(count, (index) => [`${index}`, file()]));

/** Adds a tree, and expects a sound volume in which ntfs-3g finds it beside all that was there. */
async function expectAdded(tree, image, soundness) {
  const { "/": _root, ...before } = manifestOf(image);
  const result = await writeVolume(tree, image);
  expectSound(image, soundness);
  const after = manifestOf(image);
  expect(Object.keys(before).map((path) => after[path])).toEqual(Object.values(before));
  expect(hashesIn(after)).toMatchObject(hashesOf(tree));
  return { ...result, after };
}

judged.each(WINDOWS_VOLUMES)("%s, which Windows formatted and used, takes a tree", async (name) => {
  const image = sampleVolume(scratch, name);
  const { sizes: _large, identified, links, ...rest } = assortedTree();
  const isNearlyFull = (await info(image)).freeBytes < MiB;
  const more = isNearlyFull ? {} : { ...rest, records: emptyFiles(300) };
  await expectAdded({ identified, links, junction: junction("C:\\links"), ...more }, image, USED);
});

needs("shared", "xz")("writing to a volume with shadow copies warns that they do not survive", async () => {
  const warningsOn = async (name) => (await writeVolume({ a: file("a") }, sampleVolume(scratch, name))).warnings;
  expect(await warningsOn("win7-short-names")).toEqual([expect.stringMatching(/shadow copies/)]);
  expect(await warningsOn("win10-empty")).toEqual([]);
});

judged("a second tree joins the first, and a taken object id is reported (rules 54, 55)", async () => {
  const image = scratch("twice.img");
  const tree = (seed) => ({
    ...Object.fromEntries(
      many(200, (index) => [`${index}-${seed}`, file(seed, { objectId: noise(16, seed + index) })]),
    ),
    [`links-${seed}`]: directory(many(200, (index) => [`${index}`, junction("C:\\")])),
    [`twin-${seed}`]: file("", { objectId: noise(16) }),
  });
  await writeVolume(tree("a"), image, { size: 16 * MiB });
  expect((await expectAdded(tree("b"), image)).losses).toMatchObject([{ kind: "object-id", paths: ["/twin-b"] }]);
});

judged("the root takes the image's metadata, and keeps what the image does not set", async () => {
  const image = scratch("root.img");
  const extendedAttributes = [{ name: "KEPT", flags: 0, value: noise(10) }];
  const streams = [["holes", islands(2)], ...many(40, (index) => [`old ${index}`, noise(300, index)])];
  await writeVolume({}, image, {
    size: 16 * MiB,
    root: { ...SPARSE, extendedAttributes, streams, objectId: noise(16) },
  });
  const before = manifestOf(image)["/"];
  const root = { security: descriptor(7), streams: { added: "new" }, objectId: noise(16, 1), written: 5n };
  await writeVolume({}, image, { root });
  expectSound(image);
  expect(manifestOf(image)["/"]).toMatchObject({
    ea: before.ea,
    security: descriptor(7).toString("hex"),
    object_id: noise(16, 1).toString("hex"),
    times: [expect.anything(), 5, expect.anything()],
  });
  expect(run("ntfscat", ["-i", 5, "-n", "old 39", image], { encoding: "buffer" })).toEqual(noise(300, 39));
  expect(run("ntfscat", ["-i", 5, "-n", "added", image])).toBe("new");
});

describe("free space in pieces of 16 KiB", () => {
  const original = once(() => fragmentedVolume(scratch("fragmented.img"), 48 * MiB, 16 * KiB));

  async function fragmented() {
    const copy = scratch("copy.img");
    copyFileSync(await original(), copy);
    return copy;
  }

  judged("takes plain, sparse and compressed files with long run lists (rules 28, 30, 31)", async () => {
    const image = await fragmented();
    const tree = {
      plain: file(noise(6 * MiB + 1)),
      sparse: file(islands(70), SPARSE),
      compressed: file(prose(16 * MiB), COMPRESSED),
    };
    await expectAdded(tree, image, USED);
    for (const name of Object.keys(tree)) expect(inspect(image, name).extensions).not.toEqual([]);
  });

  judged("lets $MFT grow into an attribute list, and grow again (rule 10)", async () => {
    const image = await fragmented();
    await writeVolume({ first: emptyFiles(7000) }, image);
    expect(inspect(image, SystemFile.MFT).extensions).not.toEqual([]);
    await writeVolume({ second: emptyFiles(1000) }, image);
    await withMount(image, (folder) => {
      for (let index = 0; index < 100; index++) writeFileSync(join(folder, `later-${index}`), "later");
    });
    expectSound(image, USED);
    const count = (path) => run("ntfsls", ["-l", "-p", path, image]).match(/ \d+$/gm).length;
    expect([count("/first"), count("/second")]).toEqual([7000, 1000]);
  });

  judged("an $MFT that ntfs-3g gave an attribute list is read, and grown", async () => {
    const image = await fragmented();
    await withMount(image, (folder) => {
      mkdirSync(join(folder, "old"));
      for (let index = 0; index < 6000; index++) writeFileSync(join(folder, "old", `${index}`), `${index}`);
    });
    expect(inspect(image, SystemFile.MFT).extensions).not.toEqual([]);
    await writeVolume({ new: emptyFiles(1000) }, image);
    expectSound(image, USED);
    const { copy } = throughWim(scratch, image, "--size=64M");
    await withMount(copy, (folder) => {
      const contents = many(6000, (index) => readFileSync(join(folder, "old", `${index}`), "utf8"));
      expect(contents).toEqual(many(6000, String));
      expect(readdirSync(join(folder, "new"))).toHaveLength(1000);
    });
  });
});

judged("the last free cluster can be used, and one byte more is refused", async () => {
  const image = scratch("full.img");
  await writeVolume({ first: file("first") }, image, { size: 8 * MiB });
  // The root's new index block is written before the old one is freed.
  const room = (await info(image)).freeBytes - 4 * KiB;
  const before = fileHash(image);
  await expect(writeVolume({ last: file(noise(room + 1)) }, image)).rejects.toMatchObject({ code: "NO_SPACE" });
  expect(fileHash(image)).toBe(before);
  await expectAdded({ last: file(noise(room)) }, image);
  expect((await info(image)).freeBytes).toBe(4 * KiB);
});

test.each([1, 2, 3, 4])("files stay out of an MFT zone of %i eighths, and $MFT grows in one run", async (eighths) => {
  const image = scratch("zone.img");
  await mkntfs(image, { size: 64 * MiB, mftZoneMultiplier: eighths });
  for (const name of ["first", "second"]) {
    await writeVolume({ [name]: file(noise(MiB)), [`${name} records`]: emptyFiles(500) }, image);
    expect(inspect(image, name).data.runs[0].lcn * 4 * KiB).toBeGreaterThanOrEqual(eighths * 8 * MiB);
  }
  expect(inspect(image, SystemFile.MFT).data.runs).toHaveLength(1);
});

judged("everything that goes into a volume from mkntfs -C is compressed (rule 36)", async () => {
  const tree = { folder: directory({ text: file(prose(MiB)), tiny: file("tiny") }) };
  const ours = scratch("ours.img");
  await mkntfs(ours, { size: 16 * MiB, compression: true });
  for (const image of [ours, peerFormat(scratch("peer.img"), 16 * MiB, "-C")]) {
    const { after } = await expectAdded(tree, image);
    for (const { attributes } of Object.values(after)) expect(attributes & FileAttribute.COMPRESSED).toBeTruthy();
    expect(inspect(image, "folder/text").data.storedSize).toBeLessThan(0.7 * MiB);
    expect(inspect(image, "folder").attribute(AttributeType.INDEX_ROOT, "$I30").flags).toBe(1);
  }
});

needs("fsntfsinfo")(
  "with clusters too large for compression, data is plain and that is reported (rule 34)",
  async () => {
    const image = scratch("large-clusters.img");
    const tree = { folder: directory({ mixed: file(MIXED, COMPRESSED) }, COMPRESSED) };
    await mkntfs(image, { size: 16 * MiB, clusterSize: 8 * KiB });
    const { losses } = await writeVolume(tree, image);
    expect(losses).toMatchObject([{ kind: "compression", paths: ["/folder", "/folder/mixed"] }]);
    expect(inspect(image, "folder/mixed").data.flags).toBe(0);
    expect(readByLibfsntfs(image)).toEqual(hashesOf(tree));
  },
);
