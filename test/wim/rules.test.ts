import { readFileSync, writeFileSync } from "node:fs";
import { capture, dir, MemoryDevice } from "../../src/index.ts";
import { descriptor, directory, file, junction, noise, prose, reparse, symlink, writeVolume } from "../images/tree.ts";
import { wimlib, wimntfs } from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { MiB } from "./folders.ts";
import { blobsOf, bytesOf, craftWim, resourceAt, sha1, topLevelOf, ZERO_HASH } from "./raw.ts";

// The numbers are those of the rules that Windows and DISM enforce. The bytes are judged by a parser of the test's own.

const scratch = scratchFolder();
const volume = scratch("source.img");
const linked = file("linked");
const TREE = {
  plain: file("plain", { attributes: 0 }),
  twin: file("plain", { security: descriptor(7) }),
  empty: file(),
  text: file(prose(100_000)),
  noise: file(noise(100_000)),
  largeNoise: file(noise(11 * MiB)),
  streams: file("main", { streams: { note: "plain" } }),
  folder: directory({}, { streams: { note: "on a folder" } }),
  hollow: directory(),
  junction: junction("C:\\folder"),
  symlink: symlink("plain"),
  overlay: file("local", { reparse: reparse(0x8000001b, Buffer.from("alias")), streams: { note: "named" } }),
  linkA: linked,
  linkB: linked,
  tagged: file("", {
    objectId: noise(64),
    extendedAttributes: [{ name: "AB", flags: 0x80, value: Buffer.from("xyz") }],
  }),
};

async function captured(options) {
  const wim = scratch("x.wim");
  await capture(volume, wim, options);
  return readFileSync(wim);
}

let [plain, entries, metadata] = [];
beforeAll(async () => {
  await writeVolume(TREE, volume, { size: 32 * MiB });
  plain = await captured({ compression: "none", name: "Name", description: "Text", boot: true, integrity: true });
  ({ entries, metadata } = topLevelOf(plain));
});

const streamsOf = ({ streams }) => streams.map(({ name, hash }) => [name, hash.toString("hex")]);
const hashOf = (bytes) => (bytes.length ? sha1(bytes) : ZERO_HASH).toString("hex");

test.each([
  [{ compression: "none" }, 0x10d00, 0x80, 0],
  [{ compression: "xpress", rpfix: false }, 0x10d00, 0x20002, 32768],
  [{}, 0x10d00, 0x40082, 32768],
  [{ wimboot: true }, 0x10d00, 0x20082, 4096],
  [{ compression: "lzms", level: 1 }, 0xe00, 0x80082, 131072],
])("65, 66: the header for %j", async (options, version, flags, chunkSize) => {
  const wim = await captured(options);
  expect([wim.toString("latin1", 0, 8), ...[8, 12, 16, 20, 44].map((at) => wim.readUInt32LE(at))]).toEqual([
    "MSWIM\0\0\0",
    208,
    version,
    flags,
    chunkSize,
    1,
  ]);
});

test("67: a compressed resource starts with its chunk offsets, and one that does not shrink is raw", async () => {
  const wim = await captured({ compression: "xpress" });
  const find = (bytes) => blobsOf(wim).find(({ hash }) => hash.equals(sha1(bytes)));
  for (const bytes of [noise(100_000), noise(11 * MiB)]) {
    expect(find(bytes).flags).toBe(0);
    expect(bytesOf(wim, find(bytes)).equals(bytes)).toBe(true);
  }
  const text = find(prose(100_000));
  const bounds = [0, ...[0, 4, 8].map((at) => wim.readUInt32LE(text.offset + at)), text.storedSize - 12];
  expect(text.flags).toBe(4);
  for (let chunk = 0; chunk < 4; chunk++) expect(bounds[chunk + 1] - bounds[chunk]).toBeGreaterThan(256);
});

test("68: the blob table and XML are raw with flag 2, metadata is first, and data follows by offset", async () => {
  const wim = await captured({ compression: "xpress" });
  for (const { flags, size, storedSize } of [resourceAt(wim, 48), resourceAt(wim, 72)])
    expect([flags, storedSize]).toEqual([2, size]);
  const [first, ...data] = blobsOf(wim);
  expect([first.flags & 2, first.references]).toEqual([2, 1]);
  expect(data.map(({ offset }) => offset)).toEqual(data.map(({ offset }) => offset).sort((a, b) => a - b));
});

