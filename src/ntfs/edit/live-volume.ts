import { invalidArgument, located, unsupported, WimntfsError } from "../../base/errors.ts";
import type { Job } from "../../base/job.ts";
import { MiB, sum } from "../../base/units.ts";
import { FileAttribute } from "../../tree/attributes.ts";
import { isInMemory } from "../../tree/content.ts";
import type {
  LiveEntry,
  LiveTree,
  LiveVolumeOptions,
  Metadata,
  NodeId,
  NodeInfo,
  Space,
} from "../../tree/live-tree.ts";
import { hasForbiddenCharacter, isShortName, LONGEST_NAME } from "../../tree/windows-names.ts";
import { type Attribute, AttributeType, residentLength, sizeOf } from "../layout/attribute.ts";
import { summarizeEas } from "../layout/extended-attributes.ts";
import { fileNameLength, flagsOf, Namespace } from "../layout/file-name.ts";
import { clusterCount } from "../layout/runs.ts";
import { OPEN_TO_EVERYONE } from "../layout/security-descriptor.ts";
import { IndexFlag } from "../layout/standard-information.ts";
import { SYSTEM_RECORD_COUNT, SystemFile } from "../layout/system-files.ts";
import { WOF_STREAM } from "../layout/wof.ts";
import { readFreeRuns } from "../read/cluster-bitmap.ts";
import type { Volume } from "../read/volume.ts";
import type { VolumeContent } from "../read/volume-content.ts";
import { Budget, type Demand, type Growth } from "./budget.ts";
import { entryLength } from "./directory.ts";
import { VolumeEditor } from "./editor.ts";
import { LONGEST_RUN, type OpenFile } from "./open-file.ts";
import { StreamWriter } from "./streams.ts";

const NOT_PLAIN = IndexFlag.HAS_DIRECTORY_INDEX | FileAttribute.REPARSE_POINT | FileAttribute.SYSTEM;

const MOST_PENDING_FILES = 20_000;
/** Room for $STANDARD_INFORMATION, an empty stream or index, and the headers of what `Metadata` can add. */
const FIXED_LENGTH = 256;
/** Windows' own limit. It also keeps every offset exact. */
const LARGEST_STREAM = 2 ** 44 - 2 ** 16;

const nameLength = (name: string) => residentLength("", fileNameLength(name));

function metadataLength({ reparse, extendedAttributes, objectId }: Partial<Metadata>): number {
  const values = [reparse?.data.length, extendedAttributes && summarizeEas(extendedAttributes).size, objectId?.length];
  return sum(values, (length) => (length === undefined ? 0 : FIXED_LENGTH / 4 + length));
}

/** A volume that is read and changed one file at a time. Data is written at once, and the rest by `sync`. */
export class LiveVolume implements LiveTree {
  readonly root: NodeId = SystemFile.ROOT;
  readonly #editor: VolumeEditor;
  readonly #options: LiveVolumeOptions;
  /** Working out the extents of a fragmented stream takes longer than reading from it. */
  #contents = new WeakMap<Attribute, VolumeContent>();
  #tools: { budget: Budget; streams: StreamWriter } | undefined;
  /** A commit that has been planned, and has not yet succeeded. */
  #unfinished: (() => Promise<void>) | undefined;
  #freeClustersOfReadOnly: number | undefined;

  constructor(volume: Volume, options: LiveVolumeOptions, job: Job) {
    this.#editor = new VolumeEditor(volume, job);
    this.#options = options;
    // A damaged bitmap should refuse the volume, and not its first change.
    if (!options.readOnly) this.#tools = this.#newTools();
  }

