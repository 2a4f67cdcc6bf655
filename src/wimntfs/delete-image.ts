import { within } from "../base/errors.ts";
import { Job } from "../base/job.ts";
import { type ImageSelector, selectImages } from "../wim/read/image-selection.ts";
import { ThreadedMover } from "./mover/mover.ts";
import { type EditOptions, WimEdit } from "./wim-edit.ts";
import { OpenFiles } from "./wim-input.ts";

export interface DeleteOptions extends Omit<EditOptions, "rebuild"> {
  /** Leaves the image's data in the file, which is quick but frees nothing. */
  soft?: boolean;
}

/** Deletes an image, or "all", from a WIM. */
export async function deleteImage(wimFile: string, image: ImageSelector, options: DeleteOptions = {}): Promise<void> {
  const job = new Job(options);
  using files = new OpenFiles();
  const edit = await WimEdit.open(wimFile, { ...options, rebuild: !options.soft }, files, job);
  const { wim, archive } = edit;
  const deleted = within(wimFile, () => selectImages(wim, image));
  edit.keepImages((index) => (deleted.includes(index) ? null : undefined));
  const { bootIndex } = archive;
  archive.bootIndex = deleted.includes(bootIndex) ? 0 : bootIndex - deleted.filter((index) => index < bootIndex).length;
  await using mover = new ThreadedMover(wim.origins(), job);
  await edit.commit(mover);
}
