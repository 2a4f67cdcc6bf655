// The numbered rules of windows-rules.md that concern a filled volume. Other tests name theirs in their titles.
//
// `expectSound` runs `ntfs-lint --fresh`. These tests rely on it, since their trees reach the code in question:
//   geometry.test.ts   1-9, 11-16, 18-21 (filling harms no system file), 14 (long mirrors), 22, 47
//   large.test.ts      24, 28, 29, 31, 41, 45, 46, 49-52
//   targets.test.ts    7 (reused records), 10, 15, 17, 30, 54, 55
//   names.test.ts      25, 37, 38, 39
//   this file          23, 26, 27, 32, 33, 34, 36, 42, 43, 44, 54, 55, 56, 58, 59
import { KiB, MiB } from "../../src/base/units.ts";
import { mkntfs } from "../../src/index.ts";
import { AttributeType } from "../../src/ntfs/layout/attribute.ts";
import { HOLE } from "../../src/ntfs/layout/runs.ts";
import { FileAttribute } from "../../src/tree/attributes.ts";
import { COMPRESSED, islands, MIXED, SPARSE } from "../images/assorted.ts";
import { inspect, patch, peek, startOf } from "../images/surgery.ts";
import { directory, file, junction, many, noise, prose, reparse, writeVolume } from "../images/tree.ts";
import { expectSound } from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { hashesOf, manifestOf, readByNtfs3g, throughWim } from "./judges.ts";

const scratch = scratchFolder();
const judged = needs("shared", "mount");

/** Free clusters hold old bytes, so that whatever should be zeroed and is not shows. */
async function sound(tree, size = 16 * MiB, clusterSize = 4 * KiB) {
  const image = scratch("rules.img");
  await mkntfs(image, { size, clusterSize });
  patch(image, 0, Buffer.alloc(size, 0xa5));
  await mkntfs(image, { clusterSize, quick: true, force: true });
  await writeVolume(tree, image);
  expectSound(image);
  return image;
}

const eas = (...pairs) => pairs.map(([name, value, flags = 0]) => ({ name, flags, value: Buffer.from(value) }));

judged("rules 23, 27, 44: records and index roots are sound at every degree of fullness", async () => {
  const filler = (length) => "n".repeat(length);
  const tree = [
    ...many(255, (index) => [
      `f${filler(index)}`,
      file(noise(300), { objectId: noise(16, index), extendedAttributes: eas(["A", noise(index)]) }),
    ]),
    ...many(255, (index) => [`d${filler(index)}`, directory({ [filler(255 - index)]: file(), other: file() })]),
    ...many(100, (index) => [
      `r${index}`,
      directory({ a: file() }, { reparse: reparse(0x9000_001a, noise(8 * index)), streams: { s: noise(99) } }),
    ]),
  ];
  const image = await sound(tree);
  expect(readByNtfs3g(image)).toMatchObject(hashesOf(tree.slice(0, 510)));
});

judged(
  "rule 26: no attributes are stored as 0, and a directory has bit 0x10000000 in its name, never 0x10",
  async () => {
    const image = await sound({ bare: file("", { attributes: 0 }), folder: directory() });
    const { copy } = throughWim(scratch, image, "--size=8M");
    const flags = (path) =>
      inspect(copy, path)
        .attributes.slice(0, 2)
        .map(({ value }, at) => value.readUInt32LE([32, 56][at]));
    expect([flags("bare"), flags("folder")]).toEqual([
      [0, 0],
      [0, 0x1000_0000],
    ]);
  },
);

judged("rule 30: runs of 0x80 and 0x8000 clusters stay positive", async () => {
  const tree = { short: file(noise(0x80 * 512)), long: file(noise(0x8000 * 512)) };
  expect(readByNtfs3g(await sound(tree, 32 * MiB, 512))).toEqual(hashesOf(tree));
});

judged("rules 32, 33, 43: sparse streams are whole units of 64 KiB", async () => {
  const tree = {
    holes: file(Buffer.concat([islands(2), Buffer.from("end")]), {
      ...SPARSE,
      streams: { also: islands(1), dense: noise(9000) },
    }),
    nothing: file(Buffer.alloc(100_000), SPARSE),
    both: file(MIXED, { attributes: FileAttribute.SPARSE_FILE | FileAttribute.COMPRESSED }),
  };
  const image = await sound(tree);
  expect(inspect(image, "holes").data).toMatchObject({
    compressionUnit: 4,
    allocatedSize: 320 * KiB,
    storedSize: 192 * KiB,
  });
  expect(inspect(image, "nothing").data.runs).toEqual([{ lcn: HOLE, length: 32 }]);
  expect(readByNtfs3g(image)).toEqual(hashesOf(tree));
});

