import { EMPTY } from "../../base/bytes.ts";
import { getOrCreate } from "../../base/collections.ts";
import { invalidArgument, unsupported, WimntfsError } from "../../base/errors.ts";
import type { Job } from "../../base/job.ts";
import { FileAttribute, withoutDerivedFlags } from "../../tree/attributes.ts";
import { inMemory } from "../../tree/content.ts";
import type { Metadata, NodeId } from "../../tree/live-tree.ts";
import { LARGEST_REPARSE_DATA } from "../../tree/reparse.ts";
import { isImpossibleName } from "../../tree/windows-names.ts";
import {
  type Attribute,
  AttributeFlag,
  AttributeType,
  type NonResidentAttribute,
  resident,
} from "../layout/attribute.ts";
import { canCompress } from "../layout/compression.ts";
import { EaInformation, encodeEas, LARGEST_EA_SET, parseEas, summarizeEas } from "../layout/extended-attributes.ts";
import { Namespace } from "../layout/file-name.ts";
import { NO_REFERENCE } from "../layout/file-record.ts";
import { inheritedDescriptor } from "../layout/inheritance.ts";
import { OBJECT_ID_SIZE, ObjectIdData, objectIdIndexEntry } from "../layout/object-id.ts";
import { encodeReparsePoint, guidLength, parseReparsePoint } from "../layout/reparse-point.ts";
import type { Run } from "../layout/runs.ts";
import { OPEN_TO_EVERYONE } from "../layout/security-descriptor.ts";
import { WOF_STREAM } from "../layout/wof.ts";
import type { Volume } from "../read/volume.ts";
import { nonResidentContent, type VolumeContent, VolumeReader } from "../read/volume-content.ts";
import { MOST_HARD_LINKS, openAllocator, refuseShortfall, reserveTaken, surveyFreeSpace } from "../write/writable.ts";
import { Batch } from "./batch.ts";
import { Directory, type Listed } from "./directory.ts";
import { FileTable } from "./file-table.ts";
import { type Name, OpenFile } from "./open-file.ts";
import type { ReadStream } from "./streams.ts";

/** What a new file takes over from its directory. */
export interface Inheritance {
  security: boolean;
  compression: boolean;
}

/** These say how the data is stored, so they follow the streams and cannot be set. */
const STORAGE_FLAGS = FileAttribute.SPARSE_FILE | FileAttribute.COMPRESSED | FileAttribute.ENCRYPTED;
const SETTABLE_FLAGS = withoutDerivedFlags(~STORAGE_FLAGS);
const OBJECT_ID_LENGTHS = [OBJECT_ID_SIZE, OBJECT_ID_SIZE + ObjectIdData.size - ObjectIdData.offsets.birthIds];

const refuseSystemFile = (name: string | undefined) =>
  new WimntfsError("READ_ONLY", `${name} is a system file of NTFS, which cannot be changed`);

function checkMetadata({ reparse, extendedAttributes, objectId }: Partial<Metadata>): void {
  if (reparse && (reparse.data.length < guidLength(reparse.tag) || reparse.data.length > LARGEST_REPARSE_DATA))
    throw invalidArgument(`reparse data cannot have ${reparse.data.length} bytes`);
  if (extendedAttributes && summarizeEas(extendedAttributes).size > LARGEST_EA_SET)
    throw invalidArgument("a file's extended attributes can take at most 64 KiB");
  if (extendedAttributes?.some(({ name }) => !name)) throw invalidArgument("an extended attribute needs a name");
  if (objectId && !OBJECT_ID_LENGTHS.includes(objectId.length))
    throw invalidArgument(`an object id has ${objectId.length} bytes, expected 16 or 64`);
}

/**
 * Gathers changes to a volume in memory, reading only the files that they touch, and commits them as one batch.
 * A method that throws has changed nothing.
 */
export class VolumeEditor {
  readonly files: FileTable;
  readonly reader: VolumeReader;
  readonly #job: Job;
  readonly #descriptors = new Map<string, Buffer>();
  /** By the parent's descriptor: what its files inherit, and what its directories do. */
  readonly #inherited = [new Map<Buffer, Buffer>(), new Map<Buffer, Buffer>()] as const;
  #batch: Batch | undefined;
  #free: Run[] | undefined;

