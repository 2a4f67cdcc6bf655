import { MiB } from "../../src/base/units.ts";
import { capture, diff } from "../../src/index.ts";
import { FileAttribute } from "../../src/tree/attributes.ts";
import { assortedTree } from "../images/assorted.ts";
import { editRecord } from "../images/surgery.ts";
import { descriptor, directory, file, noise, reparse, TIMES, withShortName, writeVolume } from "../images/tree.ts";
import { expectRefusal, tryWimntfs, wimlib } from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";

const scratch = scratchFolder();

async function volumeOf(tree, root) {
  const image = scratch("volume.img");
  await writeVolume(tree, image, { size: 8 * MiB, root });
  return image;
}

async function wimOf(volume) {
  const wim = scratch("image.wim");
  await capture(volume, wim, { threads: 1 });
  return wim;
}

const found = async (first, second) =>
  (await diff(first, second, { threads: 1 })).differences.map(({ path, aspect }) => `${path} ${aspect}`);

const a = (traits, data = "data") => ({ a: file(data, traits) });
const ea = (name, value, flags = 0) => a({ extendedAttributes: [{ name, flags, value: Buffer.from(value) }] });
const tagged = (tag, data) => a({ reparse: reparse(tag, Buffer.from(data)) });
const lastByteChanged = Buffer.concat([noise(3 * MiB - 1), Buffer.from("!")]);
const linked = file("data");

test.each([
  ["a missing file", a(), {}, "/a presence"],
  ["a missing folder, once", { a: directory(a()) }, {}, "/a presence"],
  ["the case of a name", a(), { A: file("data") }, "/A presence", "/a presence"],
  ["a file's size", a(), a({}, "longer"), "/a data"],
  ["the last byte of a large file", a({}, noise(3 * MiB)), a({}, lastByteChanged), "/a data"],
  ["a stream's bytes", a({ streams: { s: "1" } }), a({ streams: { s: "2" } }), "/a:s stream"],
  ["an empty stream", a(), a({ streams: { s: "" } }), "/a:s stream"],
  ["a folder's stream", { a: directory() }, { a: directory({}, { streams: { s: "1" } }) }, "/a:s stream"],
  ...["READONLY", "HIDDEN", "SYSTEM", "SPARSE_FILE", "COMPRESSED", "NOT_CONTENT_INDEXED"].map((flag) => [
    `the flag ${flag}`,
    a({ attributes: 0 }),
    a({ attributes: FileAttribute[flag] }),
    "/a attributes",
  ]),
  ["a file turned folder", a({ attributes: 0 }, ""), { a: directory() }, "/a attributes"],
  ...Object.entries(TIMES).map(([time, value]) => [`100 ns in ${time}`, a(), a({ [time]: value + 1n }), `/a ${time}`]),
  ["a short name", a(), { a: withShortName("A~1", file("data")) }, "/a short-name"],
  ["a descriptor", a(), a({ security: descriptor(1) }), "/a security"],
  ["a reparse tag", tagged(0x8000_001b, "x"), tagged(0x8000_001d, "x"), "/a reparse"],
  ["reparse data", tagged(0x8000_001b, "x"), tagged(0x8000_001b, "y"), "/a reparse"],
  ["an object id", a({ objectId: noise(16) }), a({ objectId: noise(16, 1) }), "/a object-id"],
  ["the birth ids", a({ objectId: noise(16) }), a({ objectId: noise(64) }), "/a object-id"],
  ["an EA's name", ea("A", "1"), ea("B", "1"), "/a extended-attributes"],
  ["an EA's value", ea("A", "1"), ea("A", "2"), "/a extended-attributes"],
  ["an EA's flags", ea("A", "1"), ea("A", "1", 0x80), "/a extended-attributes"],
  ["a hard link", { a: linked, b: linked }, { a: linked, b: file("data") }, "/a hard-links", "/b hard-links"],
])("diff sees %s, in volumes and in WIMs", async (_, before, after, ...expected) => {
  const [first, second] = [await volumeOf(before), await volumeOf(after)];
  const [firstWim, secondWim] = [await wimOf(first), await wimOf(second)];
  expect(await found(first, second)).toEqual(expected);
  expect(await found(secondWim, firstWim)).toEqual(expected);
  expect(await found(first, firstWim)).toEqual([]);
  expect(await found(second, secondWim)).toEqual([]);
});

test("diff sees the root's metadata, and a folder's case sensitivity", async () => {
  const second = await volumeOf({ a: directory({}, { isCaseSensitive: true }) }, { security: descriptor(1) });
  expect(await found(await volumeOf({ a: directory() }), second)).toEqual(["/ security", "/a case-sensitivity"]);
});

test("default exclusions and the MFT-change time are left out", async () => {
  const second = await volumeOf({ ...a(), "pagefile.sys": file("x"), "System Volume Information": directory(a()) });
  editRecord(second, "a", ({ attributes: [information] }) => information.value.writeBigUInt64LE(1n, 16));
  expect(await found(await volumeOf(a()), second)).toEqual([]);
});

test("the command exits with 0 for equal sources, and with 1 and both values for a difference", async () => {
  const [first, second] = [await volumeOf(a()), await volumeOf(a({}, "longer"))];
  expect(tryWimntfs("diff", first, `${await wimOf(first)}:1`)).toMatchObject({ status: 0, stdout: "0 differences\n" });
  expect(tryWimntfs("diff", first, second)).toMatchObject({
    status: 1,
    stdout: "/a: data: 4 bytes -> 6 bytes\n1 difference\n",
  });
  expect(JSON.parse(tryWimntfs("diff", "--json", first, second).stdout).differences).toEqual([
    { path: "/a", aspect: "data", first: "4 bytes", second: "6 bytes" },
  ]);
  expectRefusal(tryWimntfs("diff", first, scratch("missing")), /missing/);
});

needs("wimlib-imagex")("a volume equals the solid and the split WIM that wimlib makes of its image", async () => {
  const volume = await volumeOf(assortedTree());
  const [wim, solid, split] = [await wimOf(volume), scratch("solid.esd"), scratch("split.swm")];
  wimlib("export", wim, 1, solid, "--solid", "--solid-compress=LZMS:1");
  wimlib("split", wim, split, 1);
  expect(await found(volume, solid)).toEqual([]);
  expect(await found(split, volume)).toEqual([]);
});