  #newTools() {
    const { batch, files, readStream } = this.#editor;
    const { device, boot } = files.volume;
    return {
      budget: new Budget(batch, files),
      streams: new StreamWriter(device, boot, batch.draft.clusters, readStream),
    };
  }

  get #writable() {
    if (this.#unfinished) throw new WimntfsError("IO", "the volume takes no more changes until a sync succeeds");
    if (!this.#tools) throw new WimntfsError("READ_ONLY", "the volume is open for reading only");
    return this.#tools;
  }

  #file(id: NodeId): OpenFile {
    return this.#editor.files.get(id);
  }

  #claim(demand: Demand): void {
    const { budget } = this.#writable;
    this.#editor.requireChangeable(...demand.files.map(({ file }) => file));
    budget.claim(demand);
  }

  lookup(directory: NodeId, name: string, ignoreCase: boolean): LiveEntry | undefined {
    this.#editor.files.trim();
    const listed = this.#editor.find(this.#file(directory), name, ignoreCase);
    return listed && { name: listed.name, id: listed.id };
  }

  list(directory: NodeId): LiveEntry[] {
    this.#editor.files.trim();
    const isShown = (id: NodeId) => id !== directory && (id >= SYSTEM_RECORD_COUNT || this.#options.showSystemFiles);
    return this.#editor
      .directoryOf(this.#file(directory))
      .list()
      .filter(({ id, namespace }) => namespace !== Namespace.DOS && isShown(id))
      .map(({ name, id, entry }) => ({ name, id, isPlainFile: entry && !(flagsOf(entry.key) & NOT_PLAIN) }));
  }

  info(id: NodeId): NodeInfo {
    this.#editor.files.trim();
    return this.#file(id).info();
  }

  shortName(directory: NodeId, name: string): string {
    const parent = this.#file(directory);
    const names = this.#editor.namesOf(this.#editor.require(parent, name), parent, name);
    return names.find(({ namespace }) => namespace & Namespace.DOS)?.name ?? "";
  }

  read(id: NodeId, name: string, offset: number, into: Buffer): void {
    const file = this.#file(id);
    const stream = this.#stream(file, name);
    const compacted = name === "" ? file.compacted : undefined;
    if (compacted && isInMemory(compacted)) into.set(compacted.bytes.subarray(offset, offset + into.length));
    else if (compacted) this.#editor.reader.read(compacted as VolumeContent, offset, into);
    else if (stream.value) stream.value.copy(into, 0, offset);
    else {
      const content = this.#contents.get(stream) ?? this.#editor.contentOf(stream);
      this.#contents.set(stream, content);
      this.#editor.reader.read(content, offset, into);
    }
  }

  #stream(file: OpenFile, name: string): Attribute {
    const { unavailable } = file.traits;
    if (unavailable === "encrypted" || (unavailable && name === ""))
      throw unsupported(`the file's data is out of reach, because it is ${unavailable}`);
    const stream = file.stream(name);
    if (!stream) throw new WimntfsError("NOT_FOUND", `the file has no stream named ${JSON.stringify(name)}`);
    return stream;
  }

  space(): Space {
    const { volume } = this.#editor.files;
    const { clusterSize, clusterCount: total } = volume.boot;
    if (!this.#tools) this.#freeClustersOfReadOnly ??= clusterCount(readFreeRuns(volume));
    const free = this.#tools?.budget.freeClusters ?? (this.#freeClustersOfReadOnly as number);
    return {
      blockSize: clusterSize,
      totalBytes: total * clusterSize,
      freeBytes: free * clusterSize,
      files: volume.recordCount,
    };
  }

  #indexesFor(changes: Partial<Metadata>, file?: OpenFile) {
    const { objectIds, reparsePoints } = this.#editor.batch;
    const changesId = "objectId" in changes && (changes.objectId ?? file?.traits.objectId) !== undefined;
    const changesTag = "reparse" in changes && (changes.reparse ?? file?.reparseTag) !== undefined;
    return [...(changesId ? [objectIds] : []), ...(changesTag ? [reparsePoints] : [])];
  }

  create(directory: NodeId, name: string, isDirectory: boolean, metadata: Metadata): NodeId {
    const parent = this.#file(directory);
    const { inherit = false, compression = true } = this.#options;
    refuseForeignItems(metadata);
    this.#claim({
      files: [{ file: parent, indexBytes: entryLength(name) }],
      newFile: FIXED_LENGTH + nameLength(name) + metadataLength(metadata),
      descriptor: metadata.security ?? this.#editor.defaultSecurity(parent, isDirectory, inherit),
      indexes: this.#indexesFor(metadata),
    });
    return this.#editor.create(parent, name, isDirectory, metadata, { security: inherit, compression }).id;
  }

  link(id: NodeId, directory: NodeId, name: string): void {
    const [file, parent] = [this.#file(id), this.#file(directory)];
    if (file.directory || file.names.length === 0) throw invalidArgument("only a file that has a name can get another");
    this.#claim({ files: naming(file, parent, name), moved: file });
    this.#editor.link(file, parent, name);
  }

  /** What it takes to remove some names of one directory. */
  #removal(parent: OpenFile, name: string): Required<Pick<Demand, "files" | "indexes">> {
    const editor = this.#editor;
    const file = editor.require(parent, name);
    editor.requireChangeable(file);
    const names = editor.namesOf(file, parent, name).map((gone) => gone.name);
    const files = [{ file: parent, indexBytes: editor.directoryOf(parent).canRemoveInPlace(names) ? undefined : 0 }];
    if (names.length < file.names.length) return { files: [...files, { file }], indexes: [] };
    return { files, indexes: this.#indexesFor({ objectId: undefined, reparse: undefined }, file) };
  }

  unlink(directory: NodeId, name: string): void {
    const parent = this.#file(directory);
    this.#claim(this.#removal(parent, name));
    this.#editor.unlink(parent, name);
  }

  discard(id: NodeId): void {
    const file = this.#editor.files.nameless.get(id);
    // The planned commit frees its clusters on the volume in any case.
    if (file && !this.#unfinished) this.#editor.discard(file);
  }

  rename(directory: NodeId, name: string, newDirectory: NodeId, newName: string): void {
    const editor = this.#editor;
    const [from, to] = [this.#file(directory), this.#file(newDirectory)];
    const file = editor.require(from, name);
    const replaced = editor.find(to, newName);
    if (replaced?.id === file.id) return;
    const isOwnShortName = from === to && editor.namesOf(file, from, name).length > 1;
    editor.checkNewName(to, newName, [replaced?.id, isOwnShortName ? file.id : undefined]);
    const replacing = replaced && this.#removal(to, newName);
    const files = [...this.#removal(from, name).files, ...(replacing?.files ?? []), ...naming(file, to, newName)];
    this.#claim({ files, indexes: replacing?.indexes, moved: from === to ? undefined : file });
    if (replaced) editor.unlink(to, newName);
    editor.unlink(from, name);
    editor.addName(file, to, newName);
  }

  update(id: NodeId, changes: Partial<Metadata>): void {
    const file = this.#file(id);
    refuseForeignItems(changes);
    this.#claim({
      files: [{ file, bytes: metadataLength(changes) }],
      descriptor: "security" in changes ? (changes.security ?? OPEN_TO_EVERYONE) : undefined,
      indexes: this.#indexesFor(changes, file),
    });
    this.#editor.update(file, changes);
  }

  setShortName(directory: NodeId, name: string, shortName: string): void {
    const editor = this.#editor;
    const { fold } = editor.files.volume;
    const parent = this.#file(directory);
    const file = editor.require(parent, name);
    const own = editor.namesOf(file, parent, name);
    const short = fold(shortName);
    if (short) {
      if (!isShortName(short) || hasForbiddenCharacter(name))
        throw new WimntfsError("INVALID_NAME", `${JSON.stringify(shortName)} cannot be the short name of ${name}`);
      if (file.names.some((other) => other.namespace !== Namespace.POSIX && !own.includes(other)))
        throw unsupported("only one name of a file can have a short name");
      const isOther = ({ id, name: found }: LiveEntry) => id !== file.id || !own.some((one) => one.name === found);
      const taken = [short, name].flatMap((wanted) => editor.directoryOf(parent).similar(wanted)).find(isOther);
      if (taken) throw new WimntfsError("ALREADY_EXISTS", `the directory holds ${taken.name} already`);
    }
    this.#claim({ files: [...naming(file, parent, short), { file: parent, indexBytes: entryLength(name) }] });
    editor.unlink(parent, name);
    const isOneName = short === fold(name);
    editor.addName(
      file,
      parent,
      name,
      !short ? Namespace.POSIX : isOneName ? Namespace.WIN32_AND_DOS : Namespace.WIN32,
    );
    if (short && !isOneName) editor.addName(file, parent, short, Namespace.DOS);
  }

  write(id: NodeId, name: string, offset: number, bytes: Buffer): void {
    if (bytes.length === 0) return;
    const file = this.#file(id);
    const { streams } = this.#writable;
    requireSize(offset + bytes.length);
    this.#stream(file, name);
    if (file.compacted && name === "") this.#expand(file, file.compacted.size);
    const stream = this.#stream(file, name);
    this.#change(file, stream, streams.cost(stream, offset, bytes.length), offset + bytes.length, () =>
      streams.write(stream, offset, bytes),
    );
  }

  truncate(id: NodeId, name: string, size: number): void {
    const file = this.#file(id);
    const { streams } = this.#writable;
    requireSize(size);
    const isNew = !file.stream(name) && name !== "";
    if (isNew) this.#checkStreamName(file, name);
    else this.#stream(file, name);
    if (file.compacted && name === "") this.#expand(file, Math.min(size, file.compacted.size));
    const stream = isNew ? this.#editor.emptyStream(file, name) : this.#stream(file, name);
    this.#change(file, stream, streams.cost(stream, size, 0), size, () => streams.resize(stream, size));
  }

  #checkStreamName(file: OpenFile, name: string): void {
    const { fold } = this.#editor.files.volume;
    if (file.traits.unavailable === "encrypted") throw unsupported("an encrypted file cannot get a new stream");
    if (name.length > LONGEST_NAME)
      throw new WimntfsError("INVALID_NAME", "a stream's name has at most 255 characters");
    if (file.attributes.some((other) => other.type === AttributeType.DATA && fold(other.name) === fold(name)))
      throw new WimntfsError("ALREADY_EXISTS", `the file has a stream named ${name} in another case`);
  }

  /** Changes a stream by an action that takes at most `clusters`, and that reaches up to `end`. */
  #change(file: OpenFile, stream: Attribute, clusters: number, end: number, action: () => Attribute): void {
    const header = file.attributes.includes(stream) ? 0 : residentLength(stream.name, 0);
    const inside = stream.value && clusters === 0 ? Math.max(0, end - sizeOf(stream)) : 0;
    const outside = clusters > 0 || end > sizeOf(stream) ? FIXED_LENGTH / 4 + LONGEST_RUN * (clusters + 2) : 0;
    this.#claim({ files: [{ file, bytes: header + inside + outside }], clusters });
    this.#editor.alter(file);
    this.#contents.delete(stream);
    const { flags } = stream;
    const changed = action();
    file.put(changed);
    if (changed.flags !== flags) file.settleSparseFlag();
  }

  /** As on Windows, the first write to a compacted file stores it plainly. This keeps its first `size` bytes. */
  #expand(file: OpenFile, size: number): void {
    const editor = this.#editor;
    const { streams } = this.#writable;
    const clusters = editor.batch.draft.clustersFor(size);
    const bytes = FIXED_LENGTH * 4 + LONGEST_RUN * clusters;
    this.#claim({ files: [{ file, bytes }], clusters, indexes: [editor.batch.reparsePoints] });
    editor.alter(file);
    let plain: Attribute = { ...editor.emptyStream(file, ""), flags: 0 };
    const piece = Buffer.allocUnsafe(Math.min(size, MiB));
    try {
      for (let offset = 0; offset < size; offset += piece.length) {
        const part = piece.subarray(0, size - offset);
        this.read(file.id, "", offset, part);
        plain = streams.write(plain, offset, part);
      }
    } catch (error) {
      streams.resize(plain, 0);
      throw error;
    }
    const isStorage = ({ type, name }: Attribute) =>
      type === AttributeType.DATA && (name === "" || name === WOF_STREAM);
    editor.drop(file, (attribute) => attribute.type === AttributeType.REPARSE_POINT || isStorage(attribute));
    file.put(plain);
    file.compacted = undefined;
    file.setFlag(FileAttribute.REPARSE_POINT | FileAttribute.COMPRESSED, false);
    file.settleSparseFlag();
  }

  removeStream(id: NodeId, name: string): void {
    const file = this.#file(id);
    if (name === "" || (file.compacted && name === WOF_STREAM))
      throw invalidArgument("that stream holds the file's data");
    const stream = this.#stream(file, name);
    this.#claim({ files: [{ file }] });
    this.#editor.alter(file);
    this.#editor.drop(file, (attribute) => attribute === stream);
    file.settleSparseFlag();
  }

  get wantsSync(): boolean {
    return this.#editor.files.changed.size >= MOST_PENDING_FILES;
  }

  async sync(): Promise<void> {
    const editor = this.#editor;
    if (!this.#unfinished && !editor.hasChanges) return;
    try {
      this.#unfinished ??= this.#plan();
      await this.#unfinished();
    } catch (error) {
      throw located(editor.files.volume.device.name, error);
    }
    this.#unfinished = undefined;
    this.#contents = new WeakMap();
    this.#tools = this.#newTools();
  }

  /** Planning uses the batch up, so if it fails, every later sync fails in the same way. */
  #plan(): () => Promise<void> {
    try {
      return this.#editor.plan();
    } catch (error) {
      return () => Promise.reject(error);
    }
  }

  async close(): Promise<void> {
    await this.sync();
    this.#editor.files.volume.device[Symbol.dispose]();
  }
}

const naming = (file: OpenFile, parent: OpenFile, name: string): Growth[] => [
  { file, bytes: nameLength(name) },
  { file: parent, indexBytes: entryLength(name) },
];

function requireSize(size: number): void {
  if (size > LARGEST_STREAM) throw new WimntfsError("NO_SPACE", "a stream must be smaller than 16 TiB");
}

function refuseForeignItems({ foreignItems }: Partial<Metadata>): void {
  if (foreignItems?.length) throw unsupported("a volume has no place for UNIX data");
}
