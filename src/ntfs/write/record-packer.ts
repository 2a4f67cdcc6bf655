import { unsupported, WimntfsError } from "../../base/errors.ts";
import { formatSize, roundDown, sum } from "../../base/units.ts";
import { compareNames, type Fold } from "../../base/upcase.ts";
import {
  type Attribute,
  AttributeType,
  encodedLength,
  type NonResidentAttribute,
  resident,
  runsOffset,
} from "../layout/attribute.ts";
import {
  encodeAttributeList,
  LARGEST_ATTRIBUTE_LIST,
  type ListEntry,
  listEntryLength,
} from "../layout/attribute-list.ts";
import { type FileRecord, NO_REFERENCE, RecordFlag, type Reference, recordCapacity } from "../layout/file-record.ts";
import { clusterCount, HOLE, type Lcn, measureRuns, type Run, type Vcn } from "../layout/runs.ts";
import type { Draft } from "./draft.ts";

export type RecordIdentity = Pick<FileRecord, "reference" | "stamp">;

/** Lookups stop at the first attribute that sorts later, so one out of order is lost. */
export function sortAttributes(attributes: Attribute[], fold: Fold): Attribute[] {
  return attributes.sort(
    (a, b) =>
      a.type - b.type || compareNames(a.name, b.name, fold) || (a.value && b.value ? a.value.compare(b.value) : 0),
  );
}

export function baseRecord({ reference, stamp }: RecordIdentity, flags: number, attributes: Attribute[]): FileRecord {
  let linkCount = 0;
  for (const { type } of attributes) if (type === AttributeType.FILE_NAME) linkCount++;
  return { reference, stamp, flags: flags | RecordFlag.IN_USE, linkCount, base: NO_REFERENCE, attributes };
}

/** Cuts off the longest first extent that fits in `room` and ends on a whole compression unit. */
function splitExtent(
  attribute: NonResidentAttribute,
  room: number,
): [NonResidentAttribute, NonResidentAttribute] | undefined {
  const { runs, name, flags } = attribute;
  const { count } = measureRuns(runs, 0, roundDown(Math.max(0, room - runsOffset(name, flags)), 8));
  const length = roundDown(clusterCount(runs.slice(0, count)), 2 ** attribute.compressionUnit);
  if (length === 0) return undefined;
  const head: Run[] = [];
  let missing = length;
  while (missing > 0 && (runs[head.length] as Run).length <= missing) {
    missing -= (runs[head.length] as Run).length;
    head.push(runs[head.length] as Run);
  }
  const tail = runs.slice(head.length);
  if (missing > 0) {
    const { lcn, length: whole } = tail[0] as Run;
    head.push({ lcn, length: missing });
    tail[0] = { lcn: lcn === HOLE ? HOLE : ((lcn + missing) as Lcn), length: whole - missing };
  }
  return [
    { ...attribute, runs: head },
    { ...attribute, runs: tail, firstVcn: (attribute.firstVcn + length) as Vcn },
  ];
}

/** Deals sorted attributes out to records in order, keeping `reserved` bytes of the first for the list. */
function deal(
  attributes: readonly Attribute[],
  capacity: number,
  reserved: number,
  startsInBase: boolean,
): Attribute[][] {
  let current: Attribute[] = [];
  const groups = [current];
  let room = capacity - reserved;
  for (let attribute of attributes) {
    // Measuring a long run list again for each extent would take quadratic time.
    const lengthOf = () =>
      !attribute.value && attribute.runs.length > capacity ? Number.POSITIVE_INFINITY : encodedLength(attribute);
    while (lengthOf() > room) {
      const mustSplit =
        lengthOf() > capacity || (startsInBase && groups.length === 1 && attribute.type === AttributeType.DATA);
      const extents = mustSplit && !attribute.value && splitExtent(attribute, room);
      if (extents) {
        current.push(extents[0]);
        attribute = extents[1];
      } else if (current.length === 0) {
        throw new Error(`an attribute of type ${attribute.type} was planned too large for a record`);
      }
      current = [];
      groups.push(current);
      room = capacity;
    }
    current.push(attribute);
    room -= encodedLength(attribute);
  }
  return groups;
}

/** Deals the attributes out again and again, until the list that names them fits the room kept for it. */
function dealWithList(draft: Draft, attributes: readonly Attribute[], startsInBase: boolean) {
  const capacity = recordCapacity(draft.geometry.recordSize);
  for (let reserved = 0; ; ) {
    const groups = deal(attributes, capacity, reserved, startsInBase);
    const size = sum(groups.flat(), ({ name }) => listEntryLength(name));
    if (size > LARGEST_ATTRIBUTE_LIST) {
      throw unsupported(
        `has too many names, streams or fragments: their list takes ${formatSize(size)}, and NTFS allows 256 KiB`,
      );
    }
    const value = Buffer.alloc(size);
    const isSmall = size <= capacity / 3;
    const estimate = isSmall ? encodedLength(resident(AttributeType.ATTRIBUTE_LIST, value)) : runsOffset("", 0) + 16;
    if (estimate > reserved) {
      reserved = estimate;
      continue;
    }
    const list = isSmall
      ? resident(AttributeType.ATTRIBUTE_LIST, value)
      : draft.store(AttributeType.ATTRIBUTE_LIST, "", value);
    if (encodedLength(list) <= reserved) return { groups, list, value };
    reserved = encodedLength(list);
    if (!list.value) draft.clusters.release(list.runs);
    if (reserved > capacity / 2)
      throw new WimntfsError("NO_SPACE", "the free space is too fragmented for an attribute list");
  }
}

/** Puts a file's attributes in its base record and, with an attribute list, in as many more as they need. */
export function packFile(
  draft: Draft,
  base: RecordIdentity,
  flags: number,
  attributes: Attribute[],
  newExtension: () => RecordIdentity,
): FileRecord[] {
  const whole = baseRecord(base, flags, sortAttributes(attributes, draft.fold));
  if (sum(attributes, encodedLength) <= recordCapacity(draft.geometry.recordSize)) return [whole];

  // $MFT's first extent is how its other records are found.
  const { groups, list, value } = dealWithList(draft, attributes, base.reference.record === 0);
  groups[0]?.splice(1, 0, list);
  const records = groups.map((group, index): FileRecord => {
    if (index === 0) return { ...whole, attributes: group };
    return { ...newExtension(), flags: RecordFlag.IN_USE, linkCount: 0, base: base.reference, attributes: group };
  });
  const entries = records.flatMap(({ reference, attributes: held }) =>
    held.map((attribute, id) => listEntry(attribute, reference, id)),
  );
  encodeAttributeList(entries.filter(({ type }) => type !== AttributeType.ATTRIBUTE_LIST)).copy(value);
  return records;
}

function listEntry(attribute: Attribute, holder: Reference, id: number): ListEntry {
  return { type: attribute.type, name: attribute.name, firstVcn: attribute.value ? 0 : attribute.firstVcn, holder, id };
}
