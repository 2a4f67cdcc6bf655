import { getBit } from "../../base/bytes.ts";
import { sum } from "../../base/units.ts";
import { AttributeType, encodedLength, runsOffset } from "../layout/attribute.ts";
import { recordCapacity } from "../layout/file-record.ts";
import { FIRST_ORDINARY_RECORD, SYSTEM_RECORD_COUNT } from "../layout/system-files.ts";
import { needNonResident, type Volume } from "../read/volume.ts";

/** What cutting a run list in two can waste: the gap at the record's end, and a first run that counts from 0. */
const CUT_LENGTH = 24;

/**
 * How many more clusters $MFT and its bitmap are sure to have room for, even if each is a run of its own. Their runs
 * must fit in $MFT's base record and in the reserved records that are free. It is negative if the present ones may not.
 */
export function mostMftGrowth(volume: Volume): number {
  const { recordSize, clusterCount } = volume.boot;
  const bitmap = needNonResident(volume.mft, AttributeType.BITMAP);
  const bits = volume.readRange(bitmap, 0, FIRST_ORDINARY_RECORD / 8);
  let extensions = 0;
  for (let record = SYSTEM_RECORD_COUNT; record < FIRST_ORDINARY_RECORD; record++)
    if (!getBit(bits, record)) extensions++;
  const capacity = recordCapacity(recordSize);
  // The attribute list takes up to half of the base record, and the bitmap skips a record's end that is too short.
  const withList = capacity / 2 + extensions * (capacity - runsOffset("", 0) - CUT_LENGTH) - encodedLength(bitmap);
  const attributes = volume.mft.attributes.filter(({ type }) => type !== AttributeType.ATTRIBUTE_LIST);
  const room = Math.max(capacity, withList) - sum(attributes, encodedLength) - 2 * CUT_LENGTH;
  // A header, a length, and a signed distance.
  const longestRun = 2 + Math.ceil((Math.log2(clusterCount) + 1) / 8);
  return Math.floor(room / longestRun);
}
