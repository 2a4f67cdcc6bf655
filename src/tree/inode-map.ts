import type { Inode } from "./tree.ts";

const PAGE_BITS = 9;
const IN_PAGE = (1 << PAGE_BITS) - 1;

/**
 * A map for every inode of a large tree. A `Map` scatters them, and misses the cache on each access; this keeps inodes
 * that were made together side by side.
 */
export class InodeMap<V> {
  /** Each page holds pairs of an inode and its value. */
  readonly #pages = new Map<number, (Inode | V | undefined)[]>();
  /** A copy of an inode has the same serial number, and may find its place taken. */
  readonly #displaced = new Map<Inode, V>();

  get(inode: Inode): V | undefined {
    const page = this.#pages.get(inode.serial >> PAGE_BITS);
    const at = 2 * (inode.serial & IN_PAGE);
    if (!page?.[at]) return undefined;
    return page[at] === inode ? (page[at + 1] as V) : this.#displaced.get(inode);
  }

  set(inode: Inode, value: V): void {
    let page = this.#pages.get(inode.serial >> PAGE_BITS);
    if (!page) {
      page = new Array(2 << PAGE_BITS).fill(undefined);
      this.#pages.set(inode.serial >> PAGE_BITS, page);
    }
    const at = 2 * (inode.serial & IN_PAGE);
    page[at] ??= inode;
    if (page[at] === inode) page[at + 1] = value;
    else this.#displaced.set(inode, value);
  }
}
