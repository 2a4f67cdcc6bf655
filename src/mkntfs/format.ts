import { createHash, randomBytes } from "node:crypto";
import { fillBits } from "../base/bytes.ts";
import { randomGuid } from "../base/guid.ts";
import type { Job } from "../base/job.ts";
import { now, UNIX_EPOCH } from "../base/time.ts";
import { formatSize, MiB } from "../base/units.ts";
import type { Device } from "../device/block-device.ts";
import { writeExtents } from "../device/extents.ts";
import { zeroRange } from "../device/zeros.ts";
import type { NonResidentAttribute } from "../ntfs/layout/attribute.ts";
import type { BootParameters, Geometry } from "../ntfs/layout/boot-sector.ts";
import { canCompress } from "../ntfs/layout/compression.ts";
import type { FileRecord } from "../ntfs/layout/file-record.ts";
import { EMPTY_LOG_BYTE } from "../ntfs/layout/log-file.ts";
import type { Lcn, Run } from "../ntfs/layout/runs.ts";
import { markClusters } from "../ntfs/write/bitmap-writer.ts";
import { RecordWriter } from "../ntfs/write/record-writer.ts";
import { FileAttribute } from "../tree/attributes.ts";
import { buildBootSector, type DiskPosition } from "./boot-code.ts";
import { chooseGeometry, geometryWarnings } from "./geometry.ts";
import { checkVolumeOptions, type VolumeOptions } from "./options.ts";
import { type Placement, placeSystemFiles, refuseOverflow } from "./placement.ts";
import { buildRecords } from "./system-files.ts";

export interface FormatPlan {
  boot: BootParameters;
  position: DiskPosition;
  placement: Placement;
  records: FileRecord[];
}

const firstLcn = ({ runs }: NonResidentAttribute) => (runs[0] as Run).lcn;

function chooseSerial(geometry: Geometry, options: VolumeOptions): bigint {
  const seed = JSON.stringify([geometry, options.label ?? ""]);
  return (options.zeroTime ? createHash("sha256").update(seed).digest() : randomBytes(8)).readBigUInt64LE();
}

/** `expectedRecords` widens the MFT zone for a tree that is about to be added. */
export function planFormat(
  target: Pick<Device, "size" | "sectorSize" | "firstSector">,
  options: VolumeOptions,
  job: Job,
  expectedRecords = 0,
): FormatPlan {
  checkVolumeOptions(options);
  const geometry = chooseGeometry(target.size, {
    ...options,
    sectorSize: options.sectorSize ?? target.sectorSize ?? 512,
  });
  const isCompressed = options.compression && canCompress(geometry.clusterSize);
  const placement = placeSystemFiles(geometry, options.mftZoneMultiplier ?? 1, expectedRecords);
  const records = buildRecords(placement, {
    label: options.label ?? "",
    time: options.zeroTime ? UNIX_EPOCH : now(),
    objectId: options.withUuid ? randomGuid() : undefined,
    rootFlags:
      (isCompressed ? FileAttribute.COMPRESSED : 0) |
      (options.indexing === false ? FileAttribute.NOT_CONTENT_INDEXED : 0),
  });
  refuseOverflow(placement);

  for (const warning of geometryWarnings(geometry, target.sectorSize)) job.warn(warning);
  if (options.compression && !isCompressed) {
    job.warn(`Windows cannot compress with clusters of ${formatSize(geometry.clusterSize)}, so compression stays off`);
  }
  const { firstSector = 0 } = target;
  const hiddenSectors = options.partitionStart ?? (firstSector <= 0xffff_ffff ? firstSector : 0);
  return {
    boot: {
      ...geometry,
      mftLcn: firstLcn(placement.mft),
      mirrorLcn: firstLcn(placement.mirror),
      serial: chooseSerial(geometry, options),
    },
    position: { hiddenSectors, heads: options.heads ?? 255, sectorsPerTrack: options.sectorsPerTrack ?? 63 },
    placement,
    records,
  };
}

/** The bytes that the volume takes, with its backup boot sector. */
export const volumeSize = ({ sectorCount, sectorSize }: Geometry) => (sectorCount + 1) * sectorSize;

function writeSystemFiles(device: Device, { boot, placement, records }: FormatPlan): void {
  const { draft, mft, mirror, log, mftBitmap, clusterBitmap } = placement;
  const recordBits = Buffer.alloc(mftBitmap.size);
  for (const { reference, flags } of records) fillBits(recordBits, reference.record, reference.record + 1, flags !== 0);
  writeExtents(device, draft.extentsOf(mftBitmap), 0, recordBits);
  new RecordWriter(device, boot.recordSize, draft.extentsOf(mft), draft.extentsOf(mirror)).writeNow(records);

  const emptyLog = Buffer.alloc(Math.min(log.size, MiB), EMPTY_LOG_BYTE);
  for (let offset = 0; offset < log.size; offset += emptyLog.length)
    writeExtents(device, draft.extentsOf(log), offset, emptyLog);
  draft.writeAll(device);

  // The bits past the last cluster are set, so that nothing ever allocates them.
  const beyond = { lcn: boot.clusterCount as Lcn, length: 8 * clusterBitmap.size - boot.clusterCount };
  const used = [placement.front, ...draft.clusters.taken(), ...(beyond.length > 0 ? [beyond] : [])];
  markClusters(device, draft.extentsOf(clusterBitmap), used, true);
}

/**
 * Writes the volume. `old` says what to do about the bytes that are there: nothing, if they are known to be
 * zeros. The boot sectors go last, so a half-written volume never looks complete. The caller flushes.
 */
export async function writeFormat(
  device: Device,
  plan: FormatPlan,
  old: "blank" | "keep" | "erase",
  job: Job,
): Promise<void> {
  const { boot, placement } = plan;
  const { sectorSize, sectorCount, clusterSize } = boot;
  if (old !== "blank") {
    await zeroRange(device, 0, placement.front.length * clusterSize, job);
    await zeroRange(device, sectorCount * sectorSize, sectorSize, job);
    await device.flush();
    if (old === "erase") await zeroRange(device, 0, volumeSize(boot), job);
    else
      for (const run of placement.clusterBitmap.runs)
        await zeroRange(device, run.lcn * clusterSize, run.length * clusterSize, job);
  }
  writeSystemFiles(device, plan);
  job.announce("flushing");
  await device.flush();
  const sector = buildBootSector(boot, plan.position);
  device.write(sector.subarray(0, sectorSize), sectorCount * sectorSize);
  device.write(sector, 0);
}
