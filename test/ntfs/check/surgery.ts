// Plants faults in a volume. Offsets are written out here, so that they do not share a mistake with the checker.

import { MemoryDevice } from "../../../src/device/memory-device.ts";
import { AceFlag, allow, buildDescriptor, FULL_CONTROL, Sid } from "../../../src/ntfs/layout/security-descriptor.ts";
import { findChild } from "../../../src/ntfs/read/indexes.ts";
import { Volume } from "../../../src/ntfs/read/volume.ts";
import { FileAttribute } from "../../../src/tree/attributes.ts";
import {
  descriptor,
  directory,
  file,
  junction,
  many,
  noise,
  prose,
  symlink,
  withShortName,
} from "../../images/tree.ts";

const INHERITED = allow(Sid.USERS, FULL_CONTROL, AceFlag.OBJECT_INHERIT | AceFlag.CONTAINER_INHERIT);
export const ROOT_TRAITS = { security: buildDescriptor(Sid.SYSTEM, Sid.SYSTEM, [INHERITED]) };

const linked = file("two names");

/** A little of everything that has a rule. */
export const SAMPLE_TREE = {
  "a.bin": file(noise(20000, 1)),
  "b.bin": file(noise(20000, 2), { security: descriptor(1) }),
  "small.txt": file("small", { streams: { one: "1", two: "2" } }),
  "A long name.txt": withShortName("ALONGN~1.TXT", file("long")),
  packed: file(prose(200000), { attributes: FileAttribute.COMPRESSED }),
  sparse: file(Buffer.concat([noise(65536), Buffer.alloc(262144)]), { attributes: FileAttribute.SPARSE_FILE }),
  link1: linked,
  link2: linked,
  junction: junction("C:\\Users"),
  symlink: symlink("a.bin"),
  tracked: file("", { objectId: noise(16) }),
  tagged: file("", { extendedAttributes: [{ name: "KEY", flags: 0, value: Buffer.from("value") }] }),
  streams: file("", { streams: many(40, (n) => [`stream ${n + 10}`, `text ${n}`]) }),
  outer: directory({ inner: directory({ "x.txt": file("x"), "y.txt": file("y") }) }),
  big: directory(many(120, (n) => [`file ${n + 100}`, file()])),
};

/** Each makes an edit of the field at an offset. A value may be a function of the old one. */
const setter = (width) => (at, value) => (bytes) =>
  bytes.writeUIntLE(typeof value === "function" ? value(bytes.readUIntLE(at, width)) >>> 0 : value, at, width);
export const [set8, set16, set32] = [1, 2, 4].map(setter);
export const plus = (amount) => (value) => value + amount;
export const flip = (bits) => (value) => value ^ bits;

export const rename = (from, to) => (bytes) => bytes.write(to, bytes.indexOf(from, 0, "utf16le"), "utf16le");

/** Edits the 66-byte $FILE_NAME header before a name. An index entry starts 16 bytes before that. */
export const beforeName = (name, distance, edit) => (bytes) =>
  edit(bytes.subarray(bytes.indexOf(name, 0, "utf16le") - distance));

function underFixups(block, edit) {
  const array = block.readUInt16LE(4);
  const stamp = block.readUInt16LE(array);
  const sectors = many(block.length / 512, (n) => n + 1);
  for (const n of sectors) block.copy(block, 512 * n - 2, array + 2 * n, array + 2 * n + 2);
  edit(block);
  for (const n of sectors) {
    block.copy(block, array + 2 * n, 512 * n - 2, 512 * n);
    block.writeUInt16LE(stamp, 512 * n - 2);
  }
}

function attributeIn(record, type, name) {
  for (let at = record.readUInt16LE(20); record.readInt32LE(at) !== -1; at += record.readUInt32LE(at + 4)) {
    const attribute = record.subarray(at, at + record.readUInt32LE(at + 4));
    const nameAt = attribute.readUInt16LE(10);
    const found = attribute.toString("utf16le", nameAt, nameAt + 2 * attribute[9]);
    if (attribute.readUInt32LE() === type && found === (name ?? found)) return attribute;
  }
  throw new Error(`no attribute ${type}`);
}

/** A file is a record number or a path. An attribute is a type, or a type and a name. */
export class Patient {
  constructor(sound) {
    this.bytes = Buffer.from(sound.bytes);
    this.volume = sound.volume;
  }

  static soundOne(bytes) {
    return { bytes, volume: new Volume(new MemoryDevice(bytes)) };
  }

  number(file) {
    if (typeof file === "number") return file;
    return file.split("/").reduce((parent, name) => findChild(this.volume, parent, name).base.reference.record, 5);
  }

  boot(edit) {
    edit(this.bytes);
    edit(this.bytes.subarray(-512));
  }

  rawRecord(file, edit) {
    this.stream(0, 0x80, (table) => edit(table.subarray(1024 * this.number(file)).subarray(0, 1024)));
  }

  record(file, edit) {
    this.rawRecord(file, (record) => underFixups(record, edit));
    if (this.number(file) < 4) this.mirrored(this.number(file), edit);
  }

  mirrored(number, edit) {
    this.stream(1, 0x80, (mirror) => underFixups(mirror.subarray(1024 * number).subarray(0, 1024), edit));
  }

  header(file, attribute, edit) {
    this.record(file, (record) => edit(attributeIn(record, ...[attribute].flat())));
  }

  value(file, attribute, edit) {
    this.header(file, attribute, (found) => edit(found.subarray(found.readUInt16LE(20))));
  }

  runs(file, attribute, edit) {
    this.header(file, attribute, (found) => edit(found.subarray(found.readUInt16LE(32))));
  }

  find(file, attribute) {
    const [type, name] = [attribute].flat();
    const { attributes } = this.volume.readFile(this.number(file));
    return attributes.find((other) => other.type === type && other.name === (name ?? other.name));
  }

  /** Edits a resident value, or the first run of any other. */
  stream(file, attribute, edit) {
    const { value, runs } = this.find(file, attribute);
    if (value) this.value(file, attribute, edit);
    else edit(this.bytes.subarray(4096 * runs[0].lcn, 4096 * (runs[0].lcn + runs[0].length)));
  }

  block(file, edit) {
    this.stream(file, 0xa0, (blocks) => underFixups(blocks.subarray(0, 4096), edit));
  }

  flipBit(file, attribute, bit) {
    this.stream(file, attribute, set8(bit >> 3, flip(1 << (bit & 7))));
  }
}
