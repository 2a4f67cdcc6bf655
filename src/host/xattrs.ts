import { createRequire } from "node:module";
import type { Job } from "../base/job.ts";

/** The part of @napi-rs/xattr that we use. No call follows a link. */
export interface XattrAddon {
  listAttributesSync(path: string): string[];
  getAttributeSync(path: string, name: string): Buffer | null;
  setAttributeSync(path: string, name: string, value: Uint8Array): void;
}

/** Node has no calls for xattrs. The addon is optional, and cannot see a file system that stands in for the host's. */
export function loadXattrAddon(job: Job): XattrAddon | undefined {
  if (!job.usesHostFs) return undefined;
  try {
    return createRequire(import.meta.url)("@napi-rs/xattr");
  } catch {
    return undefined;
  }
}
