import { struct, u8, u56, u64, type ValueOf } from "../../base/struct.ts";

/** Says where a run of bytes lies in the file, and how it is stored. */
export const ResourceHeader = struct("resource header", { storedSize: u56, flags: u8, offset: u64, size: u64 });
export type Resource = ValueOf<typeof ResourceHeader>;

export const ResourceFlag = { FREE: 0x1, METADATA: 0x2, COMPRESSED: 0x4, SPANNED: 0x8, SOLID: 0x10 } as const;

export const NO_RESOURCE: Resource = { storedSize: 0, flags: 0, offset: 0, size: 0 };
