import { constants } from "node:fs";
import { type FileTime, UNIX_EPOCH } from "../base/time.ts";
import { KiB, roundUp } from "../base/units.ts";
import { decodeName } from "../host/names.ts";
import { type LiveEntry, MAIN_STREAM } from "../tree/live-tree.ts";
import { LONGEST_NAME } from "../tree/windows-names.ts";
import { CONTROL_NAME } from "./control.ts";
import type { Node } from "./nodes.ts";
import { ALL_ACCESS, PERMISSION_BITS } from "./ownership.ts";
import type { PosixTree, Status } from "./posix-tree.ts";
import * as Fuse from "./protocol.ts";
import { InitFlag, Opcode, Refusal, SetFlag } from "./protocol.ts";
import { type Handler, LARGEST_TRANSFER, type Request, type Session } from "./session.ts";
import { nameBytes } from "./special-files.ts";
import { Xattrs } from "./xattrs.ts";

const { S_IFMT, S_IFDIR, S_IFLNK, S_IFREG } = constants;
/** Nothing changes behind the kernel's back, so it may keep what it learns. */
const CACHE_SECONDS = 365 * 24 * 3600;
const PAGE_SIZE = 4 * KiB;
const PREFERRED_TRANSFER = 128 * KiB;
const STAT_BLOCK = 512;
const DIRENT_TYPE_SHIFT = 12;
const TICKS_PER_SECOND = 10_000_000n;
const NS_PER_TICK = 100;
const EPOCH_SECONDS = Number(UNIX_EPOCH / TICKS_PER_SECOND);
const LAST_TIME = 2n ** 63n - 1n;
const CONTROL_NODE = Number.MAX_SAFE_INTEGER;
const WANTED_FEATURES = InitFlag.ASYNC_READ | InitFlag.BIG_WRITES | InitFlag.READDIRPLUS | InitFlag.MAX_PAGES;
const MOST_SHARED_LISTINGS = 64;
/** After this many files that no program looked up, listings give only their names, until one does. */
const ATTRIBUTE_CREDIT = 8192;

const seconds = (time: FileTime) => Number(time / TICKS_PER_SECOND) - EPOCH_SECONDS;
const nanoseconds = (time: FileTime) => Number(time % TICKS_PER_SECOND) * NS_PER_TICK;

function fileTime(wholeSeconds: bigint, fraction: number): FileTime {
  const time =
    UNIX_EPOCH + BigInt.asIntN(64, wholeSeconds) * TICKS_PER_SECOND + BigInt(Math.floor(fraction / NS_PER_TICK));
  return time < 0n ? 0n : time > LAST_TIME ? LAST_TIME : time;
}

function fileOffset(value: bigint): number {
  if (value > Number.MAX_SAFE_INTEGER - LARGEST_TRANSFER) throw new Refusal("EFBIG");
  return Number(value);
}

function attrOf(inode: number, { info, size, allocatedSize, mode, linkCount, uid, gid, rdev }: Status) {
  const { accessed, written, changed } = info;
  return {
    inode,
    size,
    blocks: Math.ceil(allocatedSize / STAT_BLOCK),
    atime: seconds(accessed),
    mtime: seconds(written),
    ctime: seconds(changed),
    atimeNs: nanoseconds(accessed),
    mtimeNs: nanoseconds(written),
    ctimeNs: nanoseconds(changed),
    mode,
    linkCount,
    uid,
    gid,
    rdev,
    blockSize: PREFERRED_TRANSFER,
    flags: undefined,
  };
}

/** The names, each ended by a NUL, that start at `at`. */
function namesAt(body: Buffer, at: number, count = 1): [string, string] {
  const names: string[] = [];
  for (let start = at; names.length < count; start = body.indexOf(0, start) + 1) {
    const name = decodeName(body.subarray(start, body.indexOf(0, start)));
    if (name === undefined) throw new Refusal("EILSEQ");
    names.push(name);
  }
  return names as [string, string];
}

interface Layout<Values> {
  size: number;
  write(bytes: Buffer, at: number, values: Values): void;
}

function put<Values>(reply: Buffer, layout: Layout<Values>, values: Values, at = 0): number {
  reply.fill(0, at, at + layout.size);
  layout.write(reply, at, values);
  return layout.size;
}

/** A program asks first with a size of 0, to learn how much room the value needs. */
function putSized(reply: Buffer, room: number, value: Buffer): number {
  if (room === 0) return put(reply, Fuse.SizeOut, { size: value.length });
  if (value.length > room) throw new Refusal("ERANGE");
  return value.copy(reply);
}

