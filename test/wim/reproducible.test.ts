import { readFileSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { attempt, CLI, expectRefusal, fileHash, run } from "../support/commands.ts";
import { scratchFolder } from "../support/scratch.ts";
import { MiB, makeFolder, mixedFolder, prose } from "./folders.ts";

const scratch = scratchFolder();
const env = { ...process.env, SOURCE_DATE_EPOCH: "1700000000" };
const reproducibly = (...args) => run(process.execPath, [CLI, ...args], { env });
const guidOf = (wim) => readFileSync(wim).toString("hex", 24, 40);

/** Each tree is made anew, with other times and inode numbers. It is large enough for workers to take part. */
function tree(order) {
  const files = Array.from({ length: 40 }, (_, at) => [`many/${at}.txt`, prose(MiB / 4 + (at % 30), at % 30)]);
  return makeFolder(mixedFolder(scratch("tree")), Object.fromEntries(order > 1 ? files.reverse() : files));
}
const trees = { 1: tree(1), 4: tree(4) };

test.each([
  ["--compress=XPRESS"],
  ["--compress=LZX:20 --check"],
  ["--pipable --compress=XPRESS"],
  ["--solid --solid-compress=LZMS:20 --solid-chunk-size=2M"],
])("with %s, the bytes depend on neither the clock, the host's order nor the threads", (flags) => {
  const [one, four] = [1, 4].map((threads) => {
    const [wim, part] = [scratch("x.wim"), scratch("x.swm")];
    reproducibly("capture", trees[threads], wim, "name", `--threads=${threads}`, ...flags.split(" "));
    reproducibly("append", join(trees[threads], "a"), wim, `--threads=${threads}`);
    return [wim, ...reproducibly("split", wim, part, 3, `--threads=${threads}`).match(/(?<=^Wrote ).*/gm)].map(
      fileHash,
    );
  });
  expect(four).toEqual(one);
});

test("the GUID follows the input and the seed", () => {
  const folder = makeFolder(scratch("small"), { a: "a" });
  const guid = (...flags) => {
    const wim = scratch("x.wim");
    reproducibly("capture", folder, wim, ...flags);
    return guidOf(wim);
  };
  const guids = [guid(), guid("--seed=x"), guid("--seed=y")];
  utimesSync(join(folder, "a"), 5, 5);
  expect(new Set([...guids, guid()]).size).toBe(4);
});

test("a seed without SOURCE_DATE_EPOCH, or an epoch that is no number, is refused", () => {
  const capture = (epoch, ...flags) =>
    attempt(process.execPath, [CLI, "capture", trees[1], scratch("x.wim"), ...flags], {
      env: { ...env, SOURCE_DATE_EPOCH: epoch },
    });
  expectRefusal(capture("", "--seed=x"), /needs SOURCE_DATE_EPOCH/, 2);
  expectRefusal(capture("yesterday"), /number of seconds/, 2);
});
