import * as fs from "node:fs";
import { dirname } from "node:path";
import { noise } from "../images/tree.ts";

/** A disk writes this much whole or not at all. */
const ATOM = 4096;

/** An `fs` that logs what a job does to the files in the target's folder. A file is known by the path that it was opened under. */
export function recordingFs(target) {
  const log = [];
  const paths = new Map();
  const record = (descriptor, step) =>
    dirname(paths.get(descriptor)) === dirname(target) && log.push({ file: paths.get(descriptor), ...step });
  const recording = {
    ...fs,
    readSync: (...args) => fs.readSync(...args),
    openSync(path, ...rest) {
      const descriptor = fs.openSync(path, ...rest);
      paths.set(descriptor, path);
      return descriptor;
    },
    writeSync(descriptor, bytes, offset, length, position) {
      record(descriptor, { position, bytes: Buffer.from(bytes.subarray(offset, offset + length)) });
      return fs.writeSync(descriptor, bytes, offset, length, position);
    },
    ftruncateSync(descriptor, size) {
      record(descriptor, { size });
      fs.ftruncateSync(descriptor, size);
    },
    fsync(descriptor, done) {
      // Flushing the folder is what makes a rename durable.
      if (paths.get(descriptor) === dirname(target)) log.push({ file: dirname(target), isFlush: true });
      else record(descriptor, { isFlush: true });
      done(null);
    },
    renameSync(from, to) {
      if (to === target) log.push({ file: dirname(target), renamed: from });
      fs.renameSync(from, to);
    },
  };
  return { fs: recording, log };
}

/** The target after these steps, as a device. Undefined if there is no such file. */
function replay(steps, target, original) {
  const file = steps.findLast(({ renamed }) => renamed)?.renamed ?? target;
  if (file === target && !original) return undefined;
  const changes = [
    { position: 0, bytes: file === target ? original : Buffer.alloc(0) },
    ...steps.filter((step) => step.file === file && !step.isFlush),
  ];
  const size = changes.reduce((length, step) => step.size ?? Math.max(length, step.position + step.bytes.length), 0);
  function read(into, start) {
    into.fill(0);
    for (const { position, bytes, size: cut } of changes) {
      if (cut !== undefined) into.fill(0, Math.min(into.length, Math.max(0, cut - start)));
      else if (position < start + into.length && start < position + bytes.length) {
        into.set(
          bytes.subarray(Math.max(0, start - position), start + into.length - position),
          Math.max(0, position - start),
        );
      }
    }
  }
  return { size, read };
}

/** Of what no flush has covered yet, each step is lost, kept or, for a write, cut short. */
function scramble(steps, seed) {
  const dice = noise(2 * steps.length + 2, seed);
  return steps.flatMap((step, at) => {
    const isDurable = steps.some((later, laterAt) => laterAt > at && later.isFlush && later.file === step.file);
    const roll = isDurable ? 0 : dice[2 * at] % 5;
    if (roll < 2) return [step];
    if (roll < 4 || !step.bytes) return [];
    const end = Math.floor((step.position + (step.bytes.length * dice[2 * at + 1]) / 256) / ATOM) * ATOM;
    return end > step.position ? [{ ...step, bytes: step.bytes.subarray(0, end - step.position) }] : [];
  });
}

/** Every prefix of the log, and before each flush and at the end, `scrambles` states in which the disk took the steps in another order. */
export function* crashStates(log, target, original, scrambles) {
  for (let count = 0; count <= log.length; count++) {
    const steps = log.slice(0, count);
    const isEnd = count === log.length;
    if (!steps.at(-1)?.isFlush || isEnd) yield { device: replay(steps, target, original), isEnd, isReordered: false };
    for (let round = 0; (isEnd || log[count].isFlush) && round < scrambles; round++) {
      const kept = scramble(steps, `${count} ${round}`);
      const isReordered = kept.some((step, at) => step !== steps[at]);
      yield { device: replay(kept, target, original), isEnd, isReordered };
    }
  }
}
