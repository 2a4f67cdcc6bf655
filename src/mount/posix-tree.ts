import { constants } from "node:fs";
import { type FileTime, now } from "../base/time.ts";
import { foldCase } from "../base/upcase.ts";
import { FileAttribute } from "../tree/attributes.ts";
import {
  type LiveEntry,
  type LiveTree,
  MAIN_STREAM,
  type Metadata,
  type NodeId,
  type NodeInfo,
} from "../tree/live-tree.ts";
import { hasForbiddenCharacter, isImpossibleName, LONGEST_NAME, troubleWith } from "../tree/windows-names.ts";
import { LinkKinds } from "./link-kinds.ts";
import { type Node, NodeTable } from "./nodes.ts";
import { ALL_ACCESS, type Owner, type Ownership, PERMISSION_BITS } from "./ownership.ts";
import { Refusal } from "./protocol.ts";
import { isNoSpace } from "./session.ts";
import { type LinkSettings, linkTarget, linkTo, specialFile, specialTypeOf } from "./special-files.ts";

const { S_IFMT, S_IFDIR, S_IFREG, S_IFLNK } = constants;
const SET_GID = 0o2000;

export type StreamsInterface = "none" | "xattr" | "windows";
export type AtimeMode = "atime" | "relatime" | "noatime";

export interface PosixSettings extends LinkSettings {
  isReadOnly: boolean;
  ownership: Ownership;
  /** Whether the kernel holds programs to the owners and modes that are shown. */
  checksAccess: boolean;
  streamsInterface: StreamsInterface;
  atime: AtimeMode;
  ignoreCase?: boolean;
  hideHiddenFiles?: boolean;
  hideDotFiles?: boolean;
  windowsNames?: boolean;
}

export type Caller = Pick<Owner, "uid" | "gid">;

export interface Status extends Owner {
  info: NodeInfo;
  size: number;
  allocatedSize: number;
  linkCount: number;
}

export interface StatusChanges extends Partial<Omit<Owner, "rdev">> {
  size?: number;
  accessed?: FileTime;
  written?: FileTime;
}

/** Gives a live tree the names, times and errors of a POSIX file system. The kernel has checked the kinds of files. */
export class PosixTree {
  readonly tree: LiveTree;
  readonly settings: PosixSettings;
  readonly nodes: NodeTable;
  readonly links: LinkKinds;
  /** Grows whenever a name goes, so that a listing can tell whether it is out of date. */
  removals = 0;
  readonly #nameless = new Set<NodeId>();
  readonly #onChange: () => void;

  constructor(tree: LiveTree, settings: PosixSettings, onChange: () => void) {
    this.tree = tree;
    this.settings = settings;
    this.nodes = new NodeTable(tree.root);
    this.links = new LinkKinds(tree, settings);
    this.#onChange = onChange;
  }

  status(id: NodeId, stream = MAIN_STREAM): Status {
    const info = this.tree.info(id);
    const { ownership } = this.settings;
    const { uid, gid, rdev, mode: stored } = ownership.of(info);
    let { size, allocatedSize, linkCount } = info;
    let mode = stored & PERMISSION_BITS;
    const target = stream === MAIN_STREAM && linkTarget(this.tree, id, info, this.settings);
    if (stream !== MAIN_STREAM) {
      const found = info.namedStreams.find(({ name }) => name === stream);
      size = allocatedSize = found?.size ?? 0;
      linkCount = found ? 1 : 0;
      mode |= S_IFREG;
    } else if (target) {
      mode = S_IFLNK | ALL_ACCESS;
      size = target.length;
    } else if (info.isDirectory) {
      mode |= S_IFDIR;
    } else {
      const type = stored & S_IFMT;
      mode |= specialTypeOf(info) ?? (type && type !== S_IFDIR && type !== S_IFLNK ? type : S_IFREG);
    }
    return { info, uid, gid, rdev, mode, size, allocatedSize, linkCount };
  }

  lookup(parent: Node, name: string): Node {
    const entry = this.#find(parent, name);
    if (entry) return this.nodes.hold(parent, entry.name, entry.id);
    const place = this.#streamPlace(parent, name);
    const stream = place && this.findStream(place.id, place.stream);
    if (!place || !stream) throw new Refusal("ENOENT");
    return this.nodes.hold(parent, name, place.id, stream.name);
  }

