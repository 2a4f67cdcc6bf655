import { invalidArgument } from "../base/errors.ts";

/** One step of a parse: some bytes as they are, then a copy of earlier ones. */
export interface Match {
  /** The bytes between the previous match and this one. */
  unmatched: number;
  /** The bytes copied. It is 0 in a last entry that only counts the block's unmatched end. */
  length: number;
  /** How far back the copy starts. It may be less than `length`, which repeats a pattern. */
  distance: number;
}

/** Looks for repeats in a stream, one block after another. */
export interface MatchFinder {
  /** Matches that cover `block` exactly, in order. They may copy from earlier blocks. */
  findMatches(block: Uint8Array): Match[];
  /** Forgets the earlier blocks, to start a new stream. */
  reset(): void;
}

/** Turns blocks and their matches into some format. */
export interface Encoder {
  /** The coded block, which the caller may keep. Bytes after the last match count as unmatched. */
  encode(block: Uint8Array, matches: readonly Match[], isLast?: boolean): Uint8Array;
  /** Forgets the earlier blocks, to start a new stream. */
  reset(): void;
}

const isCount = (value: number) => Number.isInteger(value) && value >= 0;

/** Yields each match that copies something, with the position of the copy, having checked that it fits the block. */
export function* placeMatches(block: Uint8Array, matches: readonly Match[]) {
  let position = 0;
  for (const [index, { unmatched, length, distance }] of matches.entries()) {
    if (!isCount(unmatched) || !isCount(length) || (length > 0 && !(isCount(distance) && distance > 0))) {
      const fields = `unmatched ${unmatched}, length ${length} and distance ${distance}`;
      throw invalidArgument(`match ${index} has ${fields}; all must be whole numbers, and a distance is at least 1`);
    }
    const start = position + unmatched;
    position = start + length;
    if (position > block.length) {
      throw invalidArgument(`match ${index} ends at byte ${position}, but the block has only ${block.length}`);
    }
    if (length > 0) yield { index, start, length, distance };
  }
}