  constructor(volume: Volume, job: Job) {
    this.files = new FileTable(volume);
    this.reader = new VolumeReader(volume.device, volume.device);
    this.#job = job;
  }

  /** The first use reads the free space, so a reader never does. */
  get batch(): Batch {
    const { volume } = this.files;
    this.#free ??= surveyFreeSpace(volume, this.#job);
    this.#batch ??= new Batch(this.files, openAllocator(volume, this.#free), this.readStream);
    return this.#batch;
  }

  get hasChanges(): boolean {
    return this.files.changed.size > 0 || (this.#batch?.draft.clusters.released.length ?? 0) > 0;
  }

  readonly readStream: ReadStream = (stream, offset, into) => this.reader.read(this.contentOf(stream), offset, into);

  contentOf(stream: NonResidentAttribute): VolumeContent {
    return nonResidentContent(this.files.volume, 0, stream);
  }

  directoryOf(file: OpenFile): Directory {
    if (file.directory) return file.directory;
    throw invalidArgument(`${file.names[0]?.name} is not a directory`);
  }

  /** Finds a long name. */
  find(parent: OpenFile, name: string, ignoreCase = false): Listed | undefined {
    const similar = this.directoryOf(parent)
      .similar(name)
      .filter(({ namespace, id }) => namespace !== Namespace.DOS && id !== parent.id);
    return similar.find((listed) => listed.name === name) ?? (ignoreCase ? similar[0] : undefined);
  }

  require(parent: OpenFile, name: string): OpenFile {
    const listed = this.find(parent, name);
    if (!listed) throw new WimntfsError("NOT_FOUND", `there is no file named ${name}`);
    return this.files.get(listed.id);
  }

  /** A long name and the short one that goes with it. */
  namesOf(file: OpenFile, parent: OpenFile, name: string): Name[] {
    const here = file.names.filter((other) => other.parent === parent.id);
    const isPaired = here.some((other) => other.name === name && other.namespace === Namespace.WIN32);
    return here.filter((other) => (other.namespace === Namespace.DOS ? isPaired : other.name === name));
  }

  /** Refuses the system files, and all that is below $Extend. */
  requireChangeable(...files: OpenFile[]): void {
    for (const file of files) {
      const path = new Set<OpenFile>();
      for (let at = file; !at.isKnownOrdinary && !path.has(at); at = this.files.get(at.names[0]?.parent ?? at.id)) {
        if (at.isSystemFile) throw refuseSystemFile(file.names[0]?.name);
        path.add(at);
      }
      for (const ordinary of path) ordinary.isKnownOrdinary = true;
    }
  }

  /** Call this before a file is changed. Its directories list its sizes and times, so they change too. */
  alter(file: OpenFile): void {
    this.requireChangeable(file);
    if (this.batch.altered.has(file)) return;
    for (const { parent, name } of file.names) this.#enlist(this.files.get(parent)).touch(name);
    this.batch.altered.add(file);
    this.files.changed.set(file.id, file);
  }

  #enlist(parent: OpenFile): Directory {
    this.files.changed.set(parent.id, parent);
    return this.directoryOf(parent);
  }

  /** `leaving` are files whose names there are about to go. */
  checkNewName(parent: OpenFile, name: string, leaving: readonly (NodeId | undefined)[] = []): void {
    this.requireChangeable(parent);
    if (isImpossibleName(name))
      throw new WimntfsError("INVALID_NAME", `NTFS cannot hold the name ${JSON.stringify(name)}`);
    for (const other of this.directoryOf(parent).similar(name)) {
      if (leaving.includes(other.id)) continue;
      if (other.namespace === Namespace.DOS)
        throw new WimntfsError("ALREADY_EXISTS", `${name} is another file's short name`);
      if (other.name === name) throw new WimntfsError("ALREADY_EXISTS", `there is a file named ${name} already`);
    }
  }

  /** The descriptor for a new file that brings none. */
  defaultSecurity({ traits: { security } }: OpenFile, isDirectory: boolean, inherits: boolean): Buffer {
    if (!inherits || !security) return OPEN_TO_EVERYONE;
    return getOrCreate(this.#inherited[isDirectory ? 1 : 0], security, () =>
      inheritedDescriptor(security, isDirectory),
    );
  }

