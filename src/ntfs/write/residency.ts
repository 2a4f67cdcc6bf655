/** Something that can live in a file record or in clusters, with the bytes of the record that it takes either way. */
export interface Evictable {
  inside: number;
  outside: number;
  evict(): void;
}

/**
 * Moves things out of a record, largest gain first, until the rest fits. If even moving all of them would
 * not do, the file needs more records anyway, and whatever fits in one stays resident there.
 * Returns the bytes that remain.
 */
export function chooseEvictions(fixed: number, candidates: Evictable[], capacity: number): number {
  let total = fixed;
  let least = fixed;
  for (const candidate of candidates) {
    if (candidate.inside > capacity) {
      candidate.evict();
      candidate.inside = candidate.outside;
    }
    total += candidate.inside;
    least += Math.min(candidate.inside, candidate.outside);
  }
  if (total <= capacity || least > capacity) return total;
  for (const { inside, outside, evict } of candidates.sort((a, b) => b.inside - b.outside - (a.inside - a.outside))) {
    if (total <= capacity) break;
    evict();
    total -= inside - outside;
  }
  return total;
}
