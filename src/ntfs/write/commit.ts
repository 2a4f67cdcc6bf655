import { fillBits } from "../../base/bytes.ts";
import type { Job } from "../../base/job.ts";
import { sliceExtents, writeExtents } from "../../device/extents.ts";
import { AttributeType } from "../layout/attribute.ts";
import { encodeRecord, type FileRecord } from "../layout/file-record.ts";
import { nextStamp } from "../layout/fixups.ts";
import { SYSTEM_RECORD_COUNT, SystemFile } from "../layout/system-files.ts";
import { VolumeFlag, VolumeInformation } from "../layout/volume-information.ts";
import { clusterBitmap } from "../read/cluster-bitmap.ts";
import { need, needNonResident, type Volume } from "../read/volume.ts";
import { markClusters } from "./bitmap-writer.ts";
import type { Draft } from "./draft.ts";
import type { RecordTable } from "./record-table.ts";
import { RecordWriter } from "./record-writer.ts";
import { reservedRecord } from "./reserved-record.ts";
import type { TreePlan } from "./tree-planner.ts";

function withDirtyFlag(volume: Volume, isDirty: boolean): FileRecord {
  const file = volume.readFile(SystemFile.VOLUME);
  const value = need(file, AttributeType.VOLUME_INFORMATION).value as Buffer;
  const { flags } = VolumeInformation.read(value);
  VolumeInformation.write(value, 0, { flags: isDirty ? flags | VolumeFlag.DIRTY : flags & ~VolumeFlag.DIRTY });
  return { ...file.base, stamp: nextStamp(file.base.stamp) };
}

/**
 * Makes a plan's files part of the volume, once their data is written. Each stage is flushed before the
 * next refers to it, and the volume is marked dirty throughout, so a crash harms no file that was there.
 */
export async function commit(
  volume: Volume,
  draft: Draft,
  plan: TreePlan,
  mft: ReturnType<RecordTable["finish"]>,
  job: Job,
): Promise<void> {
  const { device } = volume;
  const mirror = needNonResident(volume.readFile(SystemFile.MFT_MIRROR), AttributeType.DATA);
  const mirrorExtents = sliceExtents(draft.extentsOf(mirror), 0, mirror.size);
  const tableExtents = draft.extentsOf(mft.table);
  const writer = new RecordWriter(device, volume.boot.recordSize, tableExtents, mirrorExtents);
  const usedClusters = draft.extentsOf(clusterBitmap(volume));
  const writeRecordBitmap = () => writeExtents(device, draft.extentsOf(mft.bitmap), 0, mft.bits);
  async function flushWith(records: readonly FileRecord[]): Promise<void> {
    writer.writeNow(records);
    await device.flush();
  }
  // Drivers go by $MFT, so it says "dirty" for as long as its mirror differs.
  async function setDirtyFlag(isDirty: boolean): Promise<void> {
    const bytes = Buffer.alloc(volume.boot.recordSize);
    encodeRecord(bytes, withDirtyFlag(volume, isDirty));
    for (const extents of isDirty ? [tableExtents, mirrorExtents] : [mirrorExtents, tableExtents]) {
      writeExtents(device, extents, SystemFile.VOLUME * bytes.length, bytes);
      await device.flush();
    }
  }

  job.announce("flushing");
  await setDirtyFlag(true);

  // Nothing refers to any of this yet.
  draft.writeAll(device);
  for (const file of plan.files) writer.write(file.baseRecord(draft));
  for (const { records } of plan.files) for (const extension of records?.slice(1) ?? []) writer.write(extension);
  markClusters(device, usedClusters, draft.clusters.taken(), true);
  writeRecordBitmap();
  await flushWith([...[...plan.edits, mft.ownRecords].flatMap((records) => records.slice(1)), ...mft.blank]);

  // The switch: first $MFT, which maps the new records, and last the root, which makes the files appear.
  const bases = plan.edits.map((records) => records[0] as FileRecord);
  if (mft.ownRecords.length > 0) await flushWith(mft.ownRecords.slice(0, 1));
  if (bases.length > 1) await flushWith(bases.slice(0, -1));
  await flushWith(bases.slice(-1));

  const freed = plan.table.freed.map((record) => {
    const number = record.reference.record;
    // ntfs-3g borrows reserved record 15 for $MFT, and that must stay in use.
    if (number < SYSTEM_RECORD_COUNT) return { ...reservedRecord(number), stamp: record.stamp };
    fillBits(mft.bits, number, number + 1, false);
    return record;
  });
  if (freed.length > 0) writeRecordBitmap();
  markClusters(device, usedClusters, draft.clusters.released, false);
  await flushWith(freed);
  await setDirtyFlag(false);
}
