import { within } from "../../base/errors.ts";
import type { Job } from "../../base/job.ts";
import { addNameWarning } from "../../base/report.ts";
import { FileAttribute } from "../../tree/attributes.ts";
import type { Content } from "../../tree/content.ts";
import type { NodeId } from "../../tree/live-tree.ts";
import type { Mover } from "../../tree/transport.ts";
import { childPath, type Entry, type Inode, newInode, newRoot, pathOf } from "../../tree/tree.ts";
import { troubleWith } from "../../tree/windows-names.ts";
import { residentLength } from "../layout/attribute.ts";
import { recordCapacity } from "../layout/file-record.ts";
import { SYSTEM_RECORD_COUNT, SystemFile } from "../layout/system-files.ts";
import type { Volume } from "../read/volume.ts";
import { admit } from "../write/admission.ts";
import { DataPlan } from "../write/data-plan.ts";
import { planStreams, type StreamPlan } from "../write/stream-plan.ts";
import { Survey } from "../write/survey.ts";
import { VolumeEditor } from "./editor.ts";
import type { OpenFile } from "./open-file.ts";

/** A name that the volume has. Its file is read only if a command looks at it. */
class StoredEntry implements Entry {
  name: string;
  shortName = "";
  parent: Entry;
  readonly origin: { parent: NodeId; name: string; id: NodeId };
  readonly #load: (entry: StoredEntry) => Inode;
  #inode: Inode | undefined;
  #isReplaced = false;

  constructor(parent: Entry, origin: StoredEntry["origin"], load: (entry: StoredEntry) => Inode) {
    this.name = origin.name;
    this.parent = parent;
    this.origin = origin;
    this.#load = load;
  }

  get inode(): Inode {
    this.#inode ??= this.#load(this);
    return this.#inode;
  }

  set inode(inode: Inode) {
    this.#inode = inode;
    this.#isReplaced = true;
  }

  /** The inode, if it has been read. */
  get known(): Inode | undefined {
    return this.#inode;
  }

  isStillIn(directory: NodeId | undefined): boolean {
    return !this.#isReplaced && this.origin.parent === directory && this.origin.name === this.name;
  }
}

/**
 * Shows a volume as a tree that is read as it is looked at, and then makes the volume equal to that tree.
 * Files may be moved, removed and added in it. What is added inherits from its directory, as on Windows.
 */
export class TreeEdit {
  readonly root: Entry;
  readonly #editor: VolumeEditor;
  readonly #job: Job;
  readonly #ids = new Map<Inode, NodeId>();
  /** What each directory held when it was read. */
  readonly #listings = new Map<NodeId, readonly StoredEntry[]>();
  readonly #added = new Map<OpenFile, Entry>();
  readonly #changedDirectories = new Set<OpenFile>();

