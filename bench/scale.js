// How jobs grow, and how they write: node bench/scale.js [--only PATTERN] [--rounds N] [--trees DIR]
import { closeSync, fstatSync, openSync, readSync, rmSync, writeFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import { apply } from "../dist/index.js";
import { compare, run } from "./measure.js";
import { MiB, made, OURS, options, PROJECT, side, tree } from "./workspace.js";

const rounds = Number(options.rounds);
const mebibytes = (bytes) => `${(bytes / MiB).toFixed(0)} MiB`;
const wimOf = (name, source, ...flags) => made(`${name}.wim`, (wim) => [[...OURS, "capture", source, wim, ...flags]]);
const applying = (name, wim, size, ...flags) =>
  side(name, (image) => [[...OURS, "apply", wim, image, "--size", size, ...flags]]);
const capturing = (name, volume, ...flags) => side(name, (wim) => [[...OURS, "capture", volume, wim, ...flags]]);

function printGrowth(title, sides) {
  const [small, large] = compare(sides, rounds);
  const figures = [small, large].map(({ seconds, memory }) => `${seconds.toFixed(1)} s in ${mebibytes(memory)}`);
  console.log(`${title}: ${(large.seconds / small.seconds).toFixed(1)} times as long (${figures.join(", then ")})`);
}

/** Applies two WIMs, and captures the results. */
function printBothWays(title, wims, size, applyFlags = []) {
  const applies = wims.map((wim, at) => applying(`volume-${at}`, wim, size, ...applyFlags));
  const captures = applies.map(({ output }, at) => capturing(`captured-${at}`, output, "--compress=XPRESS"));
  printGrowth(`apply, ${title}`, applies);
  printGrowth(`capture XPRESS, ${title}`, captures);
  for (const path of [...wims, ...[...applies, ...captures].map(({ output }) => output)]) rmSync(path);
}

function fileCount() {
  const wims = [tree("many"), tree("many", 1_000_000)].map((folder, at) =>
    wimOf(`files-${at}`, folder, "--compress=XPRESS"),
  );
  printBothWays("100,000 then 1,000,000 files", wims, "16G");
}

function directorySize() {
  const wims = [50_000, 500_000].map((count) => {
    const folder = made(`wide-${count}`, (path) => [["mkdir", path]]);
    for (let at = 0; at < count; at++) writeFileSync(join(folder, `Resource-File-${at}.manifest`), "");
    const wim = wimOf(`wide-${count}`, folder, "--compress=XPRESS");
    rmSync(folder, { recursive: true });
    return wim;
  });
  printBothWays("one directory of 50,000 then 500,000 names, with short names", wims, "4G", ["--short-names=generate"]);
}

function fileSize() {
  const wims = ["820M", "8200M"].map((size) => {
    const folder = made(`file-${size}`, (path) => [
      ["mkdir", path],
      ["sh", "-c", 'yes "a line of text" | head -c "$1" > "$0/file"', path, size],
    ]);
    const wim = wimOf(`file-${size}`, folder, "--compress=XPRESS");
    rmSync(folder, { recursive: true });
    return wim;
  });
  printBothWays("one file of 820 then 8,200 MiB", wims, "10G");
}

async function writePattern() {
  const descriptor = openSync(
    made("pattern.img", (image) => [[...OURS, "mkntfs", "-Q", "--size", "2G", image]]),
    "r+",
  );
  const writes = { count: 0, bytes: 0, rising: 0, end: 0 };
  await apply(wimOf("many", tree("many"), "--compress=XPRESS"), {
    size: fstatSync(descriptor).size,
    read: (into, position) => readSync(descriptor, into, 0, into.length, position),
    write(bytes, position) {
      writeSync(descriptor, bytes, 0, bytes.length, position);
      writes.count++;
      writes.bytes += bytes.length;
      writes.rising += position >= writes.end;
      writes.end = position + bytes.length;
    },
    flush() {},
  });
  closeSync(descriptor);
  const { count, bytes, rising } = writes;
  console.log(
    `apply many: ${count} writes of ${(bytes / count / 1024).toFixed(0)} KiB on average, ${((100 * rising) / count).toFixed(0)}% in rising order`,
  );
}

function serialShare() {
  const watched = [process.execPath, "--require", join(PROJECT, "bench/watch-workers.cjs"), ...OURS.slice(1)];
  for (const workload of ["pe", "many"]) {
    const wim = wimOf(`${workload}-lzx`, tree(workload));
    const [image, copy] = ["share.img", "share.wim"].map((name) => side(name, () => []).output);
    for (const [output, ...args] of [
      [image, "apply", wim, image, "--size=2G"],
      [copy, "capture", image, copy],
    ]) {
      const shares = Array.from({ length: rounds }, () => {
        rmSync(output, { force: true });
        return Number(run([...watched, ...args, "--quiet"]));
      });
      console.log(
        `${args[0]} LZX, ${workload}: ${Math.min(...shares).toFixed(0)}% of the time on the main thread alone`,
      );
    }
  }
}

for (const [name, section] of Object.entries({ serialShare, writePattern, fileSize, directorySize, fileCount })) {
  if (new RegExp(options.only).test(name)) await section();
}
