import { basename } from "node:path";
import { invalidArgument, WimntfsError } from "../base/errors.ts";
import { parseArguments } from "./arguments.ts";
import { version } from "./package-facts.ts";
import { Terminal } from "./terminal.ts";
import { COMMON_FLAGS, operandRange, verbHelp } from "./verb.ts";
import { VERBS } from "./verb-table.ts";

const FAILURE = 1;
const WRONG_USAGE = 2;

const overview = () => [
  "Usage: wimntfs VERB [options] ...",
  "",
  "Formats NTFS volumes, and captures and applies WIM images, with no root and no mount.",
  "",
  "Verbs:",
  ...Object.entries(VERBS).map(([name, { summary }]) => `  ${name.padEnd(10)}${summary}`),
  "",
  "Examples:",
  "  wimntfs mkntfs --size 20G -Q -L Windows win.img",
  "  wimntfs apply install.wim 1 win.img",
  '  wimntfs capture win.img backup.wim "My image" --compress=LZX',
  "",
  "`wimntfs VERB --help` shows a verb's options, and `wimntfs --version` the version.",
];

/** The verb that a link's name stands for, such as `wimapply` or `mkfs.ntfs`. */
function impliedVerb(program: string): string | undefined {
  const name = basename(program);
  if (name === "mkntfs" || name === "mkfs.ntfs") return "mkntfs";
  return name.startsWith("wim") && Object.hasOwn(VERBS, name.slice(3)) ? name.slice(3) : undefined;
}

async function dispatch([name, ...args]: string[], terminal: Terminal): Promise<number | undefined> {
  if (name === "help" && args[0]) return dispatch([args[0], "--help"], terminal);
  if (name === "--help" || name === "-h" || name === "help") return void (await terminal.print(overview()));
  if (name === "--version" || name === "-V") return void (await terminal.print([version()]));
  if (name === undefined) {
    process.stderr.write(`${overview().join("\n")}\n`);
    return WRONG_USAGE;
  }
  const entry = Object.hasOwn(VERBS, name) ? VERBS[name] : undefined;
  if (!entry)
    throw invalidArgument(`unknown verb ${JSON.stringify(name)}; the verbs are ${Object.keys(VERBS).join(", ")}`);
  const { verb } = await entry.load();
  const { values, operands } = parseArguments(args, { ...COMMON_FLAGS, ...verb.flags }, !verb.hasShortFlags);
  if (values.help) return void (await terminal.print(verbHelp(`wimntfs ${name}`, verb).split("\n")));
  if (values.version) return void (await terminal.print([version()]));
  terminal.isTerse = values.quiet === true;
  const [fewest, most] = operandRange(verb.operands);
  if (!("license" in values) && (operands.length < fewest || operands.length > most)) {
    throw invalidArgument(`${name} takes ${verb.operands}; see \`wimntfs ${name} --help\``);
  }
  return (await verb.run(operands, values, terminal)) ?? 0;
}

/** Runs a command line, and gives its exit status. */
export async function run(program: string, args: string[], signal: AbortSignal): Promise<number> {
  const terminal = new Terminal(signal);
  const verb = impliedVerb(program);
  try {
    return (await dispatch(verb ? [verb, ...args] : args, terminal)) ?? 0;
  } catch (error) {
    const isOurs = error instanceof WimntfsError;
    terminal.error(isOurs ? error.message : `internal error: ${error}; --debug shows where`);
    if (args.includes("--debug")) console.error(error);
    return isOurs && error.code === "INVALID_ARGUMENT" ? WRONG_USAGE : FAILURE;
  } finally {
    terminal.finish();
  }
}
