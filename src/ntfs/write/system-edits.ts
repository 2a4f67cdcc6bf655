import { unsupported } from "../../base/errors.ts";
import { type Attribute, AttributeType } from "../layout/attribute.ts";
import { type FileRecord, recordCapacity } from "../layout/file-record.ts";
import { Collation, compareUlongs, type IndexEntry } from "../layout/index-node.ts";
import { OBJECT_ID_SIZE } from "../layout/object-id.ts";
import { SystemFile } from "../layout/system-files.ts";
import { findChild, readIndex } from "../read/indexes.ts";
import type { StoredFile, Volume } from "../read/volume.ts";
import type { Draft } from "./draft.ts";
import { indexAttributes, viewIndex } from "./index-builder.ts";
import type { RecordTable } from "./record-table.ts";
import type { SecurityStore } from "./security-store.ts";

export const INDEX_TYPES: readonly number[] = [
  AttributeType.INDEX_ROOT,
  AttributeType.INDEX_ALLOCATION,
  AttributeType.BITMAP,
];

/** A file's attributes without some, whose clusters are released. */
export function discard(draft: Draft, file: StoredFile, isDiscarded: (attribute: Attribute) => boolean): Attribute[] {
  for (const attribute of file.attributes)
    if (!attribute.value && isDiscarded(attribute)) draft.clusters.release(attribute.runs);
  return file.attributes.filter((attribute) => !isDiscarded(attribute));
}

/** The new records of $Secure, if descriptors were added. */
function rewriteSecure(draft: Draft, table: RecordTable, store: SecurityStore): FileRecord[] | undefined {
  const file = store.changedFile;
  if (!file) return undefined;
  const kept = discard(draft, file, ({ type }) => INDEX_TYPES.includes(type)).filter(
    ({ type }) => type !== AttributeType.DATA,
  );
  return table.repack(file, [...kept, ...store.attributes(draft)]);
}

/** The index of $ObjId or $Reparse, as it is being changed. It is read only once it is needed. */
export class ExtendIndex {
  readonly #volume: Volume;
  readonly #fileName: string;
  readonly #indexName: string;
  #state: { file: StoredFile; entries: Map<string, IndexEntry> } | undefined;
  #isChanged = false;

  constructor(volume: Volume, fileName: string, indexName: string) {
    this.#volume = volume;
    this.#fileName = fileName;
    this.#indexName = indexName;
  }

  get file(): StoredFile {
    return this.#open().file;
  }

  get #entries(): Map<string, IndexEntry> {
    return this.#open().entries;
  }

  #open() {
    if (!this.#state) {
      const file = findChild(this.#volume, SystemFile.EXTEND, this.#fileName);
      if (!file) throw unsupported(`has no $Extend/${this.#fileName}; run chkdsk on it, or format it again`);
      const entries = readIndex(this.#volume, file, this.#indexName);
      this.#state = { file, entries: new Map(entries.map((entry) => [entry.key.toString("latin1"), entry])) };
    }
    return this.#state;
  }

  has(key: Buffer): boolean {
    return this.#entries.has(key.toString("latin1"));
  }

  /** False if the key is taken. */
  add(entry: IndexEntry): boolean {
    const key = entry.key.toString("latin1");
    if (this.#entries.has(key)) return false;
    this.#entries.set(key, entry);
    this.#isChanged = true;
    return true;
  }

  remove(key: Buffer): void {
    if (this.#entries.delete(key.toString("latin1"))) this.#isChanged = true;
  }

  removeObjectId(objectId: Buffer): void {
    this.remove(objectId.subarray(0, OBJECT_ID_SIZE));
  }

  rewrite(draft: Draft, table: RecordTable): FileRecord[] | undefined {
    if (!this.#state || !this.#isChanged) return undefined;
    const { file, entries } = this.#state;
    const index = viewIndex(this.#indexName, Collation.ULONGS, [...entries.values()].sort(compareUlongs));
    const kept = discard(draft, file, ({ type }) => INDEX_TYPES.includes(type));
    return table.repack(file, [
      ...kept,
      ...indexAttributes(draft, index, recordCapacity(draft.geometry.recordSize) / 2),
    ]);
  }
}

/** The new records of $Secure, $ObjId and $Reparse, for those that change. */
export function rewriteSystemIndexes(
  draft: Draft,
  table: RecordTable,
  store: SecurityStore | undefined,
  indexes: readonly ExtendIndex[],
) {
  const files = [store && rewriteSecure(draft, table, store), ...indexes.map((index) => index.rewrite(draft, table))];
  return {
    bases: files.flatMap((records) => records?.slice(0, 1) ?? []),
    extensions: files.flatMap((records) => records?.slice(1) ?? []),
  };
}
