import type { Inspector } from "../../base/findings.ts";

/** docs/check.md says what each one asks. */
// biome-ignore format: a table
export type WimRule =
  | "header" | "compatibility" | "split" | "boot-image" | "resource" | "integrity-table" | "xml"
  | "blob-table" | "blob-data" | "missing-blob" | "reference-count"
  | "metadata" | "security" | "dentry" | "name" | "short-name" | "streams" | "hard-link" | "reparse-point"
  | "tagged-item";

export type Check = Inspector<WimRule>;