  constructor(volume: Volume, job: Job) {
    this.#editor = new VolumeEditor(volume, job);
    this.#job = job;
    this.root = newRoot(this.#inodeOf(SystemFile.ROOT, () => this.root));
  }

  #inodeOf(id: NodeId, entryOf: () => Entry): Inode {
    const file = this.#editor.files.get(id);
    const info = file.info();
    const inode = { ...newInode(false, info.attributes, info), reparse: info.reparse };
    let children: Entry[] | undefined;
    const get = () => (children ??= [...this.#list(file, entryOf())]);
    this.#ids.set(inode, id);
    return file.directory ? Object.defineProperty(inode, "children", { get }) : inode;
  }

  #list(directory: OpenFile, parent: Entry): StoredEntry[] {
    const load = (entry: StoredEntry) => this.#inodeOf(entry.origin.id, () => entry);
    const listing = directory
      .children()
      .map(({ name, id }) => new StoredEntry(parent, { parent: directory.id, name, id }, load));
    this.#listings.set(directory.id, listing);
    return listing;
  }

  /** Writes nothing. It fails if the tree cannot be written, or gives the step that writes it. */
  async plan(mover: Mover): Promise<() => Promise<void>> {
    const editor = this.#editor;
    const { kept, arrivals } = this.#compare();
    this.#removeAllBut(kept);
    for (const entry of arrivals) within(pathOf(entry), () => this.#place(entry));
    this.#deleteNameless();
    const now = this.#job.now();
    for (const directory of this.#changedDirectories)
      if (directory.stored && directory.names.length > 0)
        editor.metadata.update(directory, { written: now, changed: now });
    if (!editor.hasChanges) return async () => {};
    const data = await this.#planData(mover);
    return editor.plan(async () => {
      await data.write(editor.files.volume.device, mover);
      this.#job.throwIfAborted();
    });
  }

  /** The path of an added file. Unlike a walk of the tree, this reads nothing. */
  findOwner(content: Content): string | undefined {
    const entry = [...this.#added.values()].find(({ inode }) => inode.data === content);
    return entry && pathOf(entry);
  }

  /** Sorts the entries of every directory that was read or is new. Directories come before what they hold. */
  #compare() {
    const { root } = this;
    const kept = new Set<Entry>();
    const arrivals: Entry[] = [];
    // Deleting the root empties it, but the directory itself and the system files stay.
    if (!this.#ids.has(root.inode)) {
      const listing = this.#listings.get(SystemFile.ROOT) ?? this.#list(this.#editor.files.get(SystemFile.ROOT), root);
      for (const entry of listing) if (entry.origin.id < SYSTEM_RECORD_COUNT) kept.add(entry);
      this.#ids.set(root.inode, SystemFile.ROOT);
    }
    for (const pending = [root.inode]; pending.length > 0; ) {
      const directory = pending.pop() as Inode;
      const id = this.#ids.get(directory);
      if (id !== undefined && !this.#listings.has(id)) continue;
      for (const entry of directory.children ?? []) {
        const isKept = entry instanceof StoredEntry && entry.isStillIn(id);
        if (isKept) kept.add(entry);
        else arrivals.push(entry);
        const inode = isKept ? entry.known : entry.inode;
        if (inode) pending.push(inode);
      }
    }
    return { kept, arrivals };
  }

  #removeAllBut(kept: ReadonlySet<Entry>): void {
    const editor = this.#editor;
    for (const [id, listing] of this.#listings) {
      for (const entry of listing) {
        if (kept.has(entry)) continue;
        editor.unlink(editor.files.get(id), entry.origin.name);
        this.#changedDirectories.add(editor.files.get(id));
      }
    }
  }

  #place(entry: Entry): void {
    const editor = this.#editor;
    const { report } = this.#job;
    const { name, inode } = entry;
    const above = entry.parent as Entry;
    const parent = editor.files.get(this.#ids.get(above.inode) as NodeId);
    const trouble = troubleWith(name) ?? (parent.find(name, true) && "case-collision");
    if (trouble) addNameWarning(report, trouble, childPath(above, name));
    this.#changedDirectories.add(parent);
    const id = this.#ids.get(inode);
    if (id !== undefined) {
      editor.link(editor.files.get(id), parent, name);
      return;
    }
    admit(entry, report);
    const metadata = { ...inode, changed: inode.written };
    const file = editor.create(parent, name, !!inode.children, metadata, { security: true, compression: true });
    this.#ids.set(inode, file.id);
    if (inode.data.size > 0 || inode.namedStreams.length > 0) this.#added.set(file, entry);
  }

  #deleteNameless(): void {
    const editor = this.#editor;
    // A Map's iterator reaches what is added meanwhile, so this needs no recursion.
    for (const file of editor.files.nameless.values()) {
      for (const { name } of file.directory ? file.children() : []) editor.unlink(file, name);
      editor.discard(file);
    }
  }

  async #planData(mover: Mover): Promise<DataPlan> {
    const { batch } = this.#editor;
    const { clusterSize, recordSize } = batch.draft.geometry;
    const survey = new Survey(clusterSize);
    const streams = new Map<OpenFile, StreamPlan[]>();
    for (const [file, { inode }] of this.#added) {
      file.setFlag(FileAttribute.SPARSE_FILE, (inode.attributes & FileAttribute.SPARSE_FILE) !== 0);
      streams.set(file, planStreams(inode, file.information.flags, survey));
    }
    await survey.run(mover);
    batch.takeRecords();
    const data = new DataPlan(batch.draft);
    for (const [file, plans] of streams) {
      // The mover fills a resident value later, so it must not be one that could still be moved out.
      const room = plans.length === 1 && !file.directory ? recordCapacity(recordSize) - file.length : 0;
      for (const stream of plans) {
        const { name, content } = stream;
        stream.isResident = content.size === 0 || residentLength(name, Math.min(content.size, recordSize)) <= room;
        data.add(stream);
      }
    }
    data.place();
    for (const [file, plans] of streams) for (const stream of plans) file.put(stream.attribute(clusterSize));
    return data;
  }
}
