import { invalidArgument, located, unsupported, WimntfsError } from "../../base/errors.ts";
import type { Job } from "../../base/job.ts";
import { sum } from "../../base/units.ts";
import type { LiveEntry, LiveTree, LiveVolumeOptions, Metadata, NodeId } from "../../tree/live-tree.ts";
import { hasForbiddenCharacter, isShortName } from "../../tree/windows-names.ts";
import { residentLength } from "../layout/attribute.ts";
import { summarizeEas } from "../layout/extended-attributes.ts";
import { fileNameLength, Namespace } from "../layout/file-name.ts";
import { OPEN_TO_EVERYONE } from "../layout/security-descriptor.ts";
import type { Volume } from "../read/volume.ts";
import { Budget, type Demand, type Growth, HEADER_LENGTH } from "./budget.ts";
import { entryLength } from "./directory.ts";
import { VolumeEditor } from "./editor.ts";
import { LiveStreams } from "./live-streams.ts";
import type { OpenFile } from "./open-file.ts";
import { VolumeView } from "./volume-view.ts";

const MOST_PENDING_FILES = 20_000;
/** Room for $STANDARD_INFORMATION, and an empty stream or index. */
const FIXED_LENGTH = 256;

const nameLength = (name: string) => residentLength("", fileNameLength(name));

function metadataLength({ reparse, extendedAttributes, objectId }: Partial<Metadata>): number {
  const values = [reparse?.data.length, extendedAttributes && summarizeEas(extendedAttributes).size, objectId?.length];
  return sum(values, (length) => (length === undefined ? 0 : HEADER_LENGTH + length));
}

/** A volume that is read and changed one file at a time. Data is written at once, and the rest by `sync`. */
export class LiveVolume extends VolumeView implements LiveTree {
  readonly #editor: VolumeEditor;
  readonly #options: LiveVolumeOptions;
  /** These last for one batch. */
  #tools: { budget: Budget; streams: LiveStreams } | undefined;
  /** A commit that has been planned, and has not yet succeeded. */
  #unfinished: (() => Promise<void>) | undefined;

  constructor(volume: Volume, options: LiveVolumeOptions, job: Job) {
    const editor = new VolumeEditor(volume, job);
    super(editor, options.showSystemFiles ?? false);
    this.#editor = editor;
    this.#options = options;
    // A damaged bitmap should refuse the volume, and not its first change.
    if (!options.readOnly) this.#tools = this.#newTools();
  }

  #newTools() {
    const budget = new Budget(this.#editor);
    return { budget, streams: new LiveStreams(this.#editor, budget) };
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
    this.#writable.budget.claim(demand);
  }

  protected override freeClusters(): number {
    return this.#tools?.budget.freeClusters ?? super.freeClusters();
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
      descriptor: metadata.security ?? this.#editor.metadata.defaultSecurity(parent, isDirectory, inherit),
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
    const names = file.namesIn(parent, name).map((gone) => gone.name);
    const files = [{ file: parent, indexBytes: parent.requireDirectory().canRemoveInPlace(names) ? undefined : 0 }];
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
    const replaced = to.find(newName);
    if (replaced?.id === file.id) return;
    const isOwnShortName = from === to && file.namesIn(from, name).length > 1;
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
    this.#editor.metadata.update(file, changes);
  }

  setShortName(directory: NodeId, name: string, shortName: string): void {
    const editor = this.#editor;
    const { fold } = editor.files.volume;
    const parent = this.#file(directory);
    const file = editor.require(parent, name);
    const own = file.namesIn(parent, name);
    const short = fold(shortName);
    if (short) {
      if (!isShortName(short) || hasForbiddenCharacter(name))
        throw new WimntfsError("INVALID_NAME", `${JSON.stringify(shortName)} cannot be the short name of ${name}`);
      if (file.names.some((other) => other.namespace !== Namespace.POSIX && !own.includes(other)))
        throw unsupported("only one name of a file can have a short name");
      const isOther = ({ id, name: found }: LiveEntry) => id !== file.id || !own.some((one) => one.name === found);
      const taken = [short, name].flatMap((wanted) => parent.requireDirectory().similar(wanted)).find(isOther);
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
    if (bytes.length > 0) this.#writable.streams.write(this.#file(id), name, offset, bytes);
  }

  truncate(id: NodeId, name: string, size: number): void {
    this.#writable.streams.truncate(this.#file(id), name, size);
  }

  removeStream(id: NodeId, name: string): void {
    this.#writable.streams.remove(this.#file(id), name);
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

  override async close(): Promise<void> {
    await this.sync();
    await super.close();
  }
}

const naming = (file: OpenFile, parent: OpenFile, name: string): Growth[] => [
  { file, bytes: nameLength(name) },
  { file: parent, indexBytes: entryLength(name) },
];

function refuseForeignItems({ foreignItems }: Partial<Metadata>): void {
  if (foreignItems?.length) throw unsupported("a volume has no place for UNIX data");
}
