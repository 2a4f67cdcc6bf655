// The public entry point `wimntfs/codec`. See docs/codecs.md.
export { type ErrorCode, WimntfsError } from "../base/errors.ts";
export { type BlockSink, type BlockWriter, type BlockWriterOptions, createBlockWriter } from "./block-writer.ts";
export {
  type CodecName,
  type Compressor,
  createCompressor,
  createDecompressor,
  type Decompressor,
  neededMemory,
} from "./codecs.ts";
export { createEncoder, createTextEncoder } from "./encoders.ts";
export { autoReset, createMatchFinder, type MatchFinderName, type MatchFinderOptions } from "./match-finders.ts";
export type { Encoder, Match, MatchFinder } from "./matches.ts";
