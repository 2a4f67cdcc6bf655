import { EMPTY } from "../../base/bytes.ts";
import { unsupported, WimntfsError } from "../../base/errors.ts";
import type { Job } from "../../base/job.ts";
import { FileAttribute } from "../../tree/attributes.ts";
import { inMemory } from "../../tree/content.ts";
import type { Metadata, NodeId } from "../../tree/live-tree.ts";
import { isImpossibleName } from "../../tree/windows-names.ts";
import { type Attribute, AttributeFlag, AttributeType, resident } from "../layout/attribute.ts";
import { canCompress } from "../layout/compression.ts";
import { Namespace } from "../layout/file-name.ts";
import type { Run } from "../layout/runs.ts";
import { WOF_STREAM } from "../layout/wof.ts";
import type { Volume } from "../read/volume.ts";
import { MOST_HARD_LINKS, openAllocator, refuseShortfall, reserveTaken, surveyFreeSpace } from "../write/writable.ts";
import { Batch } from "./batch.ts";
import { Directory } from "./directory.ts";
import { FileReader } from "./file-reader.ts";
import { FileTable } from "./file-table.ts";
import { MetadataEditor } from "./metadata.ts";
import { OpenFile } from "./open-file.ts";

/** What a new file takes over from its directory. */
export interface Inheritance {
  security: boolean;
  compression: boolean;
}

const refuseSystemFile = (name: string | undefined) =>
  new WimntfsError("READ_ONLY", `${name} is a system file of NTFS, which cannot be changed`);

/**
 * Gathers changes to a volume in memory, reading only the files that they touch, and commits them as one batch.
 * A method that throws has changed nothing.
 */
export class VolumeEditor {
  readonly files: FileTable;
  readonly reader: FileReader;
  readonly metadata = new MetadataEditor(this);
  readonly #job: Job;
  #batch: Batch | undefined;
  #free: Run[] | undefined;

  constructor(volume: Volume, job: Job) {
    this.files = new FileTable(volume);
    this.reader = new FileReader(volume);
    this.#job = job;
  }

  /** The first use reads the free space, so a reader never does. */
  get batch(): Batch {
    const { volume } = this.files;
    this.#free ??= surveyFreeSpace(volume, this.#job);
    this.#batch ??= new Batch(this.files, openAllocator(volume, this.#free), this.reader.readStream);
    return this.#batch;
  }

  get hasChanges(): boolean {
    return this.files.changed.size > 0 || (this.#batch?.draft.clusters.released.length ?? 0) > 0;
  }

  require(parent: OpenFile, name: string): OpenFile {
    const listed = parent.find(name);
    if (!listed) throw new WimntfsError("NOT_FOUND", `there is no file named ${name}`);
    return this.files.get(listed.id);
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
    return parent.requireDirectory();
  }

  /** `leaving` are files whose names there are about to go. */
  checkNewName(parent: OpenFile, name: string, leaving: readonly (NodeId | undefined)[] = []): void {
    this.requireChangeable(parent);
    if (isImpossibleName(name))
      throw new WimntfsError("INVALID_NAME", `NTFS cannot hold the name ${JSON.stringify(name)}`);
    for (const other of parent.requireDirectory().similar(name)) {
      if (leaving.includes(other.id)) continue;
      if (other.namespace === Namespace.DOS)
        throw new WimntfsError("ALREADY_EXISTS", `${name} is another file's short name`);
      if (other.name === name) throw new WimntfsError("ALREADY_EXISTS", `there is a file named ${name} already`);
    }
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
    this.metadata.update(file, {
      ...metadata,
      attributes: metadata.attributes | information.flags | (flags & FileAttribute.NOT_CONTENT_INDEXED),
      security: metadata.security ?? this.metadata.defaultSecurity(parent, isDirectory, inherits.security),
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
    const names = file.namesIn(parent, name);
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
      this.reader.read(file, "", 0, bytes);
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
      this.metadata.forgetDescriptors();
    };
  }
}
