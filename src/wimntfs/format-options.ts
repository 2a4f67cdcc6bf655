import { isatty } from "node:tty";
import { invalidArgument } from "../base/errors.ts";
import { KiB } from "../base/units.ts";
import type { WimFile } from "../wim/read/wim-file.ts";
import type { FormatOptions } from "../wim/write/format.ts";
import type { WimTarget } from "./wim-output.ts";

// What the place that an image goes to adds to the user's choice of format.

/** WIMBoot's format, unless another is asked for. */
function withWimBootFormat<Options extends FormatOptions & { wimboot?: boolean }>(options: Options): Options {
  const { wimboot, compression = "xpress", chunkSize = 4 * KiB } = options;
  return wimboot && compression === "xpress" && !options.solid ? { ...options, compression, chunkSize } : options;
}

/** The options for adding to a WIM, whose compression is settled. Says whether they asked for another. */
export function withFormatOf<Options extends FormatOptions>(wim: WimFile, options: Options): [Options, boolean] {
  const { compression = wim.compression, chunkSize = wim.chunkSize } = options;
  const solid = options.solid ?? (wim.blobs.isSolid && !options.pipable);
  const settled = { ...options, solid, compression: wim.compression, chunkSize: undefined };
  return [settled, compression !== wim.compression || chunkSize !== wim.chunkSize];
}

/** The options for a new WIM at a target. */
export function optionsForTarget<Options extends FormatOptions & { wimboot?: boolean }>(
  target: WimTarget,
  given: Options,
): Options {
  const options = withWimBootFormat(given);
  if (typeof target === "string") return options;
  if (isatty(target)) throw invalidArgument("a WIM cannot be written to a terminal; redirect the output");
  if (options.pipable === false || options.solid)
    throw invalidArgument("a WIM that goes to a pipe must be pipable, and so not solid");
  if (options.integrity) throw invalidArgument("a WIM that goes to a pipe cannot have an integrity table");
  return { ...options, pipable: true };
}
