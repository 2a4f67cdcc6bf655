import { unsupported } from "../../base/errors.ts";
import { type Attribute, AttributeType } from "../layout/attribute.ts";
import { type FileRecord, recordCapacity } from "../layout/file-record.ts";
import { Collation, compareUlongs, type IndexEntry } from "../layout/index-node.ts";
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
export function rewriteSecure(draft: Draft, table: RecordTable, store: SecurityStore): FileRecord[] | undefined {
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

  constructor(volume: Volume, fileName: string, indexName: string) {
    this.#volume = volume;
    this.#fileName = fileName;
    this.#indexName = indexName;
  }

  get #entries(): Map<string, IndexEntry> {
    if (!this.#state) {
      const file = findChild(this.#volume, SystemFile.EXTEND, this.#fileName);
      if (!file) throw unsupported(`has no $Extend/${this.#fileName}; run chkdsk on it, or format it again`);
      const entries = readIndex(this.#volume, file, this.#indexName);
      this.#state = { file, entries: new Map(entries.map((entry) => [entry.key.toString("latin1"), entry])) };
    }
    return this.#state.entries;
  }

  /** False if the key is taken. */
  add(entry: IndexEntry): boolean {
    const key = entry.key.toString("latin1");
    if (this.#entries.has(key)) return false;
    this.#entries.set(key, entry);
    return true;
  }

  remove(key: Buffer): void {
    this.#entries.delete(key.toString("latin1"));
  }

  rewrite(draft: Draft, table: RecordTable): FileRecord[] | undefined {
    if (!this.#state) return undefined;
    const { file, entries } = this.#state;
    const index = viewIndex(this.#indexName, Collation.ULONGS, [...entries.values()].sort(compareUlongs));
    const kept = discard(draft, file, ({ type }) => INDEX_TYPES.includes(type));
    return table.repack(file, [
      ...kept,
      ...indexAttributes(draft, index, recordCapacity(draft.geometry.recordSize) / 2),
    ]);
  }
}
