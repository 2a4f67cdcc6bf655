import { struct, u32 } from "../../base/struct.ts";
import { MiB } from "../../base/units.ts";

/** The SHA-1 of each chunk follows. The chunks cover the file from the header's end to the blob table's. */
export const IntegrityHeader = struct("integrity table", { size: u32, count: u32, chunkSize: u32 });

export const INTEGRITY_CHUNK_SIZE = 10 * MiB;
