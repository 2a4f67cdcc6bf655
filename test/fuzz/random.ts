/** A small seeded generator (mulberry32), so that any input can be made again from its numbers. */
export class Random {
  #state = 0;

  constructor(...seeds) {
    for (const seed of seeds) this.#state = this.#next() ^ seed;
  }

  #next() {
    this.#state = (this.#state + 0x6d2b_79f5) | 0;
    let value = Math.imul(this.#state ^ (this.#state >>> 15), this.#state | 1);
    value ^= value + Math.imul(value ^ (value >>> 7), value | 61);
    return (value ^ (value >>> 14)) >>> 0;
  }

  below(limit) {
    return Math.floor((this.#next() / 2 ** 32) * limit);
  }

  oneIn(count) {
    return this.below(count) === 0;
  }

  pick(items) {
    return items[this.below(items.length)];
  }

  /** Acts once, and then again with even odds. */
  repeat(action) {
    do action();
    while (this.oneIn(2));
  }
}
