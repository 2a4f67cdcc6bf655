import { createFsFromVolume, Volume } from "memfs";
import { MiB } from "../../src/base/units.ts";
import { WimntfsError } from "../../src/index.ts";

const MOST_BYTES = 8 * MiB;
const MOST_STEPS = 1000;

export const memoryFs = () => createFsFromVolume(new Volume());

/** A device over the bytes themselves, for jobs that must only read. */
export const readOnly = (bytes) => ({
  size: bytes.length,
  read: (into, position) => into.set(bytes.subarray(position, position + into.length)),
  write() {
    throw new TypeError("a job wrote to its source");
  },
  flush() {},
});

/** Options that abort a job once it does far more than the seeds need, as for a petabyte of hole. */
export function bounded(options = {}) {
  const controller = new AbortController();
  let steps = 0;
  function onProgress({ done }) {
    if (done > MOST_BYTES || ++steps > MOST_STEPS) controller.abort();
  }
  return { threads: 1, sourceDateEpoch: 1_700_000_000, signal: controller.signal, onProgress, ...options };
}

/** Throws unless the error is our own. One that merely wraps a mistake in the program does not count. */
export function requireRefusal(error) {
  const isMistake = error?.cause instanceof TypeError || error?.cause instanceof RangeError;
  if (!(error instanceof WimntfsError) || isMistake) throw error;
}

/** Runs every job, whatever the others made of the input, and then passes on the first refusal. */
export async function eachJob(...jobs) {
  const refusals = [];
  for (const job of jobs) {
    await job().catch((error) => {
      requireRefusal(error);
      refusals.push(error);
    });
  }
  if (refusals.length > 0) throw refusals[0];
}