test("69: reference counts are exact, equal data is stored once, and empty streams have no blob", () => {
  const countsOf = (text) =>
    blobsOf(plain)
      .filter(({ hash }) => hash.equals(sha1(text)))
      .map(({ references }) => references);
  expect(["plain", "linked", "main", ""].map(countsOf)).toEqual([[3], [2], [1], []]);
  expect(entries.empty.hash).toEqual(ZERO_HASH);
});

test("70, 71: the security block, the nameless root, empty directories and the flag for no attributes", () => {
  expect([metadata.readUInt32LE(0) % 8, metadata.readUInt32LE(4)]).toEqual([0, 2]);
  expect(entries.twin.securityId).not.toBe(entries.plain.securityId);
  expect(metadata.readBigUInt64LE(entries[""].end)).toBe(0n);
  expect(entries.hollow.childrenAt).toBeGreaterThan(0);
  expect(metadata.readBigUInt64LE(entries.hollow.childrenAt)).toBe(0n);
  expect(entries.plain.attributes).toBe(0x80);
});

test("72: streams stand in the order that DISM accepts", () => {
  const junctionData = TREE.junction.traits.reparse.data;
  expect([entries.plain.hash, entries.plain.streams]).toEqual([sha1("plain"), []]);
  expect([entries.junction.hash, entries.junction.streams]).toEqual([sha1(junctionData), []]);
  expect(streamsOf(entries.streams)).toEqual([
    ["", hashOf("main")],
    ["note", hashOf("plain")],
  ]);
  expect(streamsOf(entries.folder)).toEqual([["note", hashOf("on a folder")]]);
  expect(streamsOf(entries.symlink)).toEqual([
    ["", hashOf(TREE.symlink.traits.reparse.data)],
    ["", hashOf("")],
  ]);
  expect(streamsOf(entries.overlay)).toEqual([
    ["", hashOf("alias")],
    ["", hashOf("local")],
    ["note", hashOf("named")],
  ]);
  for (const name of ["streams", "folder", "symlink", "overlay"]) expect(entries[name].hash).toEqual(ZERO_HASH);
});

const REPARSE = { name: "x", attributes: 0x400, tag: 0x8000001b };

test.each([
  [
    "our own and wimlib's order",
    {
      ...REPARSE,
      streams: [
        ["", "R"],
        ["", "data"],
        ["n", "named"],
      ],
    },
    "R",
    "data",
  ],
  [
    "DISM's order, with named streams between",
    {
      ...REPARSE,
      streams: [
        ["", "R"],
        ["n", "named"],
        ["", "data"],
      ],
    },
    "R",
    "data",
  ],
  [
    "reparse data in the entry's own hash",
    {
      ...REPARSE,
      data: "R",
      streams: [
        ["n", "named"],
        ["", "data"],
      ],
    },
    "R",
    "data",
  ],
  ["a lone stream", { ...REPARSE, data: "R" }, "R", ""],
  [
    "empty reparse data before file data",
    {
      ...REPARSE,
      streams: [
        ["", ""],
        ["", "data"],
      ],
    },
    "",
    "data",
  ],
  [
    "old wimlib's empty entry on a directory",
    {
      ...REPARSE,
      attributes: 0x410,
      streams: [
        ["", ""],
        ["", "R"],
        ["n", "named"],
      ],
    },
    "R",
    "",
  ],
])("73: a reparse point is read in %s", async (_, entry, reparseData, data) => {
  const [, found] = await dir(new MemoryDevice(craftWim([entry])));
  expect([Buffer.from(found.reparse.data, "hex").toString(), found.size]).toEqual([reparseData, data.length]);
});

test("74, 75: the tag and NOT_FIXED overlay the link id, and the header asks for fix-ups", () => {
  expect(entries.junction.union.toString("hex")).toBe("030000a000000100");
  expect(entries.symlink.union.toString("hex")).toBe("0c0000a000000100");
  expect(plain.readUInt32LE(16) & 0x80).toBe(0x80);
});

test("76: only hard links have an id, and names are linked only if their data matches too", async () => {
  expect(entries.plain.union).toEqual(Buffer.alloc(8));
  expect(entries.linkA.union).toEqual(entries.linkB.union);
  expect(entries.linkA.union).not.toEqual(Buffer.alloc(8));
  const reused = craftWim(["one", "one", "two"].map((data, at) => ({ name: `f${at}`, data, link: 9 })));
  expect((await dir(new MemoryDevice(reused))).map(({ linkCount }) => linkCount)).toEqual([1, 2, 2, 1]);
});

