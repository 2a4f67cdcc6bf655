// Loaded into a mount's server, this logs what it does to the files in the folder of RECORDED_TARGET.
// Each line of RECORDED_LOG is a step in the form of ../reliability/recorder.ts, with its bytes in base64.
const fs = require("node:fs");
const { dirname } = require("node:path");

const { RECORDED_TARGET: target, RECORDED_LOG: logPath } = process.env;
const folder = dirname(target);
const { openSync, closeSync, writeSync, ftruncateSync, fsync, renameSync } = fs;
const log = openSync(logPath, "a");
const paths = new Map();

function record(file, step) {
  if (file && (file === folder || dirname(file) === folder)) writeSync(log, `${JSON.stringify({ file, ...step })}\n`);
}

Object.assign(fs, {
  openSync(path, ...rest) {
    const descriptor = openSync(path, ...rest);
    paths.set(descriptor, String(path));
    return descriptor;
  },
  closeSync(descriptor) {
    paths.delete(descriptor);
    closeSync(descriptor);
  },
  writeSync(descriptor, ...rest) {
    const [bytes, offset, , position] = rest;
    const count = writeSync(descriptor, ...rest);
    if (position !== undefined)
      record(paths.get(descriptor), {
        position,
        bytes: Buffer.from(bytes.subarray(offset, offset + count)).toString("base64"),
      });
    return count;
  },
  ftruncateSync(descriptor, size) {
    ftruncateSync(descriptor, size);
    record(paths.get(descriptor), { size });
  },
  fsync(descriptor, done) {
    fsync(descriptor, (error) => {
      record(paths.get(descriptor), { isFlush: true });
      done(error);
    });
  },
  renameSync(from, to) {
    renameSync(from, to);
    if (to === target) record(folder, { renamed: from });
  },
});
