import { isUtf8 } from "node:buffer";
import { getOrCreate } from "./collections.ts";
import { WimntfsError } from "./errors.ts";

function detectUtf16(bytes: Buffer): "little" | "big" | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "little";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "big";
  // Text has no NUL, so zero bytes are the upper halves of UTF-16 units. Their side gives the order.
  let balance = 0;
  for (let at = bytes.indexOf(0); at >= 0; at = bytes.indexOf(0, at + 1)) balance += at % 2 ? 1 : -1;
  return balance > 0 ? "little" : balance < 0 ? "big" : undefined;
}

/** Decodes UTF-8 and UTF-16 of either byte order, with or without a byte-order mark. */
export function decodeText(bytes: Buffer, name: string): string {
  const refuse = (encoding: string) =>
    new WimntfsError("WRONG_FORMAT", `${name}: is ${encoding}; save it as UTF-8 or UTF-16`);
  const order = detectUtf16(bytes);
  if (order && bytes.length % 2 !== 0) throw refuse("UTF-16 that is cut off in the middle of a character");
  if (!order && !isUtf8(bytes)) throw refuse("in a legacy code page, such as Windows-1252, and does not say which");
  const text = order
    ? (order === "big" ? Buffer.from(bytes).swap16() : bytes).toString("utf16le")
    : bytes.toString("utf8");
  if (text.includes("\0")) throw refuse("UTF-32, or not text");
  return text.replace(/^\ufeff+/, "");
}

/** The lines of an INI-style list, by section name in lower case. Lines before any section are under "". */
export function parseSections(text: string): Map<string, string[]> {
  const sections = new Map<string, string[]>();
  let section = "";
  for (const untrimmed of text.split(/\r\n?|\n/)) {
    const line = untrimmed.trim();
    if (line === "" || line.startsWith("#") || line.startsWith(";")) continue;
    const heading = /^\[(.*)\]$/.exec(line)?.[1];
    if (heading === undefined)
      getOrCreate(sections, section, (): string[] => []).push(line.replace(/^(["'])(.*)\1$/, "$2"));
    else section = heading.trim().toLowerCase();
  }
  return sections;
}
