import { apply } from "../../wimntfs/apply.ts";
import { describeTotals } from "../formatting.ts";
import { parseThreads } from "../values.ts";
import { defineVerb, THREADS_FLAG } from "../verb.ts";
import { VOLUME_TARGET_FLAGS, volumeTargetOptions } from "../volume-flags.ts";

export const verb = defineVerb({
  operands: "WIMFILE [IMAGE] VOLUME",
  description: "Applies an image, given by number or name, to the root of an unmounted NTFS volume.",
  flags: {
    check: { help: "Check the WIM's integrity table first" },
    ...VOLUME_TARGET_FLAGS,
    ...THREADS_FLAG,
  },
  examples: ["wimntfs apply install.wim 1 win.img", 'wimntfs apply install.wim "Windows 11 Pro" new.img --size 40G'],
  async run(operands, flags, terminal) {
    const [wimFile, volume] = [operands[0], operands.at(-1)] as [string, string];
    const result = await apply(wimFile, volume, {
      ...terminal.job,
      image: operands.length === 3 ? operands[1] : undefined,
      ...volumeTargetOptions(flags),
      check: flags.check,
      threads: parseThreads(flags.threads),
    });
    await terminal.report(result);
    await terminal.print([`Applied ${describeTotals(result)} to ${volume}`]);
  },
});
