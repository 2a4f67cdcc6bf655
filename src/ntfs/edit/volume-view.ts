import { FileAttribute } from "../../tree/attributes.ts";
import type { LiveEntry, NodeId, NodeInfo, ReadableTree, Space } from "../../tree/live-tree.ts";
import { flagsOf, Namespace } from "../layout/file-name.ts";
import { clusterCount } from "../layout/runs.ts";
import { IndexFlag } from "../layout/standard-information.ts";
import { SYSTEM_RECORD_COUNT, SystemFile } from "../layout/system-files.ts";
import { readFreeRuns } from "../read/cluster-bitmap.ts";
import type { VolumeEditor } from "./editor.ts";
import type { OpenFile } from "./open-file.ts";

const NOT_PLAIN = IndexFlag.HAS_DIRECTORY_INDEX | FileAttribute.REPARSE_POINT | FileAttribute.SYSTEM;

/** A volume that is read one file at a time, with an editor's pending changes laid over it. */
export class VolumeView implements ReadableTree {
  readonly root: NodeId = SystemFile.ROOT;
  readonly #editor: VolumeEditor;
  readonly #showsSystemFiles: boolean;
  #freeClusters: number | undefined;

  constructor(editor: VolumeEditor, showsSystemFiles: boolean) {
    this.#editor = editor;
    this.#showsSystemFiles = showsSystemFiles;
  }

  /** Each call starts with this, so no file is in use yet. */
  #open(id: NodeId): OpenFile {
    const { files } = this.#editor;
    files.trim();
    return files.get(id);
  }

  lookup(directory: NodeId, name: string, ignoreCase: boolean): LiveEntry | undefined {
    const listed = this.#open(directory).find(name, ignoreCase);
    return listed && { name: listed.name, id: listed.id };
  }

  list(directory: NodeId): LiveEntry[] {
    return this.#open(directory)
      .children()
      .filter(({ id }) => id >= SYSTEM_RECORD_COUNT || this.#showsSystemFiles)
      .map(({ name, id, entry }) => ({ name, id, isPlainFile: entry && !(flagsOf(entry.key) & NOT_PLAIN) }));
  }

  info(id: NodeId): NodeInfo {
    return this.#open(id).info();
  }

  shortName(directory: NodeId, name: string): string {
    const parent = this.#open(directory);
    const names = this.#editor.require(parent, name).namesIn(parent, name);
    return names.find(({ namespace }) => namespace & Namespace.DOS)?.name ?? "";
  }

  read(id: NodeId, name: string, offset: number, into: Buffer): void {
    this.#editor.reader.read(this.#open(id), name, offset, into);
  }

  space(): Space {
    const { boot, recordCount } = this.#editor.files.volume;
    return {
      blockSize: boot.clusterSize,
      totalBytes: boot.clusterCount * boot.clusterSize,
      freeBytes: this.freeClusters() * boot.clusterSize,
      files: recordCount,
    };
  }

  protected freeClusters(): number {
    this.#freeClusters ??= clusterCount(readFreeRuns(this.#editor.files.volume));
    return this.#freeClusters;
  }

  async close(): Promise<void> {
    this.#editor.files.volume.device[Symbol.dispose]();
  }
}
