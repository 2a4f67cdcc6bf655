import { COMPRESSED, SPARSE } from "./assorted.ts";
import { descriptor, directory, file, junction, many, noise, symlink, withShortName } from "./tree.ts";

const text = (lines) => many(lines, (line) => `This is line ${line % 97}.\r\n`).join("");
const linked = file(noise(900, "linked"));

/** What the files in released/ hold. It must not change, since they cannot. */
export const RELEASED_TREE = {
  "Program Files": withShortName(
    "PROGRA~1",
    directory(many(40, (at) => [`Component ${at}.manifest`, file(`${at}`, { security: descriptor(at % 4) })])),
  ),
  "text.txt": file(text(5000), { streams: { "Zone.Identifier": "[ZoneTransfer]" } }),
  compressed: file(text(8000), COMPRESSED),
  sparse: file(Buffer.concat([Buffer.alloc(200_000), Buffer.from("end")]), SPARSE),
  links: directory(many(8, (at) => [`${"link ".repeat(30)}${at}`, linked])),
  junction: junction("C:\\Program Files"),
  symlink: symlink("text.txt"),
  "日本語\ud800": file("", {
    objectId: noise(64),
    extendedAttributes: [{ name: "EA", flags: 0, value: Buffer.from("value") }],
  }),
};
