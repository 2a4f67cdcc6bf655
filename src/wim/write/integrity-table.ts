import { EMPTY } from "../../base/bytes.ts";
import { withinAsync } from "../../base/errors.ts";
import type { Job } from "../../base/job.ts";
import { SHA1_SIZE } from "../../base/sha1.ts";
import type { Readable } from "../../device/block-device.ts";
import { INTEGRITY_CHUNK_SIZE, IntegrityHeader } from "../layout/integrity-table.ts";
import type { Resource } from "../layout/resource.ts";
import { checkIntegrity, hashFileChunks, readIntegrityTable } from "../read/integrity.ts";
import type { WimFile } from "../read/wim-file.ts";

/**
 * The hashes that stay valid when a WIM grows. Hashing its old bytes anew would vouch for any damage in them, so the
 * chunks that have to be hashed again are checked first.
 */
export async function inheritedHashes(old: WimFile, job: Job): Promise<Buffer> {
  async function inherit(): Promise<Buffer> {
    const table = readIntegrityTable(old);
    if (!table) return EMPTY;
    const kept = table.chunkSize === INTEGRITY_CHUNK_SIZE ? Math.max(0, table.count - 1) : 0;
    await checkIntegrity(old, job, kept);
    return table.hashes.subarray(0, kept * SHA1_SIZE);
  }
  return await withinAsync(old.device.name, inherit());
}

/** `known` has the hashes of the first chunks, which are then not read. */
export async function encodeIntegrityTable(
  file: Readable,
  blobTable: Resource,
  job: Job,
  known: Buffer = EMPTY,
): Promise<Buffer> {
  const rest = await hashFileChunks(file, blobTable, INTEGRITY_CHUNK_SIZE, job, known.length / SHA1_SIZE);
  const length = known.length + rest.length;
  const header = { size: IntegrityHeader.size + length, count: length / SHA1_SIZE, chunkSize: INTEGRITY_CHUNK_SIZE };
  return Buffer.concat([IntegrityHeader.encode(header), known, rest]);
}
