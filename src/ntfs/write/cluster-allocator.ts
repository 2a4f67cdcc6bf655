import { appendRun, clusterCount, type Lcn, type Run } from "../layout/runs.ts";

/** The smallest gap of each class. */
const SIZE_CLASSES = Array.from({ length: 31 }, (_, power) => 1 << power);
const sizeClass = (count: number) => 31 - Math.clz32(Math.min(count, SIZE_CLASSES.at(-1) as number));

/** A free run that is used up from its front. */
interface Gap {
  readonly first: number;
  next: number;
  end: number;
}

/**
 * Hands out free clusters in rising order, in one run where any gap is large enough.
 * The MFT zone goes to other files only when the rest is full.
 */
export class ClusterAllocator {
  readonly initiallyFree: number;
  /** Clusters that were asked for beyond the free ones. Planning goes on, to learn how many. */
  shortfall = 0;
  /** Clusters that are free, but that the plan is known to need later. */
  promised = 0;
  /** Still in use until the job switches over, so never handed out again. */
  readonly released: Run[] = [];
  readonly #gaps: Gap[] = [];
  readonly #zone: Gap;
  #freeOutsideZone: number;
  /** For each power of two, no earlier gap is that large. Gaps only shrink, so these only advance. */
  readonly #cursors = SIZE_CLASSES.map(() => 0);
  #smallestMiss = Number.POSITIVE_INFINITY;
  #lastUsed: Gap | undefined;

  /** `zone` is empty, or is the start of one of the free runs. */
  constructor(free: readonly Run[], zone: Run) {
    this.#zone = { first: zone.lcn, next: zone.lcn, end: zone.lcn + zone.length };
    for (const { lcn, length } of free) {
      const first = lcn === zone.lcn ? this.#zone.end : lcn;
      this.#gaps.push({ first, next: first, end: lcn + length });
    }
    this.initiallyFree = clusterCount(free);
    this.#freeOutsideZone = this.initiallyFree - zone.length;
  }

  get free(): number {
    return this.#freeOutsideZone + this.#zone.end - this.#zone.next;
  }

  /** For a stream that comes in pieces: right after the last clusters that were handed out, if there is room. */
  allocateNext(count: number): Run[] {
    const gap = this.#lastUsed;
    return count > 0 && gap && gap.end - gap.next >= count ? [this.#take(gap, count)] : this.allocate(count);
  }

  allocate(count: number): Run[] {
    if (count === 0) return [];
    if (count > this.#freeOutsideZone) this.#shrinkZone(count);
    const fitting = this.#firstFit(count);
    if (fitting) return [this.#take(fitting, count)];
    const runs: Run[] = [];
    let missing = count;
    for (let size = sizeClass(count); size >= 0 && missing > 0; ) {
      const gap = this.#gaps[this.#advance(size)];
      if (gap) runs.push(this.#take(gap, Math.min(missing, gap.end - gap.next)));
      else size--;
      if (gap) missing -= (runs.at(-1) as Run).length;
    }
    const merged: Run[] = [];
    for (const run of runs.sort((a, b) => a.lcn - b.lcn)) appendRun(merged, run);
    if (missing > 0) merged.push({ lcn: 0 as Lcn, length: missing });
    this.shortfall += missing;
    return merged;
  }

  /** Clusters for $MFT: from its zone, then from right after it, then from anywhere. */
  allocateForMft(count: number): Run[] {
    const zone = this.#zone;
    const runs: Run[] = [];
    appendRun(runs, { lcn: zone.next as Lcn, length: Math.min(count, zone.end - zone.next) });
    zone.next += clusterCount(runs);
    const missing = count - clusterCount(runs);
    const adjacent = missing > 0 && this.#gaps.find(({ next, end }) => next === zone.end && end - next >= missing);
    for (const run of adjacent ? [this.#take(adjacent, missing)] : this.allocate(missing)) appendRun(runs, run);
    return runs;
  }

  release(runs: readonly Run[]): void {
    for (const run of runs) if (run.lcn >= 0) this.released.push(run);
  }

  /** Everything handed out so far. */
  taken(): Run[] {
    const used = [this.#zone, ...this.#gaps].filter(({ first, next }) => next > first);
    return used.map(({ first, next }) => ({ lcn: first as Lcn, length: next - first }));
  }

  /** What is free once the plan is carried out, in rising order. */
  freeAfterwards(): Run[] {
    const left = [this.#zone, ...this.#gaps].map(({ next, end }) => ({ lcn: next as Lcn, length: end - next }));
    const free: Run[] = [];
    let end = 0;
    for (const { lcn, length } of [...left, ...this.released].sort((a, b) => a.lcn - b.lcn)) {
      // On a damaged volume, two files may have claimed the same clusters.
      const start = Math.max(lcn, end);
      if (start < lcn + length) appendRun(free, { lcn: start as Lcn, length: lcn + length - start });
      if (length > 0) end = Math.max(end, lcn + length);
    }
    return free;
  }

  /** Gives up half of the zone, as Windows does, or as much as one request needs. */
  #shrinkZone(count: number): void {
    const zone = this.#zone;
    const length = Math.min(zone.end - zone.next, Math.max(count, Math.ceil((zone.end - zone.next) / 2)));
    if (length === 0) return;
    this.#gaps.push({ first: zone.end - length, next: zone.end - length, end: zone.end });
    zone.end -= length;
    this.#freeOutsideZone += length;
    this.#smallestMiss = Number.POSITIVE_INFINITY;
  }

  #advance(size: number): number {
    let at = this.#cursors[size] as number;
    const smallest = SIZE_CLASSES[size] as number;
    for (let gap = this.#gaps[at]; gap && gap.end - gap.next < smallest; ) gap = this.#gaps[++at];
    this.#cursors[size] = at;
    return at;
  }

  #firstFit(count: number): Gap | undefined {
    if (count >= this.#smallestMiss) return undefined;
    for (let at = this.#advance(sizeClass(count)); at < this.#gaps.length; at++) {
      const gap = this.#gaps[at] as Gap;
      if (gap.end - gap.next >= count) return gap;
    }
    this.#smallestMiss = count;
    return undefined;
  }

  #take(gap: Gap, length: number): Run {
    gap.next += length;
    this.#lastUsed = gap;
    this.#freeOutsideZone -= length;
    return { lcn: (gap.next - length) as Lcn, length };
  }
}
