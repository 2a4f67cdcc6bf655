import { AttributeFlag } from "../layout/attribute.ts";
import { encodeFileName, fileNameLength } from "../layout/file-name.ts";
import { Collation, DIRECTORY_INDEX, type IndexEntry, indexEntryLength, lengthOfEntry } from "../layout/index-node.ts";
import type { PlannedLink } from "./file-plan.ts";
import type { IndexSource } from "./index-builder.ts";

/** An entry that the volume has, or a name of a new file. */
export type DirectoryKey = IndexEntry | PlannedLink;

/** A directory's sorted names. Keys repeat their files' sizes, so each is made only when it is written. */
export class DirectoryIndex implements IndexSource {
  readonly name = DIRECTORY_INDEX;
  readonly collation = Collation.FILE_NAME;
  readonly flags: number;
  readonly lengths: readonly number[];
  readonly #keys: readonly DirectoryKey[];
  readonly #clusterSize: number;

  constructor(keys: readonly DirectoryKey[], isCompressed: boolean, clusterSize: number) {
    this.flags = isCompressed ? AttributeFlag.COMPRESSED : 0;
    this.lengths = keys.map((key) =>
      "owner" in key ? indexEntryLength(fileNameLength(key.name)) : lengthOfEntry(key),
    );
    this.#keys = keys;
    this.#clusterSize = clusterSize;
  }

  entryAt(index: number): IndexEntry {
    const key = this.#keys[index] as DirectoryKey;
    if (!("owner" in key)) return key;
    return { key: encodeFileName(key, key.owner.summary(this.#clusterSize)), file: key.owner.reference };
  }
}
