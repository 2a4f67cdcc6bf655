// node random-operations.js DIRECTORY SEED COUNT LARGEST_WRITE
// Changes a directory at random, and prints the outcome of each step. Two sound file systems print the same.
import { createHash } from "node:crypto";
import * as fs from "node:fs";

const [directory, seed, count, largest] = process.argv.slice(2);
fs.mkdirSync(directory, { recursive: true });
process.chdir(directory);

let state = Number(seed);
function below(limit) {
  state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
  return Math.floor((state / 2 ** 32) * limit);
}
const pick = (items) => items[below(items.length)];
const folder = () => pick(["", "", "d0/", "d1/", "d0/d1/", "d1/d0/"]);
const filePath = () => folder() + pick(["a", "b", "c.txt", "é ü", "long name ".repeat(12).trim(), `n${below(40)}`]);
const folderPath = () => folder() + pick(["d0", "d1"]);
const size = () => below(Math.min(largest, pick([1, 50, 900, 5000, 70_000, 150_000])));
const bytes = () => createHash("shake128", { outputLength: size() }).update(`${state}`).digest();
const hash = (data) => createHash("sha1").update(data).digest("hex");

/** Files that stay open while their names come and go. */
const held = [];

function withFile(path, flags, action) {
  const descriptor = fs.openSync(path, flags);
  try {
    return action(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}

function readAll(descriptor) {
  const data = Buffer.alloc(fs.fstatSync(descriptor).size);
  fs.readSync(descriptor, data, 0, data.length, 0);
  return hash(data);
}

const writeSomewhere = (descriptor, data = bytes()) => fs.writeSync(descriptor, data, 0, data.length, size());

const STEPS = {
  mkdir: () => fs.mkdirSync(folderPath()),
  rmdir: () => fs.rmdirSync(folderPath()),
  moveFolder: () => fs.renameSync(folderPath(), folderPath()),
  create: () => fs.writeFileSync(filePath(), bytes()),
  append: () => fs.appendFileSync(filePath(), bytes()),
  overwrite: () => withFile(filePath(), "r+", writeSomewhere),
  truncate: () => fs.truncateSync(filePath(), size()),
  read: () => withFile(filePath(), "r", readAll),
  rename: () => fs.renameSync(filePath(), filePath()),
  link: () => fs.linkSync(filePath(), filePath()),
  unlink: () => fs.unlinkSync(filePath()),
  symlink: () => fs.symlinkSync(`/no/such/${below(100)}`, `${folder()}link${below(3)}`),
  list: () => fs.readdirSync(`./${folder()}`).sort().join(),
  hold: () => held.push(fs.openSync(filePath(), "r+")),
  useHeld: () => held.length > 0 && [writeSomewhere(pick(held)), readAll(pick(held)), fs.fstatSync(pick(held)).nlink],
  release: () => held.length > 2 && fs.closeSync(held.shift()),
  sync: () => below(4) === 0 && withFile(".", "r", fs.fsyncSync),
};

for (let step = 0; step < Number(count); step++) {
  const name = pick([...Object.keys(STEPS), "create", "create", "mkdir"]);
  try {
    console.log(step, name, STEPS[name]());
  } catch (error) {
    console.log(step, name, error.code);
  }
}
