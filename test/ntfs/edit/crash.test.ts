import { mkdirSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { KiB, MiB } from "../../../src/base/units.ts";
import { dir, info, update } from "../../../src/index.ts";
import { FileAttribute } from "../../../src/tree/attributes.ts";
import { descriptor, directory, file, junction, many, noise, prose, writeVolume } from "../../images/tree.ts";
import { needs } from "../../support/needs.ts";
import { scratchFolder } from "../../support/scratch.ts";
import { hashesOf, only, readByLibfsntfs, sha1 } from "../judges.ts";
import { expectSoundOrDirty, recordWrites, replay } from "../replay.ts";
import { idAt, METADATA, openLive } from "./support.ts";

const scratch = scratchFolder();
const always = () => true;

const oldTree = () => ({
  // A move from a to b to c meets the directories in the worst order.
  a: directory({ first: directory({ inside: file("moves with its directory") }), stays: file("a") }),
  b: directory({ second: file(noise(9 * KiB, 2)), stays: file("b") }),
  c: directory({ stays: file("c") }),
  wide: directory(many(120, (index) => [`file ${index}`, file(noise(40 * index, index))])),
  doomed: directory({ link: junction("C:\\"), id: file("id", { objectId: noise(16), security: descriptor(3) }) }),
  packed: file(prose(200 * KiB), { attributes: FileAttribute.COMPRESSED }),
});

needs("shared", "fsntfsinfo")(
  "after any write of an update, no file is lost and the volume is sound or dirty",
  async () => {
    const [image, source] = [scratch("volume.img"), scratch("source")];
    await writeVolume(oldTree(), image, { size: 12 * MiB });
    mkdirSync(source);
    for (let index = 0; index < 40; index++) writeFileSync(join(source, `${index}`), noise(100 * index, -index));
    const commands = [
      { op: "rename", from: "/a/first", to: "/b/first" },
      { op: "rename", from: "/b/second", to: "/c/second" },
      { op: "delete", path: "/doomed", recursive: true },
      { op: "delete", path: "/wide/file 57" },
      { op: "add", source, destination: "/c/added" },
    ];
    const isUnnamed = (path) => !/first|second|doomed|file 57|added/.test(path);
    const stages = await recordWrites(image, (device) => update(device, commands));
    await replay(stages, image, scratch, always, async (state) => {
      const found = readByLibfsntfs(state);
      expect(only(found, isUnnamed)).toEqual(only(hashesOf(oldTree()), isUnnamed));
      expect(Object.values(found)).toEqual(
        expect.arrayContaining([sha1("moves with its directory"), sha1(noise(9 * KiB, 2))]),
      );
      await expectSoundOrDirty(state);
      await dir(state);
    });
    const final = readByLibfsntfs(image);
    expect(
      Object.keys(final)
        .filter((path) => !isUnnamed(path))
        .sort(),
    ).toEqual(["/b/first/inside", "/c/second", ...many(40, (index) => `/c/added/${index}`)].sort());
    expect((await info(image)).state).toEqual([]);
  },
);

needs("shared", "fsntfsinfo")(
  "after any write of a live volume, a compressed file is old or new and the rest is as it was",
  async () => {
    const image = scratch("volume.img");
    await writeVolume(oldTree(), image, { size: 12 * MiB });
    const stages = await recordWrites(image, async (device) => {
      const tree = await openLive(device);
      tree.write(idAt(tree, "/packed"), "", 60 * KiB, noise(10 * KiB));
      const open = idAt(tree, "/wide/file 100");
      tree.unlink(idAt(tree, "/wide"), "file 100");
      await tree.sync();
      tree.write(open, "", 0, noise(50 * KiB));
      tree.write(tree.create(tree.root, "new", false, METADATA), "", 0, noise(20 * KiB));
      await tree.close();
    });
    const changed = prose(200 * KiB);
    noise(10 * KiB).copy(changed, 60 * KiB);
    const isUnnamed = (path) => !/packed|file 100|new/.test(path);
    await replay(stages, image, scratch, always, async (state) => {
      const found = readByLibfsntfs(state);
      expect(only(found, isUnnamed)).toEqual(only(hashesOf(oldTree()), isUnnamed));
      expect([sha1(prose(200 * KiB)), sha1(changed)]).toContain(found["/packed"]);
      expect([undefined, sha1(noise(20 * KiB))]).toContain(found["/new"]);
      await expectSoundOrDirty(state);
    });
    expect(readByLibfsntfs(image)).toMatchObject({ "/packed": sha1(changed), "/new": sha1(noise(20 * KiB)) });
  },
);

const ringTree = () => ({
  a: directory({ same: file("one"), ...Object.fromEntries(many(40, (index) => [`file ${index}`, file(`${index}`)])) }),
  b: directory({ same: file("two"), doomed: directory({ rescued: file("three") }) }),
  c: directory({ outer: directory({ inner: directory({ deep: file("four") }) }) }),
});
const RING = [
  ["/a/same", "/spare"],
  ["/b/same", "/a/same"],
  ["/spare", "/b/same"],
  ["/b/doomed/rescued", "/c/rescued"],
  ["/c/outer/inner", "/b/inner"],
  ["/c/outer", "/b/inner/outer"],
];
const placeOf = (tree, path) => [idAt(tree, dirname(path)), basename(path)];

needs("shared", "fsntfsinfo").each([
  [
    "an update",
    (device) =>
      update(device, [
        ...RING.map(([from, to]) => ({ op: "rename", from, to })),
        { op: "delete", path: "/b/doomed", recursive: true },
      ]),
  ],
  [
    "a live volume",
    async (device) => {
      const tree = await openLive(device);
      for (const [from, to] of RING) tree.rename(...placeOf(tree, from), ...placeOf(tree, to));
      tree.unlink(...placeOf(tree, "/b/doomed"));
      await tree.close();
    },
  ],
])("after any write of %s whose directories exchange files, each file has a name", async (_, exchange) => {
  const image = scratch("volume.img");
  await writeVolume(ringTree(), image, { size: 4 * MiB });
  await replay(await recordWrites(image, exchange), image, scratch, always, async (state) => {
    const found = Object.values(readByLibfsntfs(state));
    expect(found).toEqual(expect.arrayContaining(Object.values(hashesOf(ringTree()))));
    await expectSoundOrDirty(state);
    expect((await dir(state)).filter(({ size }) => size > 0).length).toBeGreaterThanOrEqual(44);
  });
  expect(only(readByLibfsntfs(image), (path) => !path.includes("file"))).toEqual({
    "/a/same": sha1("two"),
    "/b/same": sha1("one"),
    "/c/rescued": sha1("three"),
    "/b/inner/deep": sha1("four"),
  });
});

test("an index block that lies in two places is not overwritten, since a kill could tear it", async () => {
  const image = scratch("volume.img");
  await writeVolume({}, image, { size: 3 * MiB, clusterSize: 512 });
  const tree = await openLive(image);
  const names = many(20, (index) => `file ${index}`);
  const ids = names.map((name) => tree.create(tree.root, name, false, METADATA));
  const folder = tree.create(tree.root, "folder", true, METADATA);
  await tree.sync();
  // Two files take the free clusters in turns, and one gives them back.
  for (let count = 0; count < 200; count++) tree.write(ids[count % 2], "", (count >> 1) * KiB, noise(KiB));
  for (let size = 0; tree.space().freeBytes > 8 * KiB; size += 512) tree.write(ids[2], "", size, noise(512));
  tree.truncate(ids[1], "", 0);
  await tree.sync();
  for (const name of names.slice(3)) tree.link(idAt(tree, `/${name}`), folder, name);
  await tree.close();
  const stages = await recordWrites(image, (device) => update(device, [{ op: "delete", path: "/folder/file 7" }]));
  await replay(stages, image, scratch, always, async (state) =>
    expect((await dir(state)).map(({ path }) => path)).toContain("/folder/file 8"),
  );
});