judged("rules 34, 35: LZNT1 chunks have Windows' headers, and zeros follow the last to the cluster's end", async () => {
  const tree = { packed: file(Buffer.concat([prose(8192), noise(4096), prose(1000)]), COMPRESSED) };
  const image = await sound(tree);
  const unit = peek(image, startOf(image, "packed"), inspect(image, "packed").data.storedSize);
  const headers = [];
  let at = 0;
  for (; unit.readUInt16LE(at) !== 0; at += (unit.readUInt16LE(at) & 0xfff) + 3) headers.push(unit.readUInt16LE(at));
  expect(headers.map((header) => (header === 0x3fff ? "raw" : header >> 12))).toEqual([0xb, 0xb, "raw", 0xb]);
  expect(unit.subarray(at).every((byte) => byte === 0)).toBe(true);
  expect(readByNtfs3g(image)).toEqual(hashesOf(tree));
});

judged("rules 34, 35: a short last unit that does not compress reads back at any length", async () => {
  const lengths = [900, 4093, 4094, 4095, 4096, 4097, 57_000, 61_400, 61_440, 61_441, 65_535, 65_536, 65_537];
  const tree = lengths.map((length) => [`${length}`, file(noise(length), COMPRESSED)]);
  const image = await sound(tree);
  expect(readByNtfs3g(image)).toEqual(hashesOf(tree));
  expect(readByNtfs3g(throughWim(scratch, image, "--size=8M").copy)).toEqual(hashesOf(tree));
});

judged("rule 36: resident data of a compressed file keeps the flag, and is stored plain", async () => {
  const { data } = inspect(await sound({ tiny: file("aaaaaaaaaaaa", COMPRESSED) }), "tiny");
  expect(data).toMatchObject({ flags: 1, value: Buffer.from("aaaaaaaaaaaa") });
});

judged("rules 42, 54, 55: object ids and reparse points fill indexes of several blocks", async () => {
  const traits = (index) => ({
    objectId: noise(index % 2 ? 16 : 64, index),
    reparse: reparse(0x8000_0030 + (index % 7), noise(4)),
  });
  const image = await sound(many(400, (index) => [`${index}`, file("", traits(index))]));
  expect(inspect(image, "2").attribute(AttributeType.OBJECT_ID).value).toHaveLength(16);
  expect(manifestOf(image)["/2"].object_id).toBe(noise(64, 2).toString("hex"));
});

judged("rule 56: a reparse value of 16,384 bytes is written, and a longer one refused", async () => {
  const withData = (length) => ({ big: file("", { reparse: reparse(0x1234, noise(length)) }) });
  expect(manifestOf(await sound(withData(16_376)))["/big"].reparse).toHaveLength(2 * 16_384);
  await expect(sound(withData(16_377))).rejects.toThrow(/\/big: its reparse data has 16377 bytes/);
});

judged("rules 58, 59: EAs are aligned and summed up, also on a reparse point and up to 64 KiB", async () => {
  const extendedAttributes = eas(["A", "1"], ["NEEDED", "12", 0x80]);
  const link = junction("C:\\");
  const image = await sound({
    two: file("", { extendedAttributes }),
    link: directory({}, { ...link.traits, extendedAttributes }),
    largest: file("", { extendedAttributes: eas(["A", noise(65_526)]) }),
    none: file("", { extendedAttributes: [] }),
  });
  const { attribute } = inspect(image, "two");
  expect(attribute(AttributeType.EA).value.toString("hex")).toBe(
    "0c0000000001010041003100" + "14000000800602004e4545444544003132000000",
  );
  expect(attribute(AttributeType.EA_INFORMATION).value.toString("hex")).toBe("1400010020000000");
  expect(attribute(AttributeType.FILE_NAME).value.toString("hex", 0x38, 0x40)).toBe("2000040014000c00");
  expect(manifestOf(throughWim(scratch, image, "--size=8M").copy)).toEqual(manifestOf(image));
});
