import { readBytes } from "../../../src/device/block-device.ts";
import { apply, capture, check, diff, dir, info, MemoryDevice, mkntfs } from "../../../src/index.ts";
import { applyFixups, undoFixups } from "../../../src/ntfs/layout/fixups.ts";
import { COMPRESSED, SPARSE } from "../../images/assorted.ts";
import * as tree from "../../images/tree.ts";
import { anyOf, filledSites, mutator } from "../mutate.ts";
import { bounded, eachJob, memoryFs, readOnly } from "../trial.ts";

const { descriptor, directory, file, junction, many, noise, prose, symlink, withShortName, writeVolume } = tree;
const VOLUME_SIZE = 2 * 2 ** 20;
const RECORD_SIZE = 1024;
const INDEX_BLOCK_SIZE = 4096;

/** One small example of each structure, with an index of two levels and an attribute list. */
function everyStructure() {
  const linked = file("linked", { security: descriptor(1) });
  return {
    wide: directory(many(9, (index) => [`${index}`.padEnd(220, "n"), linked])),
    "A long name": withShortName("ALONGN~1", file(prose(5000), { objectId: noise(64) })),
    streams: file("main", { streams: many(8, (index) => [`s${index}`.padEnd(60, "s"), prose(100, index)]) }),
    sparse: file(Buffer.concat([Buffer.alloc(65_536), prose(100)]), SPARSE),
    packed: directory({ text: file(prose(9000), COMPRESSED) }, COMPRESSED),
    tagged: file("", { extendedAttributes: [{ name: "EA", flags: 0, value: noise(20) }] }),
    junction: junction("C:\\wide"),
    link: symlink("streams"),
  };
}

export async function seedVolume({ clusterSize, compact } = {}, children = everyStructure()) {
  const device = new MemoryDevice(VOLUME_SIZE);
  await mkntfs(device, bounded({ quick: true, label: "Seed", clusterSize }));
  await writeVolume(children, device, bounded({ compact }));
  return readBytes(device, 0, device.size);
}

export async function seedWim(volume, options) {
  const fs = memoryFs();
  await capture(readOnly(volume), "/seed.wim", bounded({ fs, ...options }));
  return fs.readFileSync("/seed.wim");
}

/** The header of a record, or one of its attributes. */
function partOfRecord(record, random) {
  const parts = [record.subarray(16, 48)];
  for (let at = record.readUInt16LE(20); at + 8 <= record.length; ) {
    const length = record.readUInt32LE(at + 4);
    if (length < 24 || at + length > record.length) break;
    parts.push(record.subarray(at, at + length), record.subarray(at, at + Math.min(length, 80)));
    at += length;
  }
  return random.pick(parts);
}

const partOfIndexBlock = (block, random) => block.subarray(16, random.pick([160, 48 + block.readUInt32LE(28)]));

/** The blocks with a signature. Their fixups are undone for a change, and then redone. */
function protectedSites(volume, signature, length, partOf) {
  const sites = [];
  for (let at = 0; at < volume.length; at += 512) {
    if (volume.toString("latin1", at, at + 4) !== signature) continue;
    if (signature === "FILE" && !(volume[at + 22] & 1)) continue;
    const arrayOffset = volume.readUInt16LE(at + 4);
    function open(bytes, random) {
      undoFixups(bytes, bytes.readUInt32LE());
      return partOf(bytes, random);
    }
    sites.push({ at, length, open, seal: (bytes) => applyFixups(bytes, arrayOffset, 1) });
  }
  return sites;
}

function volumeMutator(volume) {
  const records = protectedSites(volume, "FILE", RECORD_SIZE, partOfRecord);
  const blocks = protectedSites(volume, "INDX", INDEX_BLOCK_SIZE, partOfIndexBlock);
  const upcase = { at: volume.indexOf(Buffer.from("\0\x01\x02\x03\x04\x05", "utf16le")), length: 2 ** 17 };
  const isElsewhere = ({ at }) => ![...records, ...blocks, upcase].some((o) => at >= o.at && at < o.at + o.length);
  // Attribute lists, descriptors, bitmaps and compressed data.
  const rest = filledSites(volume, 64).filter(isElsewhere);
  return mutator(volume, [records, records, records, records, blocks, rest, [{ at: 0, length: 80 }, ...blocks]]);
}

async function prepare() {
  const volumes = [await seedVolume(), await seedVolume({ clusterSize: 512, compact: "xpress4k" })];
  return anyOf(volumes.map(volumeMutator));
}

let addition: Buffer | undefined;

export const VOLUME_TARGETS = {
  "ntfs-read": {
    share: 3,
    prepare,
    run: (bytes) =>
      eachJob(
        () => info(readOnly(bytes), bounded()),
        () => dir(readOnly(bytes), bounded()),
        () => capture(readOnly(bytes), "/out.wim", bounded({ fs: memoryFs(), compression: "none" })),
      ),
  },
  "ntfs-copy": {
    share: 1,
    prepare,
    run: (bytes) =>
      eachJob(
        () => diff(readOnly(bytes), readOnly(bytes), bounded()),
        () => mkntfs(new MemoryDevice(VOLUME_SIZE), bounded({ quick: true, from: readOnly(bytes) })),
      ),
  },
  "ntfs-check": { share: 3, prepare, run: (bytes) => check(readOnly(bytes), bounded()) },
  "ntfs-apply": {
    share: 3,
    prepare,
    async run(bytes) {
      const traits = { security: descriptor(2), objectId: noise(16, 2) };
      addition ??= await seedWim(await seedVolume({}, { new: file(prose(3000), traits), to: symlink("new") }), {
        compression: "none",
      });
      await apply(readOnly(addition), new MemoryDevice(bytes), bounded());
    },
  },
};
