import { onHost } from "../base/errors.ts";
import { Job } from "../base/job.ts";
import type { FormatOptions } from "../wim/write/format.ts";
import { ThreadedMover } from "./mover/mover.ts";
import { type EditOptions, WimEdit } from "./wim-edit.ts";
import { OpenFiles } from "./wim-input.ts";

export interface OptimizeOptions extends Omit<EditOptions, "rebuild">, FormatOptions {}

/** Rebuilds a WIM without holes, in another format if one is given. Gives its size before and after. */
export async function optimize(
  wimFile: string,
  options: OptimizeOptions = {},
): Promise<{ oldSize: number; newSize: number }> {
  const job = new Job(options);
  using files = new OpenFiles();
  const recompress = options.recompress ?? (options.compression !== undefined || options.solid === true);
  const edit = await WimEdit.open(wimFile, { ...options, recompress, rebuild: true }, files, job);
  const oldSize = edit.wim.device.size;
  edit.keepImages();
  await using mover = new ThreadedMover(edit.wim.origins(), job);
  await edit.commit(mover);
  return { oldSize, newSize: onHost(`open ${wimFile}`, () => job.fs.statSync(wimFile)).size };
}
