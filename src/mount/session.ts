import { read, write, writeSync } from "node:fs";
import { type ErrorCode, hostError, systemCode, WimntfsError } from "../base/errors.ts";
import type { ValueOf } from "../base/struct.ts";
import { KiB, MiB } from "../base/units.ts";
import type { LiveTree } from "../tree/live-tree.ts";
import { type Errno, InHeader, Notice, Opcode, OutHeader, Refusal, StaleEntry, StaleNode } from "./protocol.ts";

export const LARGEST_TRANSFER = MiB;
const MESSAGE_SIZE = LARGEST_TRANSFER + 4 * KiB;
/** How long a change may wait for others to share its sync. */
const SYNC_DELAY_MS = 3000;

export type Request = ValueOf<typeof InHeader>;

/** Puts its answer in `reply` and gives the length, or undefined for a request that takes no answer. */
export type Handler = (request: Request, body: Buffer, reply: Buffer) => number | undefined;

const ERRNO_BY_CODE: Partial<Record<ErrorCode, Errno>> = {
  NO_SPACE: "ENOSPC",
  INVALID_NAME: "EINVAL",
  INVALID_ARGUMENT: "EINVAL",
  ALREADY_EXISTS: "EEXIST",
  READ_ONLY: "EPERM",
  UNSUPPORTED: "EOPNOTSUPP",
};

const OPCODE_NAMES = new Map<number, string>(Object.entries(Opcode).map(([name, opcode]) => [opcode, name]));

export const isNoSpace = (error: unknown) => error instanceof WimntfsError && error.code === "NO_SPACE";

export interface SessionSettings {
  descriptor: number;
  tree: Pick<LiveTree, "sync" | "wantsSync">;
  /** Gets the cause of each EIO, which a program cannot be told. */
  onFault(message: string): void;
  trace?: (line: string) => void;
}

/** Answers the kernel's requests on a descriptor of /dev/fuse, one at a time, and syncs between them. */
export class Session {
  readonly #settings: SessionSettings;
  readonly #message = Buffer.allocUnsafeSlow(MESSAGE_SIZE);
  readonly #reply = this.#message.subarray(OutHeader.size);
  #lastTask: Promise<unknown> = Promise.resolve();
  #syncTimer: NodeJS.Timeout | undefined;
  #isStopped = false;

  constructor(settings: SessionSettings) {
    this.#settings = settings;
  }

  /** Returns when the directory has been unmounted. */
  async serve(handlers: Record<number, Handler>): Promise<void> {
    // The next request is received while this one is being answered.
    let [current, next] = [Buffer.allocUnsafeSlow(MESSAGE_SIZE), Buffer.allocUnsafeSlow(MESSAGE_SIZE)];
    for (let length = await this.#receive(current); length > 0; [current, next] = [next, current]) {
      const upcoming = this.#receive(next);
      const request = InHeader.read(current);
      const body = current.subarray(InHeader.size, length);
      await this.#inTurn(() => this.#answer(request, body, handlers[request.opcode]));
      length = await upcoming;
    }
  }

  /** Once this returns, the tree is not touched again. Programs that still have files open get errors. */
  stop(): Promise<void> {
    return this.#inTurn(async () => {
      this.#isStopped = true;
      clearTimeout(this.#syncTimer);
    });
  }

  sync(): Promise<void> {
    return this.#inTurn(async () => (this.#isStopped ? undefined : this.#settings.tree.sync()));
  }

  noteChange(): void {
    this.#syncTimer ??= setTimeout(() => {
      this.#syncTimer = undefined;
      this.sync().catch((error) => this.#errnoOf(error));
    }, SYNC_DELAY_MS);
  }

  /** Makes the kernel ask for a node's attributes again. */
  expireNode(node: number): void {
    this.#send(notice(Notice.STALE_NODE, StaleNode.encode({ node, offset: -1 })));
  }

  /** Makes the kernel look a name up again. That waits for the directory's lock, whose holder may wait for us. */
  expireEntry(parent: number, name: Buffer): void {
    const body = Buffer.concat([StaleEntry.encode({ parent, nameLength: name.length }), name, Buffer.of(0)]);
    write(this.#settings.descriptor, notice(Notice.STALE_ENTRY, body), () => {});
  }

  #inTurn(task: () => Promise<void>): Promise<void> {
    const result = this.#lastTask.then(task);
    this.#lastTask = result.catch(() => {});
    return result;
  }

  /** Gives 0 once the connection has ended. */
  #receive(into: Buffer): Promise<number> {
    return new Promise((resolve, reject) =>
      read(this.#settings.descriptor, into, 0, into.length, null, (error, length) => {
        if (!error) resolve(length);
        else if (error.code === "ENODEV" || error.code === "ECONNABORTED") resolve(0);
        else if (error.code === "EINTR" || error.code === "ENOENT") resolve(this.#receive(into));
        else reject(hostError("read /dev/fuse", error));
      }),
    );
  }

  async #answer(request: Request, body: Buffer, handler: Handler | undefined): Promise<void> {
    const { tree, trace } = this.#settings;
    const { opcode, node, unique } = request;
    let length: number | undefined = 0;
    let errno = 0;
    try {
      if (this.#isStopped) throw new Refusal("ENOTCONN");
      if (!handler) throw new Refusal("ENOSYS");
      const isBacklogged = opcode === Opcode.WRITE && tree.wantsSync;
      if (opcode === Opcode.FSYNC || opcode === Opcode.FSYNCDIR || isBacklogged) await tree.sync();
      try {
        length = handler(request, body, this.#reply);
      } catch (error) {
        if (!isNoSpace(error)) throw error;
        // What was deleted becomes free with the sync.
        await tree.sync();
        length = handler(request, body, this.#reply);
      }
    } catch (error) {
      errno = this.#errnoOf(error);
    }
    trace?.(`${OPCODE_NAMES.get(opcode) ?? opcode} node ${node}: ${errno ? `errno ${errno}` : `${length ?? 0} bytes`}`);
    if (length === undefined) return;
    OutHeader.write(this.#message, 0, { length: OutHeader.size + length, error: -errno, unique });
    this.#send(this.#message.subarray(0, OutHeader.size + length));
  }

  #errnoOf(error: unknown): number {
    if (error instanceof Refusal) return error.errno;
    const name = error instanceof WimntfsError ? ERRNO_BY_CODE[error.code] : undefined;
    if (!name) this.#settings.onFault(error instanceof WimntfsError ? error.message : `internal error: ${error}`);
    return new Refusal(name ?? "EIO").errno;
  }

  #send(message: Buffer): void {
    try {
      writeSync(this.#settings.descriptor, message);
    } catch (error) {
      // The request was withdrawn, or the directory unmounted.
      if (systemCode(error) !== "ENOENT" && systemCode(error) !== "ENODEV") throw hostError("write /dev/fuse", error);
    }
  }
}

const notice = (kind: number, body: Buffer) =>
  Buffer.concat([OutHeader.encode({ length: OutHeader.size + body.length, error: kind }), body]);
