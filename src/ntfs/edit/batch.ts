import { corrupt } from "../../base/errors.ts";
import type { Job } from "../../base/job.ts";
import type { Writable } from "../../device/block-device.ts";
import { FileAttribute } from "../../tree/attributes.ts";
import type { NodeId } from "../../tree/live-tree.ts";
import {
  AttributeType,
  encodedLength,
  findAttribute,
  type ResidentAttribute,
  resident,
  runsOffset,
} from "../layout/attribute.ts";
import { encodeFileName } from "../layout/file-name.ts";
import { type FileRecord, RecordFlag, type Reference, recordCapacity } from "../layout/file-record.ts";
import { DIRECTORY_INDEX, type IndexEntry } from "../layout/index-node.ts";
import { OBJECT_ID_FILE, OBJECT_ID_INDEX, objectIdIndexEntry } from "../layout/object-id.ts";
import { REPARSE_FILE, REPARSE_INDEX, reparseIndexEntry } from "../layout/reparse-point.ts";
import type { Run } from "../layout/runs.ts";
import type { Volume } from "../read/volume.ts";
import type { ClusterAllocator } from "../write/cluster-allocator.ts";
import { type Changes, commit } from "../write/commit.ts";
import { DirectoryIndex } from "../write/directory-index.ts";
import { Draft } from "../write/draft.ts";
import { indexAttributes, lengthInRecord, lengthWithBlocks, ONE_RUN } from "../write/index-builder.ts";
import { packFile, type RecordIdentity } from "../write/record-packer.ts";
import { type PackedFile, RecordTable } from "../write/record-table.ts";
import { chooseEvictions, type Evictable } from "../write/residency.ts";
import { SecurityStore } from "../write/security-store.ts";
import { ExtendIndex, INDEX_TYPES, rewriteSystemIndexes } from "../write/system-edits.ts";
import type { Listed } from "./directory.ts";
import type { FileTable } from "./file-table.ts";
import { mostMftGrowth } from "./mft-growth.ts";
import { findMoves } from "./moves.ts";
import type { OpenFile } from "./open-file.ts";
import { type ReadStream, StreamWriter } from "./streams.ts";

export const EVICTABLE_TYPES: readonly number[] = [
  AttributeType.SECURITY_DESCRIPTOR,
  AttributeType.DATA,
  AttributeType.REPARSE_POINT,
  AttributeType.EA,
];

const byNumber = (a: FileRecord, b: FileRecord) => a.reference.record - b.reference.record;

/** What one commit claims and changes besides the files themselves. */
export class Batch {
  readonly draft: Draft;
  readonly table: RecordTable;
  readonly objectIds: ExtendIndex;
  readonly reparsePoints: ExtendIndex;
  /** Files whose names must be written again, with their present sizes and times. */
  readonly altered = new Set<OpenFile>();
  /** Files whose object id waits for their reference. */
  readonly identified = new Set<OpenFile>();
  /** The clusters that $MFT is sure to be able to gain, and how many of them the changes may need. */
  readonly mftGrowth: { readonly most: number; promised: number };
  readonly #files: FileTable;
  readonly #volume: Volume;
  /** Unlike a write, moving a value out of its record waits for the commit. */
  readonly #evictor: StreamWriter;
  #security: SecurityStore | undefined;

  constructor(files: FileTable, clusters: ClusterAllocator, read: ReadStream) {
    const { volume } = files;
    const draft = new Draft(volume.boot, clusters, volume.fold);
    this.#files = files;
    this.#volume = volume;
    this.draft = draft;
    this.table = new RecordTable(volume, draft);
    this.mftGrowth = { most: mostMftGrowth(volume), promised: 0 };
    this.objectIds = new ExtendIndex(volume, OBJECT_ID_FILE, OBJECT_ID_INDEX);
    this.reparsePoints = new ExtendIndex(volume, REPARSE_FILE, REPARSE_INDEX);
    const later: Writable = { write: (bytes, position) => draft.later((device) => device.write(bytes, position)) };
    this.#evictor = new StreamWriter(later, volume.boot, clusters, read);
  }

  get security(): SecurityStore {
    this.#security ??= new SecurityStore(this.#volume);
    return this.#security;
  }

