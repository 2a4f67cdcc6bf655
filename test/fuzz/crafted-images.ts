// Volumes and containers that loop, or claim much.
import { KiB, MiB } from "../../src/base/units.ts";
import * as vhdx from "../../src/device/layout/vhdx.ts";
import { FIRST_ORDINARY_RECORD } from "../../src/ntfs/layout/system-files.ts";
import { directory, file, many, prose } from "../images/tree.ts";
import { addLogEntry, seedDisk } from "./targets/disks.ts";
import { seedVolume } from "./targets/volumes.ts";

const KEY_BEFORE_NAME = 66;
const INDEX_ENTRY_HEADER = 16;

/** Where the entry for a name starts, in the index root of a record that lists it. */
function entryOf(volume, name) {
  const wanted = Buffer.from(name, "utf16le");
  for (let at = volume.indexOf(wanted); at >= 0; at = volume.indexOf(wanted, at + 1)) {
    const entry = at - KEY_BEFORE_NAME - INDEX_ENTRY_HEADER;
    if (volume.readUInt16LE(entry + 10) === KEY_BEFORE_NAME + wanted.length) return entry;
  }
  throw new Error(`no index lists ${name}`);
}

/** Makes the entry of one directory name another. */
async function redirected(children, from, to) {
  const volume = await seedVolume({}, children);
  const source = entryOf(volume, to);
  volume.copy(volume, entryOf(volume, from), source, source + 8);
  return volume;
}

/** The extension records of a file each name themselves as their base, so the chain never reaches the file. */
async function loopingAttributeList() {
  const volume = await seedVolume(
    {},
    { f: file("", { streams: many(8, (at) => [`${at}`.padEnd(60, "s"), prose(200, at)]) }) },
  );
  for (let at = 0; at < volume.length; at += KiB) {
    const isExtension = volume.toString("latin1", at, at + 4) === "FILE" && volume.readUInt32LE(at + 32) !== 0;
    if (isExtension) volume.copy(volume, at + 32, at + 44, at + 48);
  }
  return volume;
}

/** Gives many directories the record of a large one, so that each lists all its entries again. */
export async function sharedIndex() {
  const linked = file();
  const large = directory(many(500, (at) => [`${at}`, linked]));
  const volume = await seedVolume({}, [["large", large], ...many(100, (at) => [`empty${at}`, directory()])]);
  const records = many(volume.length / KiB, (at) => volume.subarray(at * KiB, (at + 1) * KiB));
  const isDirectory = (record) => record.toString("latin1", 0, 4) === "FILE" && record[22] === 3;
  const named = (name) => records.filter((record) => isDirectory(record) && record.includes(name, 0, "utf16le"));
  const original = named("large").at(-1);
  for (const record of named("empty")) if (record.readUInt32LE(44) >= FIRST_ORDINARY_RECORD) original.copy(record);
  return volume;
}

async function withLog(edit) {
  const disk = await seedDisk("/disk.vhdx");
  edit(disk, addLogEntry(disk));
  return disk;
}

function overlapEntries(disk, { at }) {
  vhdx.LogEntry.write(disk, at, { length: MiB });
  for (let next = at; next < at + MiB; next += 4 * KiB) disk.copy(disk, next, at, at + vhdx.LogEntry.size);
}

function inflateRegions(disk, { at, length, seal }) {
  vhdx.LogEntry.write(disk, at, { fileSize: 2 ** 40 });
  seal(disk.subarray(at, at + length));
  const [table] = vhdx.REGION_TABLE_POSITIONS;
  for (const index of [0, 1])
    vhdx.RegionEntry.write(disk, table + vhdx.RegionTable.size + index * vhdx.RegionEntry.size, { length: 4095 * MiB });
  seal(disk.subarray(table, table + vhdx.TABLE_SIZE));
}

const folders = (children) => ({ top: directory(children) });

export const REFUSED_IMAGES = {
  "a directory cycle": [() => redirected(folders({ out: directory({ inn: directory() }) }), "inn", "out"), /twice/],
  "a shared subtree": [() => redirected(folders({ one: directory(), two: directory() }), "two", "one"), /twice/],
  "a looping attribute list": [loopingAttributeList, /attribute list/],
  "directories that share an index": [sharedIndex, /indexes .* overlap/],
  "VHDX log entries that all overlap": [() => withLog(overlapEntries), /log overlap/],
  "VHDX regions of 4 GiB in a file that its log makes larger": [() => withLog(inflateRegions), /larger than the file/],
};