/** Makes the handler of a request whose answer is empty. */
const acknowledged =
  (action: (request: Request, body: Buffer) => void): Handler =>
  (request, body) => {
    action(request, body);
    return 0;
  };

interface Listing {
  entries: LiveEntry[];
  /** The tree's count when the entries were listed. */
  removals: number;
}

/** Decodes the kernel's requests for a tree, and encodes the answers. */
export class Operations {
  readonly #files: PosixTree;
  readonly #xattrs: Xattrs;
  readonly #controlAddress: string;
  readonly #listings = new Map<number, Listing>();
  #lastHandle = 0;
  #kernelFeatures = 0;
  #attributeCredit = ATTRIBUTE_CREDIT;

  constructor(files: PosixTree, session: Session, controlAddress: string) {
    this.#files = files;
    this.#xattrs = new Xattrs(files, session);
    this.#controlAddress = controlAddress;
  }

  /** The kernel does without the rest: it creates with MKNOD, and keeps locks itself. */
  handlers(): Record<number, Handler> {
    return { ...this.#sessionHandlers(), ...this.#nameHandlers(), ...this.#fileHandlers(), ...this.#xattrHandlers() };
  }

  #node({ node }: { node: number }): Node {
    return this.#files.nodes.get(node);
  }

  #sessionHandlers(): Record<number, Handler> {
    const files = this.#files;
    return {
      [Opcode.INIT]: (_request, body, reply) => {
        const { readahead, flags } = Fuse.InitIn.read(body);
        this.#kernelFeatures = flags;
        return put(reply, Fuse.InitOut, {
          ...Fuse.VERSION,
          readahead,
          flags: flags & WANTED_FEATURES,
          largestWrite: LARGEST_TRANSFER,
          timeStep: NS_PER_TICK,
          // Where pages are larger, this bound on reads is the mount option's job.
          mostPages: LARGEST_TRANSFER / PAGE_SIZE,
        });
      },
      [Opcode.INTERRUPT]: () => undefined,
      [Opcode.FORGET]: ({ node }, body) => void files.forget(node, Fuse.ForgetIn.read(body).count),
      [Opcode.BATCH_FORGET]: (_request, body) => {
        for (let at = Fuse.BatchForgetIn.size; at < body.length; at += Fuse.ForgetOne.size) {
          const { node, count } = Fuse.ForgetOne.read(body, at);
          files.forget(node, count);
        }
        return undefined;
      },
      [Opcode.STATFS]: (_request, _body, reply) => {
        const { blockSize, totalBytes, freeBytes, files: used } = files.tree.space();
        const freeBlocks = Math.max(0, Math.floor(freeBytes / blockSize));
        return put(reply, Fuse.StatfsOut, {
          blocks: Math.floor(totalBytes / blockSize),
          freeBlocks,
          availableBlocks: freeBlocks,
          files: used + freeBlocks,
          freeFiles: freeBlocks,
          blockSize,
          longestName: LONGEST_NAME,
          fragmentSize: blockSize,
        });
      },
      // The session syncs before these.
      [Opcode.FSYNC]: () => 0,
      [Opcode.FSYNCDIR]: () => 0,
    };
  }

  #nameHandlers(): Record<number, Handler> {
    const files = this.#files;
    const remove = acknowledged((request, body) => files.remove(this.#node(request), namesAt(body, 0)[0]));
    const rename = (request: Request, body: Buffer, at: number, flags: number) => {
      if (flags & ~Fuse.RENAME_NOREPLACE) throw new Refusal("EINVAL");
      const [name, newName] = namesAt(body, at, 2);
      files.rename(this.#node(request), name, this.#node(Fuse.NodeIn.read(body)), newName, flags === 0);
    };
    return {
      [Opcode.LOOKUP]: (request, body, reply) => {
        const [name] = namesAt(body, 0);
        this.#attributeCredit = ATTRIBUTE_CREDIT;
        if (name !== CONTROL_NAME) return this.#putEntry(reply, files.lookup(this.#node(request), name));
        return put(reply, Fuse.EntryOut, { node: CONTROL_NODE, attr: this.#controlAttr() });
      },
      [Opcode.MKNOD]: (request, body, reply) => {
        const { mode, rdev } = Fuse.MknodIn.read(body);
        const [name] = namesAt(body, Fuse.MknodIn.size);
        return this.#putEntry(reply, files.make(this.#node(request), name, request, mode, rdev));
      },
      [Opcode.MKDIR]: (request, body, reply) => {
        const mode = S_IFDIR | (Fuse.MkdirIn.read(body).mode & PERMISSION_BITS);
        const [name] = namesAt(body, Fuse.MkdirIn.size);
        return this.#putEntry(reply, files.make(this.#node(request), name, request, mode));
      },
      [Opcode.SYMLINK]: (request, body, reply) => {
        const [name, target] = namesAt(body, 0, 2);
        return this.#putEntry(reply, files.make(this.#node(request), name, request, S_IFLNK | ALL_ACCESS, 0, target));
      },
      [Opcode.LINK]: (request, body, reply) => {
        const [name] = namesAt(body, Fuse.NodeIn.size);
        return this.#putEntry(reply, files.link(this.#node(Fuse.NodeIn.read(body)), this.#node(request), name));
      },
      [Opcode.UNLINK]: remove,
      [Opcode.RMDIR]: remove,
      [Opcode.RENAME]: acknowledged((request, body) => rename(request, body, Fuse.NodeIn.size, 0)),
      [Opcode.RENAME2]: acknowledged((request, body) =>
        rename(request, body, Fuse.Rename2In.size, Fuse.Rename2In.read(body).flags),
      ),
      [Opcode.OPENDIR]: (_request, _body, reply) => {
        // A directory that cannot change needs no handles, which halves the requests of a listing.
        if (this.#kernelFeatures & InitFlag.NO_OPENDIR && files.settings.isReadOnly) throw new Refusal("ENOSYS");
        return put(reply, Fuse.Handle, { handle: ++this.#lastHandle });
      },
      [Opcode.READDIRPLUS]: (request, body, reply) => this.#putListing(this.#node(request), body, reply),
      [Opcode.RELEASEDIR]: acknowledged((_request, body) => this.#listings.delete(Fuse.Handle.read(body).handle)),
    };
  }

  #fileHandlers(): Record<number, Handler> {
    const files = this.#files;
    return {
      [Opcode.GETATTR]: (request, _body, reply) =>
        request.node === CONTROL_NODE
          ? put(reply, Fuse.AttrOut, { attr: this.#controlAttr() })
          : this.#putAttr(reply, this.#node(request)),
      [Opcode.SETATTR]: (request, body, reply) => {
        const { valid, size, mode, uid, gid, atime, atimeNs, mtime, mtimeNs } = Fuse.SetattrIn.read(body);
        files.change(this.#node(request), {
          size: valid & SetFlag.SIZE ? fileOffset(size) : undefined,
          mode: valid & SetFlag.MODE ? mode : undefined,
          uid: valid & SetFlag.UID ? uid : undefined,
          gid: valid & SetFlag.GID ? gid : undefined,
          accessed: valid & SetFlag.ATIME ? fileTime(atime, atimeNs) : undefined,
          written: valid & SetFlag.MTIME ? fileTime(mtime, mtimeNs) : undefined,
        });
        return this.#putAttr(reply, this.#node(request));
      },
      [Opcode.READLINK]: (request, _body, reply) => {
        if (request.node !== CONTROL_NODE) return putSized(reply, PAGE_SIZE - 1, files.readLink(this.#node(request)));
        if (request.uid !== 0 && request.uid !== process.getuid?.()) throw new Refusal("EACCES");
        return reply.write(this.#controlAddress);
      },
      [Opcode.OPEN]: (_request, _body, reply) => {
        // The kernel then asks no more, and keeps its pages. Exact access times need it to read after each open.
        if (this.#kernelFeatures & InitFlag.NO_OPEN && files.settings.atime !== "atime") throw new Refusal("ENOSYS");
        return put(reply, Fuse.Handle, {});
      },
      [Opcode.RELEASE]: () => 0,
      [Opcode.READ]: (request, body, reply) => {
        const { offset, size } = Fuse.TransferIn.read(body);
        return files.read(this.#node(request), Number(offset), reply.subarray(0, size));
      },
      [Opcode.WRITE]: (request, body, reply) => {
        const { offset, size } = Fuse.TransferIn.read(body);
        files.write(this.#node(request), fileOffset(offset), body.subarray(Fuse.TransferIn.size));
        return put(reply, Fuse.SizeOut, { size });
      },
    };
  }

  #xattrHandlers(): Record<number, Handler> {
    const xattrs = this.#xattrs;
    return {
      [Opcode.GETXATTR]: (request, body, reply) => {
        const value = xattrs.get(this.#node(request), namesAt(body, Fuse.XattrIn.size)[0]);
        return putSized(reply, Fuse.XattrIn.read(body).size, value);
      },
      [Opcode.LISTXATTR]: (request, body, reply) =>
        putSized(reply, Fuse.XattrIn.read(body).size, xattrs.list(this.#node(request))),
      [Opcode.SETXATTR]: acknowledged((request, body) => {
        const { size, flags } = Fuse.XattrIn.read(body);
        const value = Buffer.from(body.subarray(body.length - size));
        xattrs.set(this.#node(request), namesAt(body, Fuse.XattrIn.size)[0], value, flags, request);
      }),
      [Opcode.REMOVEXATTR]: acknowledged((request, body) =>
        xattrs.set(this.#node(request), namesAt(body, 0)[0], undefined, Fuse.XattrFlag.REPLACE, request),
      ),
    };
  }

  #controlAttr() {
    const root = this.#files.status(this.#files.tree.root);
    return attrOf(CONTROL_NODE, { ...root, mode: S_IFLNK | ALL_ACCESS, size: this.#controlAddress.length });
  }

  #putAttr(reply: Buffer, { number, id, stream }: Node): number {
    const attrSeconds = stream === MAIN_STREAM ? CACHE_SECONDS : 0;
    return put(reply, Fuse.AttrOut, { attrSeconds, attr: attrOf(number, this.#files.status(id, stream)) });
  }

  #putEntry(reply: Buffer, node: Node, at = 0, status = this.#files.status(node.id, node.stream)): number {
    // The kernel does not know that `file:stream` goes with `file`, or that `FILE` does.
    const attrSeconds = node.stream === MAIN_STREAM ? CACHE_SECONDS : 0;
    const entrySeconds = this.#files.settings.ignoreCase ? 0 : attrSeconds;
    const attr = attrOf(node.number, status);
    return put(reply, Fuse.EntryOut, { node: node.number, entrySeconds, attrSeconds, attr }, at);
  }

  /** A handle keeps the names that it first saw, so that deleting while listing skips none. */
  #putListing(directory: Node, body: Buffer, reply: Buffer): number {
    const files = this.#files;
    const { handle: given, offset, size } = Fuse.TransferIn.read(body);
    // Without handles, readers of a directory share a listing, and only the latest are kept.
    const handle = given || -directory.number;
    if (!given && this.#listings.size > MOST_SHARED_LISTINGS)
      this.#listings.delete(this.#listings.keys().next().value as number);
    let listing = this.#listings.get(handle);
    if (!listing || offset === 0n) {
      const dots = [
        { name: ".", id: directory.id },
        { name: "..", id: (directory.parent ?? directory).id },
      ];
      listing = { entries: dots.concat(files.list(directory)), removals: files.removals };
      this.#listings.set(handle, listing);
    }
    const isCurrent = listing.removals === files.removals;
    let at = 0;
    for (let place = Number(offset); place < listing.entries.length; place++) {
      const { name, id, isPlainFile } = listing.entries[place] as LiveEntry;
      const isDot = name === "." || name === "..";
      if (!isDot && !isCurrent && files.tree.lookup(directory.id, name, false)?.id !== id) continue;
      const bytes = nameBytes(name);
      const nameAt = at + Fuse.EntryOut.size + Fuse.Dirent.size;
      const end = roundUp(nameAt + bytes.length, 8);
      if (end > Math.min(size, reply.length)) break;
      reply.fill(0, at, end);
      const isNameOnly = isDot || (isPlainFile && this.#attributeCredit-- <= 0);
      const status = isNameOnly ? undefined : this.#statusIfReadable(id);
      if (status) this.#putEntry(reply, files.nodes.hold(directory, name, id), at, status);
      Fuse.Dirent.write(reply, at + Fuse.EntryOut.size, {
        inode: files.nodes.numberOf(id),
        next: place + 1,
        nameLength: bytes.length,
        type: (isDot ? S_IFDIR : isNameOnly ? S_IFREG : (status?.mode ?? 0) & S_IFMT) >> DIRENT_TYPE_SHIFT,
      });
      reply.set(bytes, nameAt);
      at = end;
    }
    return at;
  }

  #statusIfReadable(id: number): Status | undefined {
    try {
      return this.#files.status(id);
    } catch {
      // One damaged file must not hide its neighbours. Its error comes when it is looked up.
      return undefined;
    }
  }
}