  /** Gives the new files their records, and $MFT its clusters before other files can get in its way. */
  takeRecords(): void {
    for (const file of this.#files.changed.values()) if (file.names.length > 0) file.identity ??= this.table.take();
    this.table.reserveWithRoom(this.mftGrowth.most - this.mftGrowth.promised);
  }

  /** Works out every record and block. Nothing is written before the step that it gives. */
  plan(job: Job): { write(): Promise<void>; freeAfterwards: Run[] } {
    const { draft, table } = this;
    const files = this.#files;
    this.takeRecords();
    const living = [...files.changed.values()].filter(({ names }) => names.length > 0);
    for (const file of files.changed.values()) this.#indexInExtend(file);
    for (const file of files.changed.values()) if (file.names.length === 0 && file.stored) table.free(file.stored);
    // Keys repeat the sizes of streams, so those are settled first.
    const rebuilt = new Set(living.filter(({ directory }) => directory?.needsRebuild));
    for (const file of living) if (this.altered.has(file)) this.#chooseResidency(file, rebuilt.has(file));

    const { unseen, stages, patches } = this.#packAll(living);
    const system = rewriteSystemIndexes(draft, table, this.#security, [this.objectIds, this.reparsePoints]);
    const changes: Changes = {
      unseen: () => [...unseen, ...system.extensions].sort(byNumber),
      switches: [system.bases, ...stages.map((stage) => stage.sort(byNumber))],
      patches,
    };
    const mft = table.finish();

    // A file that is open but has no name keeps its clusters in memory only, so a crash leaks nothing.
    const freeAfterwards = draft.clusters.freeAfterwards();
    for (const { attributes } of files.nameless.values())
      for (const attribute of attributes) if (!attribute.value) draft.clusters.release(attribute.runs);
    return { freeAfterwards, write: () => commit(this.#volume, draft, changes, mft, job) };
  }

  #packAll(living: readonly OpenFile[]) {
    const { entered, left } = findMoves(this.#files, this.altered);
    const patches: Changes["patches"] = [];
    const unseen: FileRecord[] = [];
    const [early, late]: [FileRecord[], FileRecord[]] = [[], []];
    const pack = (file: OpenFile, stored: PackedFile | undefined, stage: FileRecord[]): PackedFile => {
      const [base, ...extensions] = this.#pack(file, stored) as [FileRecord, ...FileRecord[]];
      (stored ? stage : unseen).push(base);
      unseen.push(...extensions);
      return { base, extensions, attributes: base.attributes };
    };
    for (const file of living) {
      const leaving = left.get(file);
      let stored: PackedFile | undefined = file.stored;
      if (leaving && entered.has(file)) {
        this.#planIndex(file, patches, leaving);
        stored = pack(file, stored, early);
      }
      if (this.#planIndex(file, patches) || this.altered.has(file)) pack(file, stored, leaving ? late : early);
    }
    return { unseen, stages: [early, late], patches };
  }

  #referenceOf(id: NodeId): Reference {
    return (this.#files.get(id).identity as RecordIdentity).reference;
  }

  #indexInExtend(file: OpenFile): void {
    const { before, identity, names, traits } = file;
    const isAlive = names.length > 0;
    if (traits.objectId && (!isAlive || this.identified.has(file))) {
      if (file.stored || this.identified.has(file)) this.objectIds.removeObjectId(traits.objectId);
      if (isAlive) this.objectIds.add(objectIdIndexEntry(traits.objectId, this.#referenceOf(file.id)));
    }
    const tag = isAlive ? file.reparseTag : undefined;
    if (!identity || tag === before.reparseTag) return;
    if (before.reparseTag !== undefined)
      this.reparsePoints.remove(reparseIndexEntry(before.reparseTag, identity.reference).key);
    if (tag !== undefined) this.reparsePoints.add(reparseIndexEntry(tag, identity.reference));
  }

  /** An index that is to be built gives way to everything else, since it can shrink to almost nothing. */
  #chooseResidency(file: OpenFile, dropsIndex: boolean): void {
    const indexLength = dropsIndex ? this.#leastIndexLength(file) : 0;
    if (dropsIndex) this.#dropIndex(file);
    let fixed = file.length + indexLength;
    const candidates: Evictable[] = [];
    for (const attribute of file.attributes) {
      if (!attribute.value || !EVICTABLE_TYPES.includes(attribute.type)) continue;
      const [inside, outside] = [encodedLength(attribute), runsOffset(attribute.name, attribute.flags) + ONE_RUN];
      if (inside <= outside) continue;
      fixed -= inside;
      candidates.push({ inside, outside, evict: () => file.put(this.#evict(attribute)) });
    }
    chooseEvictions(fixed, candidates, recordCapacity(this.draft.geometry.recordSize));
  }

  /** About the room that a directory's new index needs in its record. */
  #leastIndexLength({ attributes, directory }: OpenFile): number {
    const { indexBlockSize, clusterSize } = this.draft.geometry;
    const empty = new DirectoryIndex([], false, clusterSize);
    const withBlocks = lengthWithBlocks(empty, indexBlockSize);
    if (findAttribute(attributes, AttributeType.INDEX_ALLOCATION, DIRECTORY_INDEX)) return withBlocks;
    const root = findAttribute(attributes, AttributeType.INDEX_ROOT, DIRECTORY_INDEX);
    return Math.min(withBlocks, (root ? encodedLength(root) : lengthInRecord(empty)) + (directory?.addedLength ?? 0));
  }

  #evict(attribute: ResidentAttribute) {
    const { type, name, flags, value } = attribute;
    return flags ? this.#evictor.evict(attribute) : this.draft.store(type, name, value);
  }

  #dropIndex(file: OpenFile): void {
    file.attributes = file.attributes.filter((attribute) => {
      const isIndex = INDEX_TYPES.includes(attribute.type) && attribute.name === DIRECTORY_INDEX;
      if (isIndex && !attribute.value) this.draft.clusters.release(attribute.runs);
      return !isIndex;
    });
  }

  /** Says whether the file's record changes. `lingering` are files that have left, but are to be listed still. */
  #planIndex(file: OpenFile, patches: Changes["patches"], lingering: Iterable<NodeId> = []): boolean {
    const { directory } = file;
    if (!directory) return false;
    const { draft } = this;
    const parent = this.#referenceOf(file.id);
    const freshEntry = ({ id, name, namespace, entry }: Listed): IndexEntry | undefined => {
      const owner = this.#files.changed.get(id);
      if (!owner || (entry && !this.altered.has(owner))) return undefined;
      if (!owner.identity) throw corrupt(`a directory lists ${JSON.stringify(name)}, which has been deleted`);
      return { key: encodeFileName({ parent, name, namespace }, owner.summary()), file: owner.identity.reference };
    };
    if (!directory.needsRebuild) {
      const { root, writes } = directory.patch(freshEntry);
      for (const write of writes) patches.push(write);
      const old = findAttribute(file.attributes, AttributeType.INDEX_ROOT, DIRECTORY_INDEX);
      if (root) file.put(resident(AttributeType.INDEX_ROOT, root, DIRECTORY_INDEX, old?.flags));
      return root !== undefined;
    }
    this.#dropIndex(file);
    const isCompressed = (file.information.flags & FileAttribute.COMPRESSED) !== 0;
    const source = new DirectoryIndex(
      directory.sortedEntries(freshEntry, lingering),
      isCompressed,
      draft.geometry.clusterSize,
    );
    const capacity = recordCapacity(draft.geometry.recordSize);
    const room = capacity - file.length;
    // A directory that takes several records whatever its index does can give the root one of its own.
    const isCrowded = room < Math.min(lengthInRecord(source), lengthWithBlocks(source, draft.geometry.indexBlockSize));
    file.attributes.push(...indexAttributes(draft, source, isCrowded ? capacity / 2 : room));
    return true;
  }

  #pack(file: OpenFile, stored: PackedFile | undefined): FileRecord[] {
    const { table } = this;
    const summary = file.summary();
    const names = file.names.map((name) =>
      resident(AttributeType.FILE_NAME, encodeFileName({ ...name, parent: this.#referenceOf(name.parent) }, summary)),
    );
    const attributes = [file.informationAttribute(), ...names, ...file.attributes];
    if (stored) return table.repack(stored, attributes);
    const flags = file.directory ? RecordFlag.DIRECTORY : 0;
    return packFile(this.draft, file.identity as RecordIdentity, flags, attributes, () => table.take());
  }
}
