import { invalidArgument } from "../../base/errors.ts";
import { type CaptureOptions, capture } from "../../wimntfs/capture.ts";
import { describeTotals } from "../formatting.ts";
import { either, parseInteger, parseThreads } from "../values.ts";
import { defineVerb, THREADS_FLAG } from "../verb.ts";

const COMPRESSION_ALIASES: Record<string, string> = { fast: "xpress", maximum: "lzx", recovery: "lzms" };

function parseCompression(text: string | undefined): Pick<CaptureOptions, "compression" | "level"> {
  if (text === undefined) return {};
  const [type = "", level, ...rest] = text.toLowerCase().split(":");
  if (rest.length > 0) throw invalidArgument(`--compress takes TYPE or TYPE:LEVEL, not ${text}`);
  const compression = (
    Object.hasOwn(COMPRESSION_ALIASES, type) ? COMPRESSION_ALIASES[type] : type
  ) as CaptureOptions["compression"];
  return { compression, level: parseInteger("the compression level", level) };
}

export const verb = defineVerb({
  operands: "VOLUME WIMFILE [NAME [DESCRIPTION]]",
  description: "Captures an unmounted NTFS volume as a new WIM. NAME defaults to the volume's file name.",
  flags: {
    compress: {
      value: "TYPE[:LEVEL]",
      help: "none, XPRESS or LZX (default); LEVEL 20 is quick, 50 the default, 100 high",
    },
    check: { help: "Add an integrity table" },
    boot: { help: "Mark the image as bootable" },
    strict: { help: "Fail before writing if anything would be lost" },
    "no-acls": { help: "Leave out security descriptors" },
    rpfix: { help: "Set the WIM's link fix-up flag (default)" },
    norpfix: { help: "Leave that flag clear" },
    ...THREADS_FLAG,
  },
  examples: [
    'wimntfs capture win.img backup.wim "My image"',
    "wimntfs capture /dev/sda3 backup.wim --compress=XPRESS --check",
  ],
  async run([volume, wimFile, name, description], flags, terminal) {
    const result = await capture(volume as string, wimFile as string, {
      ...terminal.job,
      ...parseCompression(flags.compress),
      name,
      description,
      integrity: flags.check,
      boot: flags.boot,
      strict: flags.strict,
      acls: !flags["no-acls"],
      rpfix: either(flags, "rpfix", "norpfix"),
      threads: parseThreads(flags.threads),
    });
    await terminal.report(result);
    await terminal.print([`Captured ${describeTotals(result)} to ${wimFile}`]);
  },
});
