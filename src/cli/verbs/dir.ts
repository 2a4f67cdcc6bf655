import { hex } from "../../base/units.ts";
import { FileAttribute } from "../../tree/attributes.ts";
import { type DirEntry, dir } from "../../wimntfs/dir.ts";
import { wimlibTime } from "../formatting.ts";
import { defineVerb, JSON_FLAG } from "../verb.ts";

const OBJECT_ID_PARTS = ["Object ID", "Birth Volume ID", "Birth Object ID", "Domain ID"];

const field = (label: string, value: string | number, width = 20) => `${label.padEnd(width)}= ${value}`;

function* detailed(entry: DirEntry): Generator<string> {
  yield "-".repeat(76);
  yield field("Full Path", `"${entry.path}"`);
  yield field("Short Name", `"${entry.shortName}"`);
  yield field("Attributes", hex(entry.attributes, 8));
  for (const [name, flag] of Object.entries(FileAttribute))
    if (entry.attributes & flag) yield `    FILE_ATTRIBUTE_${name} is set`;
  if (entry.securityDescriptor) yield field("Security Descriptor", entry.securityDescriptor);
  yield field("Creation Time", wimlibTime(entry.created));
  yield field("Last Write Time", wimlibTime(entry.written));
  yield field("Last Access Time", wimlibTime(entry.accessed));
  if (entry.reparse) yield field("Reparse Tag", hex(entry.reparse.tag));
  yield field("Link Group ID", hex(entry.linkGroup, 16));
  yield field("Link Count", entry.linkCount);
  for (const [place, id] of (entry.objectId?.match(/.{32}/g) ?? []).entries()) {
    if (/[^0]/.test(id)) yield field(OBJECT_ID_PARTS[place] as string, `0x${id}`);
  }
  for (const { name, value } of entry.extendedAttributes ?? [])
    yield field("Extended Attribute", `${name} (${value.length / 2} bytes)`);
  for (const { name, size, sha1 } of entry.streams) {
    yield name ? `\tNamed data stream "${name}":` : "\tUnnamed data stream:";
    if (sha1) yield field("Hash", `0x${sha1}`, 18);
    yield field("Uncompressed size", `${size} bytes`, 18);
    yield "";
  }
}

function* listing(entries: readonly DirEntry[], isDetailed: boolean): Generator<string> {
  for (const entry of entries) yield* isDetailed ? detailed(entry) : [entry.path];
}

export const verb = defineVerb({
  operands: "LOCATION [IMAGE]",
  description: "Lists the files of a WIM image or an NTFS volume. IMAGE is a number, a name or `all`.",
  flags: {
    path: { value: "PATH", help: "List only this path and what is under it" },
    detailed: { help: "Show each file's metadata and streams" },
    "one-file-only": { help: "List only the path itself" },
    ...JSON_FLAG,
  },
  examples: ["wimntfs dir install.wim 1 --path=/Windows/System32", "wimntfs dir win.img --json"],
  async run([location, image], flags, terminal) {
    const entries = await dir(location as string, {
      ...terminal.job,
      image,
      path: flags.path,
      recursive: !flags["one-file-only"],
    });
    await (flags.json ? terminal.printJson(entries) : terminal.print(listing(entries, flags.detailed === true)));
  },
});
