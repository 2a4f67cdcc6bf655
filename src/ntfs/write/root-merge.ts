import { WimntfsError } from "../../base/errors.ts";
import { FileAttribute } from "../../tree/attributes.ts";
import type { Inode } from "../../tree/tree.ts";
import { type Attribute, AttributeType, findAttribute } from "../layout/attribute.ts";
import { parseLink } from "../layout/file-name.ts";
import { DIRECTORY_INDEX, type IndexEntry } from "../layout/index-node.ts";
import { parseStandardInformation, type StandardInformation } from "../layout/standard-information.ts";
import { SystemFile } from "../layout/system-files.ts";
import { LARGEST_DESCRIPTOR } from "../read/descriptors.ts";
import { readIndex } from "../read/indexes.ts";
import { readEas } from "../read/inodes.ts";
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
  AttributeType.EA_INFORMATION,
  AttributeType.EA,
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

  get #information(): StandardInformation {
    const volume = this.#volume;
    const attribute = need(this.file, AttributeType.STANDARD_INFORMATION);
    return parseStandardInformation(volume.readValue(attribute, volume.boot.recordSize));
  }

  /** Windows flags the index too, but `mkntfs -C` only the directory. */
  get isCompressed(): boolean {
    return (this.#information.flags & FileAttribute.COMPRESSED) !== 0;
  }

  securityId(store: SecurityStore): number {
    const own = findAttribute(this.file.attributes, AttributeType.SECURITY_DESCRIPTOR);
    return this.#information.securityId || (own ? store.idOf(this.#volume.readValue(own, LARGEST_DESCRIPTOR)) : 0);
  }

  /** They pass through the image's root, because its flags and its name must tell of them. */
  lendExtendedAttributes(inode: Inode): void {
    const own = findAttribute(this.file.attributes, AttributeType.EA);
    if (own) inode.extendedAttributes ??= readEas(this.#volume, own);
  }

  /** Frees the root's object id for the image's. */
  dropObjectId(objectIds: ExtendIndex): void {
    const value = findAttribute(this.file.attributes, AttributeType.OBJECT_ID)?.value;
    if (value) objectIds.removeObjectId(value);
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
    return discard(draft, this.file, ({ type }) => replaced.includes(type)).filter(
      ({ type }) => type !== AttributeType.ATTRIBUTE_LIST,
    );
  }
}
