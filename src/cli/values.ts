import { invalidArgument } from "../base/errors.ts";

/** Decimal, or hex with 0x. */
export function parseInteger(what: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (!/^(\d+|0x[\da-f]+)$/i.test(text))
    throw invalidArgument(`${what} must be a whole number, not ${JSON.stringify(text)}`);
  return Number(text);
}

/** K, M, G, T and P are powers of 1024, with or without `iB`. */
export function parseSize(what: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const [, digits, unit] = /^(\d+(?:\.\d+)?) ?([KMGTP])(?:i?B)?$/i.exec(text) ?? [];
  if (unit) return Math.floor(Number(digits) * 1024 ** ("KMGTP".indexOf(unit.toUpperCase()) + 1));
  if (/^(\d+|0x[\da-f]+)$/i.test(text)) return Number(text);
  throw invalidArgument(`${what} must be a size such as 4096, 64K or 20G, not ${JSON.stringify(text)}`);
}

/** 0 means one for each core, as in wimlib. */
export const parseThreads = (text: string | undefined) => parseInteger("--threads", text) || undefined;

/** For a flag and its opposite. */
export function either(values: Record<string, unknown>, yes: string, no: string): boolean | undefined {
  if (values[yes] && values[no]) throw invalidArgument(`--${yes} and --${no} cannot be given together`);
  return values[yes] ? true : values[no] ? false : undefined;
}
