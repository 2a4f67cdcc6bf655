import { SHA1_SIZE } from "../../base/sha1.ts";
import { struct, text, u16, u32, type ValueOf } from "../../base/struct.ts";
import { ResourceHeader } from "./resource.ts";

export const HashField = text(SHA1_SIZE, "hex");

/** Empty streams have this hash, and no blob. */
export const ZERO_HASH = "0".repeat(2 * SHA1_SIZE);

export const BlobTableEntry = struct("blob table entry", {
  resource: ResourceHeader,
  partNumber: u16,
  referenceCount: u32,
  hash: HashField,
});
export type Blob = ValueOf<typeof BlobTableEntry>;
