import { Job } from "../../../src/base/job.ts";
import { KiB, MiB } from "../../../src/base/units.ts";
import { readBytes } from "../../../src/device/block-device.ts";
import { crc32 } from "../../../src/device/layout/checksums.ts";
import { gptChecksum } from "../../../src/device/layout/gpt.ts";
import { footerChecksum, headerChecksum } from "../../../src/device/layout/vhd.ts";
import * as vhdx from "../../../src/device/layout/vhdx.ts";
import { openDevice } from "../../../src/device/open-device.ts";
import { info, mkntfs } from "../../../src/index.ts";
import { anyOf, filledSites, mutator } from "../mutate.ts";
import { bounded, eachJob, memoryFs, readOnly } from "../trial.ts";

const SECTOR = 512;

export async function seedDisk(path, options) {
  const fs = memoryFs();
  await mkntfs(path, { ...bounded({ fs, quick: true, size: 4 * MiB, ...options }), onProgress: undefined });
  return fs.readFileSync(path);
}

/** A structure whose first `used` bytes change, and whose checksum is then made to hold. */
const sealed = (at, length, used, { seal }) => ({ at, length, open: (bytes) => bytes.subarray(0, used), seal });

async function prepareMbr() {
  const disk = await seedDisk("/disk.img", { partitionTable: "mbr" });
  function setSlot(sector, slot, type, start, count) {
    const at = sector * SECTOR + 446 + 16 * slot;
    disk[at + 4] = type;
    disk.writeUInt32LE(start, at + 8);
    disk.writeUInt32LE(count, at + 12);
    disk.writeUInt16LE(0xaa55, sector * SECTOR + 510);
  }
  // An extended partition with two logical ones, in the gap before the first partition.
  setSlot(0, 1, 5, 64, 512);
  setSlot(64, 0, 7, 8, 64);
  setSlot(64, 1, 5, 128, 128);
  setSlot(192, 0, 0x83, 8, 64);
  const slots = [0, 64, 192].map((sector) => ({ at: sector * SECTOR + 446, length: 32 }));
  return mutator(disk, [slots, slots, [{ at: 440, length: 72 }]]);
}

async function prepareGpt() {
  const disk = await seedDisk("/disk.img", { partitionTable: "gpt" });
  const headers = [SECTOR, disk.length - SECTOR].map((at) => ({ at, length: 92 }));
  const tables = headers.map(({ at }) => ({ at: disk.readUInt32LE(at + 72) * SECTOR, length: 256 }));
  function repair(copy) {
    for (const [index, { at, length }] of headers.entries()) {
      const size = Math.min(copy.readUInt32LE(at + 80) * copy.readUInt32LE(at + 84), 64 * KiB);
      copy.writeUInt32LE(crc32(copy.subarray(tables[index].at, tables[index].at + size)), at + 88);
      gptChecksum.seal(copy.subarray(at, at + length));
    }
  }
  return mutator(disk, [headers, [headers[0]], tables, [tables[0], { at: 446, length: 66 }]], { repair });
}

async function prepareVhd() {
  const [dynamic, fixed] = [await seedDisk("/disk.vhd"), await seedDisk("/disk.vhd", { fixed: true })];
  const footer = (at) => sealed(at, SECTOR, 64, footerChecksum);
  const sites = [footer(0), footer(dynamic.length - SECTOR), sealed(SECTOR, 1024, 40, headerChecksum)];
  const ofDynamic = mutator(dynamic, [sites, sites, [{ at: 3 * SECTOR, length: 8 }]], { isBigEndian: true });
  return anyOf([ofDynamic, ofDynamic, mutator(fixed, [[footer(fixed.length - SECTOR)]], { isBigEndian: true })]);
}

/** Puts one entry in the log, which zeroes a range and writes a sector. Gives its site. */
export function addLogEntry(disk) {
  const { LogDescriptor, LogEntry, VhdxHeader, vhdxChecksum, Signature } = vhdx;
  const logId = vhdx.Item.DISK_ID;
  for (const at of vhdx.HEADER_POSITIONS) {
    VhdxHeader.write(disk, at, { logId });
    vhdxChecksum.seal(disk.subarray(at, at + VhdxHeader.size));
  }
  const at = VhdxHeader.read(disk, vhdx.HEADER_POSITIONS[0]).logPosition;
  const [length, position, sequence] = [8 * KiB, disk.length - 8 * KiB, 1n];
  const sizes = { flushedFileSize: disk.length, fileSize: disk.length };
  LogEntry.write(disk, at, { signature: Signature.LOG, length, sequence, descriptorCount: 2, logId, ...sizes });
  const head = Buffer.from([0, 16, 0, 0, 0, 0, 0, 0]);
  for (const [index, signature] of [Signature.ZEROS, "desc"].entries())
    LogDescriptor.write(disk, at + LogEntry.size + index * LogDescriptor.size, { signature, head, position, sequence });
  vhdxChecksum.seal(disk.subarray(at, at + length));
  return sealed(at, length, 128, vhdxChecksum);
}

async function prepareVhdx() {
  const clean = await seedDisk("/disk.vhdx");
  const headers = vhdx.HEADER_POSITIONS.map((at) => sealed(at, 4 * KiB, 80, vhdx.vhdxChecksum));
  const [regionsAt] = vhdx.REGION_TABLE_POSITIONS;
  const regions = [0, 1].flatMap((index) => {
    const { position, length } = vhdx.RegionEntry.read(clean, regionsAt + 16 + 32 * index);
    const start = clean.subarray(position, position + Math.min(length, 128 * KiB));
    return filledSites(start, 16).map((site) => ({ ...site, at: position + site.at }));
  });
  const groups = [headers, [sealed(regionsAt, vhdx.TABLE_SIZE, 80, vhdx.vhdxChecksum)], regions, regions];
  const logged = Buffer.from(clean);
  const log = [addLogEntry(logged)];
  return anyOf([mutator(clean, groups), mutator(logged, [...groups, log, log, log])]);
}

const run = (bytes) =>
  eachJob(
    () => info(readOnly(bytes), bounded()),
    async () => {
      const device = openDevice(readOnly(bytes), new Job());
      const length = Math.min(SECTOR, device.size);
      for (const position of [0, device.size - length]) readBytes(device, position, length);
    },
  );

export const DISK_TARGETS = {
  mbr: { share: 10, prepare: prepareMbr, run },
  gpt: { share: 6, prepare: prepareGpt, run },
  vhd: { share: 10, prepare: prepareVhd, run },
  vhdx: { share: 3, prepare: prepareVhdx, run },
};
