// Changes to file records that need many fields to agree, and so never come from changing single ones.
import { sum } from "../../src/base/units.ts";
import { sliceExtents } from "../../src/device/extents.ts";
import { AttributeFlag, AttributeType, encodedLength, nonResident, resident } from "../../src/ntfs/layout/attribute.ts";
import { encodeAttributeList } from "../../src/ntfs/layout/attribute-list.ts";
import {
  encodeRecord,
  freeRecord,
  isInUse,
  parseRecord,
  RECORD_SIGNATURE,
  RecordFlag,
  recordCapacity,
} from "../../src/ntfs/layout/file-record.ts";
import { undoFixups } from "../../src/ntfs/layout/fixups.ts";
import { HOLE } from "../../src/ntfs/layout/runs.ts";
import { BasicInformation } from "../../src/ntfs/layout/standard-information.ts";
import {
  FIRST_ORDINARY_RECORD,
  MIRRORED_RECORDS,
  SYSTEM_RECORD_COUNT,
  SystemFile,
} from "../../src/ntfs/layout/system-files.ts";
import { Volume } from "../../src/ntfs/read/volume.ts";
import { readOnly } from "./trial.ts";

function withRuns(attribute, runs, random, clusterSize) {
  const whole = sum(runs, ({ length }) => length) * clusterSize;
  const size = random.pick([
    whole,
    whole,
    Math.min(whole, attribute.size ?? attribute.value.length),
    random.below(whole),
  ]);
  const { flags, compressionUnit = 0 } = attribute;
  const initializedSize = random.pick([size, size, Math.min(size, attribute.initializedSize ?? 0), 0]);
  return {
    ...nonResident(attribute.type, attribute.name, runs, size, clusterSize),
    flags,
    compressionUnit,
    initializedSize,
  };
}

/** Each gives the attributes that take the place of one. */
function changesOf(attribute, random, { clusterSize, clusterCount }) {
  const { type, name, value = Buffer.alloc(0), runs = [] } = attribute;
  const hole = { lcn: HOLE, length: 2 ** random.below(40) };
  const lcn = random.below(clusterCount);
  const stray = { lcn, length: 1 + random.below(random.pick([1, clusterCount - lcn])) };
  const remap = (...changed) => [withRuns(attribute, changed, random, clusterSize)];
  return [
    () => [],
    () => [attribute, attribute],
    () => [{ ...attribute, type: random.pick(Object.values(AttributeType)) }],
    () => [{ ...attribute, name: random.pick(["", "$I30", "a:b", "\0", "WofCompressedData"]) }],
    () => [{ ...attribute, flags: random.pick(Object.values(AttributeFlag)), compressionUnit: 4 }],
    () => [resident(type, Buffer.concat([value], random.below(value.length + 16)), name)],
    () => remap(),
    () => remap(...runs, hole),
    () => remap(...runs, hole),
    () => remap(hole, ...runs),
    () => remap(...runs, ...runs),
    () => remap(...runs, stray),
    () => remap(stray),
  ];
}

/** Drops, repeats or remakes one attribute of a sound record, and leaves the record with its fixups undone. */
export function reshapeRecord(bytes, random, boot) {
  const record = parseRecord(Buffer.from(bytes), bytes.readUInt32LE(44), boot.clusterCount);
  const place = random.below(record.attributes.length);
  const replacement = random.pick(changesOf(record.attributes[place], random, boot))();
  const attributes = record.attributes.toSpliced(place, 1, ...replacement);
  if (sum(attributes, encodedLength) <= recordCapacity(bytes.length)) encodeRecord(bytes, { ...record, attributes });
  undoFixups(bytes, RECORD_SIGNATURE);
}

/** Changes a record of a volume in memory, and its copy in the mirror. `change` gives its new fields. */
export function rewriteRecord(image, number, change) {
  const volume = new Volume(readOnly(image));
  const { mirrorLcn, clusterSize, recordSize, clusterCount } = volume.boot;
  const [, position] = sliceExtents(volume.mftExtents, number * recordSize, recordSize);
  const bytes = image.subarray(position, position + recordSize);
  const record = isInUse(bytes)
    ? parseRecord(Buffer.from(bytes), number, clusterCount)
    : freeRecord({ record: number, sequence: 1 });
  encodeRecord(bytes, { ...record, ...change(record) });
  if (number < MIRRORED_RECORDS) bytes.copy(image, mirrorLcn * clusterSize + number * recordSize);
}

/** Moves the end of $MFT's run list to an extension record, as on a volume that is much fragmented. */
export function splitMft(image) {
  const { mft, boot } = new Volume(readOnly(image));
  const [information, name, data, bitmap] = mft.attributes;
  const [{ lcn, length }] = data.runs;
  const cut = (FIRST_ORDINARY_RECORD * boot.recordSize) / boot.clusterSize;
  const first = { ...data, runs: [{ lcn, length: cut }] };
  const second = { ...data, firstVcn: cut, runs: [{ lcn: lcn + cut, length: length - cut }] };
  const [base, extension] = [mft.base.reference, { record: SYSTEM_RECORD_COUNT, sequence: 1 }];
  const entry = (attribute, holder, id) => ({ firstVcn: 0, ...attribute, holder, id });
  const list = encodeAttributeList([
    entry(information, base, 0),
    entry(name, base, 2),
    entry(first, base, 3),
    entry(second, extension, 0),
    entry(bitmap, base, 4),
  ]);
  rewriteRecord(image, extension.record, () => ({ flags: RecordFlag.IN_USE, base, attributes: [second] }));
  image[bitmap.runs[0].lcn * boot.clusterSize + extension.record / 8] |= 1;
  const attributes = [information, resident(AttributeType.ATTRIBUTE_LIST, list), name, first, bitmap];
  rewriteRecord(image, base.record, () => ({ attributes }));
  return image;
}

/** Gives the root a descriptor of its own in place of a security id, as mkntfs does. */
export function withOwnDescriptor(image, descriptor) {
  rewriteRecord(image, SystemFile.ROOT, ({ attributes: [information, name, ...rest] }) => {
    const basic = { ...information, value: information.value.subarray(0, BasicInformation.size) };
    return { attributes: [basic, name, resident(AttributeType.SECURITY_DESCRIPTOR, descriptor), ...rest] };
  });
  return image;
}