  create(parent: OpenFile, name: string, isDirectory: boolean, metadata: Metadata, inherits: Inheritance): OpenFile {
    const { volume } = this.files;
    this.checkNewName(parent, name);
    const { created, written, changed, accessed } = metadata;
    const { flags, isCaseSensitive } = parent.information;
    const compresses = inherits.compression && canCompress(volume.boot.clusterSize);
    const information = {
      times: { created, written, changed, accessed },
      flags: compresses ? flags & FileAttribute.COMPRESSED : 0,
      securityId: 0,
      isCaseSensitive: isDirectory && isCaseSensitive,
    };
    const file = new OpenFile(this.files.newId(), information, { security: undefined });
    file.isKnownOrdinary = true;
    if (isDirectory) file.directory = new Directory(volume.fold);
    else file.put(this.emptyStream(file, ""));
    this.update(file, {
      ...metadata,
      attributes: metadata.attributes | information.flags | (flags & FileAttribute.NOT_CONTENT_INDEXED),
      security: metadata.security ?? this.defaultSecurity(parent, isDirectory, inherits.security),
    });
    this.addName(file, parent, name);
    return file;
  }

  emptyStream({ information }: OpenFile, name: string): Attribute {
    const isCompressed =
      information.flags & FileAttribute.COMPRESSED && canCompress(this.files.volume.boot.clusterSize);
    return resident(AttributeType.DATA, EMPTY, name, isCompressed ? AttributeFlag.COMPRESSED : 0);
  }

  link(file: OpenFile, parent: OpenFile, name: string): void {
    this.checkNewName(parent, name);
    if (file.linkCount >= MOST_HARD_LINKS) throw unsupported("Windows allows a file at most 1,024 names");
    this.addName(file, parent, name);
  }

  addName(file: OpenFile, parent: OpenFile, name: string, namespace: number = Namespace.POSIX): void {
    this.alter(file);
    this.#enlist(parent).add(name, namespace, file.id);
    file.names.push({ parent: parent.id, name, namespace });
    this.files.nameless.delete(file.id);
  }

  /** A file that is left without names is deleted by the next commit, but keeps its data until `discard`. */
  unlink(parent: OpenFile, name: string): OpenFile {
    const file = this.require(parent, name);
    this.requireChangeable(file, parent);
    const names = this.namesOf(file, parent, name);
    if (names.length === 0)
      throw new WimntfsError("CORRUPT", `${name} is listed in a directory that the file does not name; run chkdsk`);
    this.alter(file);
    for (const gone of names) this.#enlist(parent).remove(gone.name);
    file.names = file.names.filter((other) => !names.includes(other));
    if (file.names.length > 0) return file;
    this.files.nameless.set(file.id, file);
    if (file.compacted && file.stream(WOF_STREAM)?.value) {
      // Its chunks are in a record that is about to be freed.
      const bytes = Buffer.alloc(file.compacted.size);
      this.reader.read(file.compacted as VolumeContent, 0, bytes);
      file.compacted = inMemory(bytes);
    }
    return file;
  }

  discard(file: OpenFile): void {
    if (this.files.nameless.delete(file.id)) this.drop(file, () => true);
  }

  /** Takes attributes out of a file, and frees their clusters. */
  drop(file: OpenFile, isDropped: (attribute: Attribute) => boolean): void {
    for (const attribute of file.attributes)
      if (!attribute.value && isDropped(attribute)) this.batch.draft.clusters.release(attribute.runs);
    file.attributes = file.attributes.filter((attribute) => !isDropped(attribute));
  }

