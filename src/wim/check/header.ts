import { unionOf } from "../../base/findings.ts";
import { hex, KiB, MiB } from "../../base/units.ts";
import { DEFAULT_CHUNK_SIZE, HeaderFlag, WIM_CODECS, WimVersion } from "../layout/header.ts";
import type { WimFile } from "../read/wim-file.ts";
import type { Check } from "./rules.ts";

const KNOWN_FLAGS = unionOf(Object.values(HeaderFlag));
const CODEC_FLAGS = unionOf(Object.values(WIM_CODECS).map(({ flag }) => flag));

/** What wimlib writes on request, and reads, but Microsoft's tools do not. */
export function checkChunkSizeForWindows(check: Check, codec: string, chunkSize: number): void {
  const largest = { xpress: 32 * KiB, lzx: DEFAULT_CHUNK_SIZE, lzms: 64 * MiB }[codec];
  if (largest && chunkSize > largest)
    check.note("compatibility", "chunk size, for Microsoft's tools", `at most ${largest}`, chunkSize);
}

/** Checks what opening the file has not already refused. */
export function checkHeader(check: Check, wim: WimFile): void {
  const { version, flags, chunkSize, totalParts, imageCount, bootIndex } = wim.header;
  const { compression } = wim;
  check.equal("header", "flags", flags & KNOWN_FLAGS, flags, hex);
  const codecFlag = compression === "none" ? 0 : WIM_CODECS[compression].flag;
  if (!(flags & HeaderFlag.COMPRESS_XPRESS_2))
    check.equal("header", "codec flags", codecFlag, flags & CODEC_FLAGS, hex);
  if (flags & HeaderFlag.WRITE_IN_PROGRESS) check.note("header", "flag of an unfinished write", "absent", "present");
  check.usual("header", "chunk size", wim.chunkSize, chunkSize);
  if (compression === "lzms") check.equal<number>("header", "version for LZMS", WimVersion.SOLID, version, hex);
  check.present("split", "flag of a split set", totalParts > 1, flags & HeaderFlag.SPANNED);
  check.atMost("boot-image", "boot index", imageCount, bootIndex);
  checkChunkSizeForWindows(check, compression, wim.chunkSize);
  if (wim.isPipable) check.note("compatibility", "form, for Microsoft's tools", "not pipable", "pipable");
  if (imageCount === 0) check.note("compatibility", "images, for Microsoft's tools", "at least 1", 0);
}