test("77: object ids and extended attributes are tagged items", () => {
  const objectId = `0100000040000000${noise(64).toString("hex")}`;
  expect(entries.tagged.items.toString("hex")).toBe(
    `${objectId}020000000a000000${"03000280"}${"414200"}${"78797a"}${"00".repeat(6)}`,
  );
});

test("78: the XML is as DISM writes it", () => {
  const table = resourceAt(plain, 48);
  const bytes = 200_000 + 11 * MiB + "plain".length * 3 + "mainon a folderlocalnamed".length + "linked".length * 2;
  const time = "<HIGHPART>0x[0-9A-F]{8}</HIGHPART><LOWPART>0x[0-9A-F]{8}</LOWPART>";
  expect(bytesOf(plain, resourceAt(plain, 72)).toString("utf16le")).toMatch(
    new RegExp(
      `^\ufeff<WIM><TOTALBYTES>${table.offset + table.size}</TOTALBYTES><IMAGE INDEX="1"><DIRCOUNT>2</DIRCOUNT><FILECOUNT>13</FILECOUNT>` +
        `<TOTALBYTES>${bytes}</TOTALBYTES><HARDLINKBYTES>6</HARDLINKBYTES><CREATIONTIME>${time}</CREATIONTIME>` +
        `<LASTMODIFICATIONTIME>${time}</LASTMODIFICATIONTIME><NAME>Name</NAME><DESCRIPTION>Text</DESCRIPTION></IMAGE></WIM>$`,
    ),
  );
});

test("80: the integrity table is last, and covers the file up to the blob table's end", () => {
  const [table, resource] = [resourceAt(plain, 48), resourceAt(plain, 124)];
  const covered = plain.subarray(208, table.offset + table.size);
  const hashes = [sha1(covered.subarray(0, 10 * MiB)), sha1(covered.subarray(10 * MiB))];
  expect([resource.flags, resource.offset + resource.size]).toEqual([0, plain.length]);
  expect(bytesOf(plain, resource)).toEqual(Buffer.concat([Buffer.from("34000000020000000000a000", "hex"), ...hashes]));
});

test("81: a bootable image has its index and a copy of its metadata's resource in the header", () => {
  expect(plain.readUInt32LE(120)).toBe(1);
  expect(blobsOf(plain)[0]).toMatchObject(resourceAt(plain, 96));
});

needs("wimlib-imagex")("82: blob offsets run on across adjacent solid resources", async () => {
  const [first, second, both] = [scratch("a.esd"), scratch("b.esd"), scratch("both.esd")];
  for (const [path, text] of [
    [first, "first data"],
    [second, "second data"],
  ]) {
    writeFileSync(`${path}.wim`, craftWim([{ name: "f", data: text }]));
    wimntfs("export", `${path}.wim`, 1, path, "--solid");
  }
  wimntfs("export", first, 1, both);
  wimntfs("export", second, 1, both);
  const solid = blobsOf(readFileSync(both)).filter(({ flags }) => flags === 0x10);
  expect(solid.map(({ size, offset }) => (size === 2 ** 32 ? "resource" : offset))).toEqual([
    "resource",
    0,
    "resource",
    10,
  ]);
  expect(wimlib("extract", both, 2, "/f", "--to-stdout")).toBe("second data");
});

test("83: parts share a GUID, the first has all metadata, and none is bootable", () => {
  const whole = scratch("whole.wim");
  writeFileSync(whole, plain);
  const parts = wimntfs("split", whole, scratch("part.swm"), 1)
    .match(/(?<=^Wrote ).*/gm)
    .map((path) => readFileSync(path));
  expect(parts.length).toBeGreaterThan(1);
  for (const [at, part] of parts.entries()) {
    expect([part.readUInt32LE(16) & 8, part.readUInt16LE(40), part.readUInt16LE(42), part.readUInt32LE(120)]).toEqual([
      8,
      at + 1,
      parts.length,
      0,
    ]);
    expect(part.subarray(24, 40)).toEqual(parts[0].subarray(24, 40));
    expect(blobsOf(part).filter(({ flags }) => flags & 2).length).toBe(at === 0 ? 1 : 0);
  }
});
