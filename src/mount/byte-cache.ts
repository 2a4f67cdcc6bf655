/** Keeps the blocks that were used last, up to a number of bytes. The newest stays even if it alone is more. */
export class ByteCache {
  readonly #budget: number;
  /** From the least recently used on. */
  readonly #blocks = new Map<string, Uint8Array>();
  #size = 0;

  constructor(budget: number) {
    this.#budget = budget;
  }

  get(key: string, load: () => Uint8Array): Uint8Array {
    const kept = this.#blocks.get(key);
    const block = kept ?? load();
    this.#blocks.delete(key);
    if (!kept) this.#size += cost(block);
    for (const [oldKey, old] of this.#size > this.#budget ? this.#blocks : []) {
      this.#blocks.delete(oldKey);
      this.#size -= cost(old);
      if (this.#size <= this.#budget) break;
    }
    this.#blocks.set(key, block);
    return block;
  }
}

/** So that millions of tiny blocks cannot outgrow the budget. */
const BOOKKEEPING = 256;

const cost = (block: Uint8Array) => block.length + BOOKKEEPING;
