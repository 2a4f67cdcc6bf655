import { appendFileSync, readdirSync, rmSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { apply, capture } from "../../src/index.ts";
import { noise, prose } from "../images/tree.ts";
import { attempt, CLI, expectRefusal, tryWimntfs, wimntfs } from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { MiB, makeFolder } from "../wim/folders.ts";

const scratch = scratchFolder();
const large = makeFolder(scratch("large"), { large: prose(48 * MiB) });

/** Loaded before the command, this ends each worker as soon as it is given work. */
const KILLER = `import { Worker } from "node:worker_threads";
  const post = Worker.prototype.postMessage;
  Worker.prototype.postMessage = function (...args) { post.apply(this, args); this.terminate(); };`;

test.each([["--compress=LZX"], ["--solid"]])(
  "a worker that dies during a capture with %s ends the job with one line, and no file",
  (flag) => {
    const outputs = makeFolder(scratch("outputs"), {});
    const args = [
      "--import",
      `data:text/javascript,${encodeURIComponent(KILLER)}`,
      CLI,
      "capture",
      large,
      join(outputs, "x.wim"),
      flag,
      "--threads=2",
    ];
    expectRefusal(attempt(process.execPath, args), /a worker thread ended early/);
    expect(readdirSync(outputs)).toEqual([]);
  },
);

test.each([
  ["removed", (path) => rmSync(path)],
  ["cut short", (path) => truncateSync(path, 10)],
  ["extended", (path) => appendFileSync(path, "more")],
])("a file that is %s during a capture fails it by name", async (_, change) => {
  const [source, outputs] = [
    makeFolder(scratch("source"), { a: noise(3 * MiB), victim: noise(5000) }),
    makeFolder(scratch("outputs"), {}),
  ];
  const changes = [change];
  const onProgress = ({ phase }) => phase === "writing" && changes.pop()?.(join(source, "victim"));
  await expect(capture(source, join(outputs, "x.wim"), { onProgress, threads: 1 })).rejects.toThrow(/victim/);
  expect(readdirSync(outputs)).toEqual([]);
});

needs("flock")("while one job writes to an image, no other may write to it or replace it", async () => {
  const [wim, image] = [scratch("x.wim"), scratch("x.img")];
  wimntfs("capture", makeFolder(scratch("small"), { a: "a" }), wim);
  wimntfs("mkntfs", "-Q", "--size=8M", image);
  const rivals = [
    ["apply", wim, image],
    ["mkntfs", "-QF", image],
    ["mkntfs", "-F", "--size=8M", image],
  ];
  const results = [];
  await apply(wim, image, { onProgress: () => results.push(...rivals.splice(0).map((args) => tryWimntfs(...args))) });
  expect(results.length).toBe(3);
  for (const result of results) expectRefusal(result, /is locked/);
  expect(wimntfs("dir", image)).toBe("/\n/a\n");
});
