import type * as nodeFs from "node:fs";

/** The part of `node:fs` that jobs use. memfs provides it too. */
export type FileSystem = Pick<
  typeof nodeFs,
  | "closeSync"
  | "fchmodSync"
  | "fstatSync"
  | "fsync"
  | "ftruncateSync"
  | "openSync"
  | "readFileSync"
  | "readSync"
  | "readdirSync"
  | "realpathSync"
  | "renameSync"
  | "statSync"
  | "unlinkSync"
  | "writeSync"
>;
