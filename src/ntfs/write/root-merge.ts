import { WimntfsError } from "../../base/errors.ts";
import type { Inode } from "../../tree/tree.ts";
import { type Attribute, AttributeFlag, AttributeType, findAttribute } from "../layout/attribute.ts";
import { parseLink } from "../layout/file-name.ts";
import { DIRECTORY_INDEX, type IndexEntry } from "../layout/index-node.ts";
import { OBJECT_ID_SIZE } from "../layout/object-id.ts";
import { parseStandardInformation } from "../layout/standard-information.ts";
import { SystemFile } from "../layout/system-files.ts";
import { LARGEST_DESCRIPTOR } from "../read/descriptors.ts";
import { readIndex } from "../read/indexes.ts";
import { need, type StoredFile, type Volume } from "../read/volume.ts";
import type { IndexedName } from "./directory-names.ts";
import type { Draft } from "./draft.ts";
import type { SecurityStore } from "./security-store.ts";
import { discard, type ExtendIndex, INDEX_TYPES } from "./system-edits.ts";

export interface OldName extends IndexedName {
  stored: IndexEntry;
}

const ALWAYS_REPLACED: readonly number[] = [
  AttributeType.STANDARD_INFORMATION,
  AttributeType.FILE_NAME,
  AttributeType.SECURITY_DESCRIPTOR,
  ...INDEX_TYPES,
];

/** The target's root directory. It takes the image's metadata, and keeps its entries and whatever the image does not set. */
export class OldRoot {
  readonly file: StoredFile;
  /** Without the root's own entry, which is made anew. */
  readonly names: OldName[];
  readonly #volume: Volume;

  constructor(volume: Volume) {
    this.#volume = volume;
    this.file = volume.readFile(SystemFile.ROOT);
    const entries = readIndex(volume, this.file, DIRECTORY_INDEX).filter(
      ({ file }) => file?.record !== SystemFile.ROOT,
    );
    this.names = entries.map((stored) => {
      const { name, namespace } = parseLink(stored.key);
      return { name, folded: volume.fold(name), namespace, stored };
    });
  }

  get isCompressed(): boolean {
    return (need(this.file, AttributeType.INDEX_ROOT, DIRECTORY_INDEX).flags & AttributeFlag.COMPRESSED) !== 0;
  }

  securityId(store: SecurityStore): number {
    const volume = this.#volume;
    const own = findAttribute(this.file.attributes, AttributeType.SECURITY_DESCRIPTOR);
    const information = volume.readValue(need(this.file, AttributeType.STANDARD_INFORMATION), volume.boot.recordSize);
    return (
      parseStandardInformation(information).securityId ||
      (own ? store.idOf(volume.readValue(own, LARGEST_DESCRIPTOR)) : 0)
    );
  }

  /** Frees the root's object id for the image's. */
  dropObjectId(objectIds: ExtendIndex): void {
    const value = findAttribute(this.file.attributes, AttributeType.OBJECT_ID)?.value;
    if (value) objectIds.remove(value.subarray(0, OBJECT_ID_SIZE));
  }

  keptAttributes(draft: Draft, inode: Inode, replacesObjectId: boolean): Attribute[] {
    const { fold } = draft;
    for (const { type, name } of this.file.attributes) {
      if (type === AttributeType.DATA && inode.namedStreams.some((stream) => fold(stream.name) === fold(name))) {
        throw new WimntfsError("ALREADY_EXISTS", `already holds the stream /:${name}`);
      }
    }
    const replaced = [...ALWAYS_REPLACED];
    if (replacesObjectId) replaced.push(AttributeType.OBJECT_ID);
    if (inode.extendedAttributes) replaced.push(AttributeType.EA, AttributeType.EA_INFORMATION);
    return discard(draft, this.file, ({ type }) => replaced.includes(type)).filter(
      ({ type }) => type !== AttributeType.ATTRIBUTE_LIST,
    );
  }
}
