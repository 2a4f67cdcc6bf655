import * as crypto from "node:crypto";

/** A SHA-1 digest as 40 lower-case hex digits. */
export type Sha1 = string;

export const SHA1_SIZE = 20;

export const sha1 = (bytes: Uint8Array): Sha1 => crypto.hash("sha1", bytes);
export const createSha1 = () => crypto.createHash("sha1");