  forget(number: number, count: number): void {
    const node = this.nodes.release(number, count);
    if (node && !this.nodes.isHeld(node.id) && this.#nameless.delete(node.id)) this.tree.discard(node.id);
  }

  list(directory: Node): LiveEntry[] {
    const entries = this.tree.list(directory.id).filter(({ name }) => !isImpossibleName(name));
    this.#noteAccess(directory.id);
    if (!this.settings.hideHiddenFiles) return entries;
    return entries.filter(({ id }) => !(this.tree.info(id).attributes & FileAttribute.HIDDEN));
  }

  readLink({ id }: Node): Buffer {
    const target = linkTarget(this.tree, id, this.tree.info(id), this.settings);
    if (!target) throw new Refusal("EINVAL");
    return target;
  }

  /** Gives the number of bytes that were there. */
  read(node: Node, offset: number, into: Buffer): number {
    const { id, stream } = this.#requireData(node);
    const info = this.tree.info(id);
    const size = stream === MAIN_STREAM ? info.size : (this.findStream(id, stream)?.size ?? 0);
    const length = Math.max(0, Math.min(into.length, size - offset));
    if (length > 0) this.tree.read(id, stream, offset, into.subarray(0, length));
    this.#noteAccess(id);
    return length;
  }

  write(node: Node, offset: number, bytes: Buffer): void {
    const { id, stream } = this.#requireData(node);
    this.tree.write(id, stream, offset, bytes);
    this.touch(id, true);
  }

  change(node: Node, { size, uid, gid, mode, ...times }: StatusChanges): void {
    const { id, stream } = node;
    const changes: Partial<Metadata> = { changed: now() };
    if (size !== undefined) {
      this.tree.truncate(this.#requireData(node).id, stream, size);
      this.touch(id, true);
    }
    if (times.accessed !== undefined) changes.accessed = times.accessed;
    if (times.written !== undefined) changes.written = times.written;
    if ((uid ?? gid ?? mode) !== undefined) {
      const old = this.status(id);
      const permissions = (mode ?? old.mode) & PERMISSION_BITS;
      const owner = { uid: uid ?? old.uid, gid: gid ?? old.gid, mode: (old.mode & S_IFMT) | permissions };
      Object.assign(changes, this.settings.ownership.record({ ...owner, rdev: old.rdev }, old.info));
    }
    this.update(id, changes);
  }

  update(id: NodeId, changes: Partial<Metadata>): void {
    this.tree.update(id, changes);
    this.#onChange();
  }

  /** Stamps a change that has been made. It stands even if a full volume has no room for the new times. */
  touch(id: NodeId, isWritten: boolean): void {
    const changed = now();
    this.#onChange();
    try {
      this.tree.update(id, isWritten ? { changed, written: changed } : { changed });
    } catch (error) {
      if (!isNoSpace(error)) throw error;
    }
  }

  make(parent: Node, name: string, caller: Caller, mode: number, rdev = 0, target?: string): Node {
    const type = mode & S_IFMT;
    const place = this.#streamPlace(parent, name);
    if (place) {
      if (type !== S_IFREG) throw new Refusal("EINVAL");
      this.makeStream(place.id, place.stream);
      return this.nodes.hold(parent, name, place.id, place.stream);
    }
    this.#requireFree(parent, name);
    const { ownership, isVolume } = this.settings;
    const isSpecial = type !== S_IFREG && type !== S_IFDIR && type !== S_IFLNK && !ownership.storesTypes;
    const special = isSpecial && isVolume ? specialFile(type) : undefined;
    if (isSpecial && !special) throw new Refusal("EPERM");
    const found = target === undefined ? undefined : this.links.follow(parent, target);
    const isDirectory = found?.isDirectory ?? type === S_IFDIR;
    const above = this.status(parent.id);
    const owner = { uid: caller.uid, gid: above.mode & SET_GID ? above.gid : caller.gid, mode, rdev };
    if (type === S_IFDIR) owner.mode |= above.mode & SET_GID;
    const time = now();
    const id = this.tree.create(parent.id, name, isDirectory, {
      attributes: this.#attributesFor(name, isVolume && !isDirectory ? FileAttribute.ARCHIVE : 0),
      created: time,
      written: time,
      accessed: time,
      changed: time,
      security: undefined,
      reparse: target === undefined ? special : linkTo(target, found !== undefined, this.settings),
      ...ownership.record(owner, undefined),
    });
    const claimed = ownership.claim?.(owner, this.tree.info(id));
    if (claimed) this.tree.update(id, claimed);
    this.touch(parent.id, true);
    const node = this.nodes.hold(parent, name, id);
    if (target !== undefined && !found) this.links.defer(node, target);
    return node;
  }

  link({ id, stream }: Node, parent: Node, name: string): Node {
    const { isDirectory, reparse } = this.tree.info(id);
    // A WIM keeps a reparse tag where it would keep the link group.
    if (stream !== MAIN_STREAM || isDirectory || (reparse && !this.settings.isVolume)) throw new Refusal("EPERM");
    this.#requireFree(parent, name);
    this.tree.link(id, parent.id, name);
    this.#noteNewName(id, parent, name);
    return this.nodes.hold(parent, name, id);
  }

  remove(parent: Node, name: string): void {
    const entry = this.#find(parent, name);
    if (!entry) {
      const { id, stream, number } = this.lookup(parent, name);
      this.forget(number, 1);
      this.removeStream(id, stream);
      return;
    }
    this.#requireEmpty(entry.id);
    this.tree.unlink(parent.id, entry.name);
    this.#noteLostName(entry.id);
    this.touch(parent.id, true);
  }

  rename(parent: Node, name: string, newParent: Node, newName: string, mayReplace: boolean): void {
    const entry = this.#find(parent, name);
    // `mv` copies a stream when it gets this error.
    if (!entry) throw new Refusal(this.#streamPlace(parent, name) ? "EXDEV" : "ENOENT");
    const replaced = this.#find(newParent, newName);
    if (!replaced && this.#streamPlace(newParent, newName)) throw new Refusal("EXDEV");
    if (!replaced) this.#requireFree(newParent, newName);
    else if (!mayReplace) throw new Refusal("EEXIST");
    else if (replaced.id === entry.id) return;
    else this.#requireEmpty(replaced.id);
    const storedName = replaced?.name ?? newName;
    this.tree.rename(parent.id, entry.name, newParent.id, storedName);
    this.removals++;
    if (replaced) this.#noteLostName(replaced.id);
    Object.assign(this.nodes.find(entry.id) ?? {}, { parent: newParent, name: storedName });
    this.links.move(entry.id, this.nodes.find(entry.id));
    this.#noteNewName(entry.id, newParent, storedName);
    this.touch(parent.id, true);
  }

  /** Streams match in any case, since Windows cannot tell apart two that differ only so. */
  findStream(id: NodeId, wanted: string): NodeInfo["namedStreams"][number] | undefined {
    const streams = this.tree.info(id).namedStreams;
    return (
      streams.find(({ name }) => name === wanted) ?? streams.find(({ name }) => foldCase(name) === foldCase(wanted))
    );
  }

  makeStream(id: NodeId, name: string): void {
    if (name.length > LONGEST_NAME) throw new Refusal("ENAMETOOLONG");
    if (name === MAIN_STREAM || (this.settings.windowsNames && hasForbiddenCharacter(name)))
      throw new Refusal("EINVAL");
    this.tree.truncate(id, name, 0);
    this.touch(id, false);
  }

  removeStream(id: NodeId, name: string): void {
    this.tree.removeStream(id, name);
    this.nodes.retireStream(id, name);
    this.touch(id, false);
  }

  #find(parent: Node, name: string): LiveEntry | undefined {
    if (name.length > LONGEST_NAME && !name.includes(":")) throw new Refusal("ENAMETOOLONG");
    return this.tree.lookup(parent.id, name, this.settings.ignoreCase ?? false);
  }

  /** The file and the stream that `file:stream` names. */
  #streamPlace(parent: Node, name: string): { id: NodeId; stream: string } | undefined {
    const colon = this.settings.streamsInterface === "windows" ? name.indexOf(":") : -1;
    if (colon < 0) return undefined;
    const file = this.#find(parent, name.slice(0, colon));
    if (!file) throw new Refusal("ENOENT");
    return { id: file.id, stream: name.slice(colon + 1) };
  }

  #requireData(node: Node): Node {
    if (node.stream !== MAIN_STREAM && this.nodes.isRetired(node)) throw new Refusal("ESTALE");
    if (this.tree.info(node.id).unavailable) throw new Refusal("EACCES");
    return node;
  }

  #requireFree(parent: Node, name: string): void {
    const { windowsNames, streamsInterface } = this.settings;
    if (name.length > LONGEST_NAME) throw new Refusal("ENAMETOOLONG");
    if ((windowsNames && troubleWith(name)) || (streamsInterface === "windows" && name.includes(":")))
      throw new Refusal("EINVAL");
    if (this.#find(parent, name)) throw new Refusal("EEXIST");
  }

  #requireEmpty(id: NodeId): void {
    if (this.tree.info(id).isDirectory && this.tree.list(id).length > 0) throw new Refusal("ENOTEMPTY");
  }

  #attributesFor(name: string, attributes: number): number {
    if (!this.settings.hideDotFiles) return attributes;
    return name.startsWith(".") ? attributes | FileAttribute.HIDDEN : attributes & ~FileAttribute.HIDDEN;
  }

  #noteNewName(id: NodeId, parent: Node, name: string): void {
    if (this.settings.hideDotFiles)
      this.update(id, { attributes: this.#attributesFor(name, this.tree.info(id).attributes) });
    this.touch(id, false);
    this.touch(parent.id, true);
  }

  #noteLostName(id: NodeId): void {
    this.links.move(id, undefined);
    this.removals++;
    if (this.tree.info(id).linkCount > 0) this.touch(id, false);
    else if (this.nodes.isHeld(id)) this.#nameless.add(id);
    else this.tree.discard(id);
  }

  #noteAccess(id: NodeId): void {
    const { atime } = this.settings;
    if (atime === "noatime") return;
    const { accessed, written, changed } = this.tree.info(id);
    if (atime === "relatime" && accessed > written && accessed > changed) return;
    try {
      this.update(id, { accessed: now() });
    } catch {
      // A read must succeed even on a system file or a full volume, where its time cannot be stored.
    }
  }
}