  /** Sets the fields that are present. */
  update(file: OpenFile, changes: Partial<Metadata>): void {
    const { information, traits } = file;
    const { attributes, security, reparse, objectId, extendedAttributes } = changes;
    this.requireChangeable(file);
    checkMetadata(changes);
    if (reparse && (file.hidesReparsePoint || file.names[0]?.parent === file.id))
      throw unsupported("the root, a compacted file and a cloud file cannot become a reparse point");
    const changesId = "objectId" in changes && (objectId ?? traits.objectId) !== undefined;
    const isOwnId =
      objectId && traits.objectId?.subarray(0, OBJECT_ID_SIZE).equals(objectId.subarray(0, OBJECT_ID_SIZE));
    if (objectId && !isOwnId && this.batch.objectIds.has(objectId.subarray(0, OBJECT_ID_SIZE)))
      throw new WimntfsError("ALREADY_EXISTS", "another file has that object id");
    const descriptor = "security" in changes ? this.#intern(security ?? OPEN_TO_EVERYONE) : undefined;
    const securityId = descriptor && this.batch.security.idOf(descriptor);

    this.alter(file);
    for (const time of ["created", "written", "changed", "accessed"] as const)
      information.times[time] = changes[time] ?? information.times[time];
    if (attributes !== undefined) this.#setAttributes(file, attributes);
    if (securityId) {
      this.#setValue(file, AttributeType.SECURITY_DESCRIPTOR, undefined);
      information.securityId = securityId;
      traits.security = descriptor;
    }
    if ("reparse" in changes && !file.hidesReparsePoint) {
      const value = this.#setValue(file, AttributeType.REPARSE_POINT, reparse && encodeReparsePoint(reparse));
      traits.reparse = value && parseReparsePoint(value);
      file.setFlag(FileAttribute.REPARSE_POINT, value !== undefined);
    }
    if ("extendedAttributes" in changes && (extendedAttributes?.length || traits.extendedAttributes)) {
      const list = extendedAttributes?.length ? extendedAttributes : undefined;
      const value = this.#setValue(file, AttributeType.EA, list && encodeEas(list));
      this.#setValue(file, AttributeType.EA_INFORMATION, list && EaInformation.encode(summarizeEas(list)));
      traits.extendedAttributes = value && parseEas(value);
      file.setFlag(FileAttribute.HAS_EAS, value !== undefined);
    }
    if (changesId) this.#setObjectId(file, objectId && Buffer.from(objectId));
  }

  /** A lent buffer is copied, and equal descriptors become one object, by which their ids are looked up. */
  #intern(descriptor: Buffer): Buffer {
    return getOrCreate(this.#descriptors, descriptor.toString("latin1"), () => Buffer.from(descriptor));
  }

  #setValue(file: OpenFile, type: number, value: Buffer | undefined): Buffer | undefined {
    this.drop(file, (attribute) => attribute.type === type);
    if (value) file.put(resident(type, value));
    return value;
  }

  #setAttributes(file: OpenFile, attributes: number): void {
    const { information, directory } = file;
    information.flags = ((information.flags & ~SETTABLE_FLAGS) | (attributes & SETTABLE_FLAGS)) >>> 0;
    // On a directory the flag only says how new files are to be stored.
    const turns = (information.flags ^ attributes) & FileAttribute.COMPRESSED;
    if (!directory || !turns || !canCompress(this.files.volume.boot.clusterSize)) return;
    const isCompressed = (attributes & FileAttribute.COMPRESSED) !== 0;
    file.setFlag(FileAttribute.COMPRESSED, isCompressed);
    for (const attribute of file.attributes)
      if (attribute.type === AttributeType.INDEX_ROOT)
        file.put({ ...attribute, flags: isCompressed ? AttributeFlag.COMPRESSED : 0 });
  }

  #setObjectId(file: OpenFile, objectId: Buffer | undefined): void {
    const { objectIds, identified } = this.batch;
    if (file.traits.objectId) objectIds.removeObjectId(file.traits.objectId);
    if (objectId) objectIds.add(objectIdIndexEntry(objectId, NO_REFERENCE));
    identified.add(file);
    file.traits.objectId = objectId;
    this.#setValue(file, AttributeType.OBJECT_ID, objectId?.subarray(0, OBJECT_ID_SIZE));
  }

  /**
   * Plans the batch, and fails if it does not fit. The step that it gives writes it, after `writeData` has filled
   * the new files' clusters. That step can be tried again after an error; nothing may be changed meanwhile.
   */
  plan(writeData?: () => Promise<void>): () => Promise<void> {
    const { batch, files } = this;
    const { clusters } = batch.draft;
    const { write, freeAfterwards } = batch.plan(this.#job);
    refuseShortfall(files.volume, clusters, "the change");
    return async () => {
      reserveTaken(files.volume, clusters);
      await writeData?.();
      await write();
      files.reopen();
      this.#free = freeAfterwards;
      this.#batch = undefined;
      for (const known of [this.#descriptors, ...this.#inherited]) known.clear();
    };
  }
}
