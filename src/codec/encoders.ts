import { invalidArgument, unsupported } from "../base/errors.ts";
import { checkBlock, kernelFamily } from "./codecs.ts";
import { Kernel } from "./kernel.ts";
import { type Encoder, type Match, placeMatches } from "./matches.ts";

/** Sets the distance that each position copies from, or 0. A false match would silently code other data. */
function spreadMatches(block: Uint8Array, matches: readonly Match[], distances: Int32Array): void {
  distances.fill(0, 0, block.length);
  for (const { index, start, length, distance } of placeMatches(block, matches)) {
    if (distance > start) {
      const problem = `match ${index} at byte ${start} has distance ${distance}, which is before the block`;
      throw invalidArgument(`${problem}; this format's blocks stand alone, so wrap the finder in autoReset`);
    }
    for (let at = start; at < start + length; at++) {
      if (block[at] !== block[at - distance]) {
        throw invalidArgument(`match ${index} is false: byte ${at} differs from byte ${at - distance}`);
      }
      distances[at] = distance;
    }
  }
}

/**
 * Codes each block on its own, for `createDecompressor(codec, maxBlockSize)`. The result may be larger than the block.
 * Matches must be true and stay inside the block. What the format cannot express is split, or coded as literals.
 */
export function createEncoder(codec: "xpress" | "lzx", maxBlockSize: number): Encoder {
  if (codec !== "xpress" && codec !== "lzx") {
    throw unsupported(`only xpress and lzx take matches from outside, not ${codec}`);
  }
  const name = `${kernelFamily(codec, maxBlockSize)}-encode`;
  const kernel = new Kernel<{ GIVEN_DISTANCES: { value: number } }>(name, maxBlockSize);
  const distances = new Int32Array(kernel.memory, kernel.exports.GIVEN_DISTANCES.value, maxBlockSize);
  return {
    encode(block, matches) {
      checkBlock(block, maxBlockSize);
      spreadMatches(block, matches, distances);
      return block.length === 0 ? new Uint8Array(0) : kernel.runInPlace(block).slice();
    },
    reset() {},
  };
}

/** Shows a parse: unmatched bytes stay as they are, and each match becomes `<length,distance>`. */
export function createTextEncoder(): Encoder {
  return {
    encode(block, matches) {
      const parts: Uint8Array[] = [];
      let covered = 0;
      for (const { start, length, distance } of placeMatches(block, matches)) {
        parts.push(block.subarray(covered, start), Buffer.from(`<${length},${distance}>`));
        covered = start + length;
      }
      return Buffer.concat([...parts, block.subarray(covered)]);
    },
    reset() {},
  };
}
