import { type ApplyOptions, apply } from "../../wimntfs/apply.ts";
import { describeTotals } from "../formatting.ts";
import { either, parseInteger, parseSize } from "../values.ts";
import { defineVerb, THREADS_FLAG } from "../verb.ts";

export const verb = defineVerb({
  operands: "WIMFILE [IMAGE] VOLUME",
  description: "Applies an image, given by number or name, to the root of an unmounted NTFS volume.",
  flags: {
    size: { value: "SIZE", help: "Create VOLUME as an image file of this size, and format it" },
    force: { short: "F", help: "With --size, replace a file that is not blank; otherwise, write even if mounted" },
    check: { help: "Check the WIM's integrity table first" },
    strict: { help: "Fail before writing if anything would be lost, or Windows could not open a name" },
    compact: { value: "FORMAT", help: "Store files as Compact OS does: xpress4k, xpress8k, xpress16k or lzx" },
    "short-names": { value: "MODE", help: "keep (default), generate or none" },
    "include-invalid-names": { help: "Rename what Windows could not open" },
    "no-acls": { help: "Leave out security descriptors" },
    "no-attributes": { help: "Leave out flags such as hidden and read-only" },
    rpfix: { help: "Re-root absolute links; at a volume's root this changes nothing" },
    norpfix: { help: "Write links as they are stored" },
    ...THREADS_FLAG,
  },
  examples: ["wimntfs apply install.wim 1 win.img", 'wimntfs apply install.wim "Windows 11 Pro" new.img --size 40G'],
  async run(operands, flags, terminal) {
    const [wimFile, volume] = [operands[0], operands.at(-1)] as [string, string];
    const result = await apply(wimFile, volume, {
      ...terminal.job,
      image: operands.length === 3 ? operands[1] : undefined,
      size: parseSize("--size", flags.size),
      force: flags.force,
      check: flags.check,
      strict: flags.strict,
      compact: flags.compact?.toLowerCase() as ApplyOptions["compact"],
      shortNames: flags["short-names"] as ApplyOptions["shortNames"],
      includeInvalidNames: flags["include-invalid-names"],
      acls: !flags["no-acls"],
      attributes: !flags["no-attributes"],
      rpfix: either(flags, "rpfix", "norpfix"),
      threads: parseInteger("--threads", flags.threads) || undefined,
    });
    await terminal.report(result);
    await terminal.print([`Applied ${describeTotals(result)} to ${volume}`]);
  },
});
