import { KiB } from "../../src/base/units.ts";
import { FileAttribute } from "../../src/tree/attributes.ts";
import { descriptor, directory, file, many, noise, prose, withShortName } from "./tree.ts";

export const SPARSE = { attributes: FileAttribute.SPARSE_FILE };
export const COMPRESSED = { attributes: FileAttribute.COMPRESSED };

/** Islands of 64 KiB, with holes as long between them. */
export const islands = (count) =>
  Buffer.concat(many(2 * count, (index) => (index % 2 ? noise(64 * KiB, index) : Buffer.alloc(64 * KiB))));

/** Units that compress, that are holes and that do not compress, then a short last one. */
export const MIXED = Buffer.concat([prose(200_000), Buffer.alloc(140_000), noise(140_000), Buffer.from("end")]);

/** Data in every form of storage, and nothing that one of the outside readers cannot open. */
export function assortedTree() {
  const linked = file(noise(5000, "linked"));
  return {
    sizes: directory(
      [1, 500, 700, 1024, 3500, 4096, 4097, 70_000, 2_100_000].map((size) => [`${size}`, file(noise(size, size))]),
    ),
    wide: directory(
      many(150, (index) => [
        `A long name, number ${index}.txt`,
        withShortName(`NAME~${index}.TXT`, file(`${index}`, { security: descriptor(index) })),
      ]),
    ),
    links: directory(many(12, (index) => [`${"link".repeat(40)} ${index}`, linked])),
    streams: file("main", { streams: many(30, (index) => [`stream ${index}`, noise(1 + 200 * index, index)]) }),
    sparse: file(islands(3), SPARSE),
    compressed: directory({ mixed: file(MIXED, COMPRESSED), tiny: file("tiny", COMPRESSED) }, COMPRESSED),
    identified: file("id", { objectId: noise(64), extendedAttributes: [{ name: "EA", flags: 0, value: noise(9000) }] }),
  };
}
