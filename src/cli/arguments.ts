import { parseArgs } from "node:util";
import { invalidArgument } from "../base/errors.ts";

export interface Flag {
  help: string;
  short?: string;
  /** Names the value in the help. A flag without one is a switch. */
  value?: string;
  /** May be given several times, and all values are kept. */
  repeats?: true;
  /** From this prefix on, an abbreviation means this flag even if it fits others, as it does in the command that we stand in for. */
  ownsPrefix?: string;
}

export type Flags = Record<string, Flag>;

export type FlagValues<F extends Flags> = {
  [Name in keyof F]?: F[Name] extends { repeats: true } ? string[] : F[Name] extends { value: string } ? string : true;
};

/** As getopt does: the flag of that name, or the only one that starts so. */
function expand(given: string, flags: Flags): string {
  if (Object.hasOwn(flags, given)) return given;
  const candidates = Object.keys(flags).filter((name) => name.startsWith(given));
  const owner = candidates.find((name) => given.startsWith(flags[name]?.ownsPrefix ?? "-"));
  if (owner) return owner;
  if (candidates.length === 1) return candidates[0] as string;
  if (candidates.length === 0) throw invalidArgument(`unknown option --${given}`);
  throw invalidArgument(`--${given} is ambiguous: it could be ${candidates.map((name) => `--${name}`).join(" or ")}`);
}

/** `longOnly` takes `-check` for `--check`, as wimlib-imagex does. Otherwise such letters are combined short flags. */
export function parseArguments<F extends Flags>(argv: readonly string[], flags: F, longOnly: boolean) {
  const options = Object.fromEntries(
    Object.entries(flags).map(([name, { short, value }]) => [
      name,
      { type: value ? "string" : "boolean", ...(short && { short }) } as const,
    ]),
  );
  const args = [...argv];
  // Whether the next argument is a value depends on the flag's full name, so parse again after each expansion.
  const tokenize = () => parseArgs({ args, options, strict: false, allowPositionals: true, tokens: true }).tokens;
  for (let at = 0; at < args.length; at++) {
    const match = (longOnly ? /^--?([^-=][^=]+|(?<=--)[^-=])(=.*)?$/s : /^--([^=]+)(=.*)?$/s).exec(args[at] as string);
    const isOption = match && tokenize().some(({ kind, index }) => kind === "option" && index === at);
    if (isOption) args[at] = `--${expand(match[1] as string, flags)}${match[2] ?? ""}`;
  }

  const values: Record<string, string | string[] | true> = {};
  const operands: string[] = [];
  for (const token of tokenize()) {
    if (token.kind === "positional") operands.push(token.value);
    if (token.kind !== "option") continue;
    const flag = Object.hasOwn(flags, token.name) ? flags[token.name] : undefined;
    if (!flag) throw invalidArgument(`unknown option ${token.rawName}`);
    if (flag.value && token.value === undefined) throw invalidArgument(`${token.rawName} needs a value: ${flag.value}`);
    if (!flag.value && token.value !== undefined) throw invalidArgument(`${token.rawName} takes no value`);
    values[token.name] = flag.repeats
      ? [...((values[token.name] as string[] | undefined) ?? []), token.value as string]
      : (token.value ?? true);
  }
  return { values: values as FlagValues<F>, operands };
}
