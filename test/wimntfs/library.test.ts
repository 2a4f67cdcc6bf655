import * as nodeFs from "node:fs";
import { readdirSync } from "node:fs";
import { createFsFromVolume, Volume } from "memfs";
import {
  append,
  apply,
  capture,
  diff,
  dir,
  exportImage,
  info,
  MemoryDevice,
  mkntfs,
  setInfo,
  verify,
  WimntfsError,
} from "../../src/index.ts";
import { directory, file, noise, prose, writeVolume } from "../images/tree.ts";
import { run } from "../support/commands.ts";
import { PROJECT } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { MiB, makeFolder } from "../wim/folders.ts";

const scratch = scratchFolder();
const TREE = { Docs: directory({ "a.txt": file(prose(70_000), { streams: { note: "hello" } }) }), b: file("b") };

async function filledDevice() {
  const device = new MemoryDevice(16 * MiB);
  await mkntfs(device, { quick: true, label: "Memory" });
  await writeVolume(TREE, device);
  return device;
}

test("a whole job runs in memory, on devices and memfs", async () => {
  const fs = createFsFromVolume(new Volume());
  const source = await filledDevice();
  expect(await capture(source, "/backup.wim", { fs, name: "First" })).toMatchObject({
    files: 2,
    directories: 1,
    bytes: 70_006,
    losses: [],
  });
  await append(source, "/backup.wim", { fs, name: "Second" });
  await setInfo("/backup.wim", { fs, image: "Second", description: "again" });
  await exportImage("/backup.wim", "/second.esd", { fs, image: 2, solid: true });
  await apply("/second.esd", "/restored.img", { fs, size: 16 * MiB });

  expect((await diff(source, "/restored.img", { fs })).differences).toEqual([]);
  expect(fs.readdirSync("/").sort()).toEqual(["backup.wim", "restored.img", "second.esd"]);
  const copy = new MemoryDevice(fs.readFileSync("/second.esd"));
  expect(await info(copy)).toMatchObject({
    kind: "wim",
    compression: "lzms",
    images: [{ name: "Second", description: "again" }],
  });
  expect((await dir(copy)).map(({ path }) => path)).toEqual(["/", "/b", "/Docs", "/Docs/a.txt"]);
  expect(await verify(copy)).toMatchObject({ images: 1, blobs: 3 });
});

test("progress rises to its total and ends with the flush, and each file is reported done once", async () => {
  const [steps, done] = [[], []];
  await capture(await filledDevice(), scratch("x.wim"), {
    onProgress: (step) => steps.push(step),
    onFileDone: (path) => done.push(path),
  });
  expect([...new Set(steps.map(({ phase }) => phase))]).toEqual(["scanning", "writing", "flushing"]);
  expect(steps).toContainEqual({ phase: "writing", done: 70_006, total: 70_006 });
  expect(done.sort()).toEqual(["/Docs/a.txt", "/b"]);
});

test("an aborted job fails with its code, and leaves no file, descriptor or thread", async () => {
  const [source, outputs] = [
    makeFolder(scratch("tree"), { large: prose(24 * MiB) }),
    makeFolder(scratch("outputs"), {}),
  ];
  const countOpen = () => readdirSync("/dev/fd").length;
  const before = countOpen();
  const controller = new AbortController();
  const onProgress = ({ phase, done }) => phase === "writing" && done > 8 * MiB && controller.abort();
  const failure = await capture(source, `${outputs}/x.wim`, {
    signal: controller.signal,
    onProgress,
    threads: 3,
  }).catch((error) => error);
  expect(failure).toBeInstanceOf(WimntfsError);
  expect([failure.code, readdirSync(outputs), countOpen()]).toEqual(["ABORTED", [], before]);
});

test.each([
  ["NOT_FOUND", () => info(scratch("absent"))],
  ["WRONG_FORMAT", () => verify(new MemoryDevice(MiB))],
  ["NO_SPACE", () => mkntfs(new MemoryDevice(1000))],
  ["INVALID_ARGUMENT", () => mkntfs(new MemoryDevice(MiB), { clusterSize: 1000 })],
  ["INVALID_ARGUMENT", () => info(undefined)],
])("a failure has the code %s", async (code, job) => {
  await expect(job()).rejects.toMatchObject({ name: "WimntfsError", code });
});

test("the built package gives both entry points, with one error class, to import and to require", () => {
  const script = `const main = await import("wimntfs"), codec = await import("wimntfs/codec");
    const required = (await import("node:module")).createRequire(process.cwd() + "/")("wimntfs");
    console.log(typeof main.capture, typeof codec.createCompressor, main.WimntfsError === codec.WimntfsError, required.apply === main.apply);`;
  expect(run(process.execPath, ["--input-type=module", "-e", script], { cwd: PROJECT })).toBe(
    "function function true true\n",
  );
});

test("an abort stops the second reading of a large file that did not shrink", async () => {
  const [folder, controller] = [makeFolder(scratch("tree"), { a: noise(7 * MiB) }), new AbortController()];
  const starts = [];
  function readSync(...args) {
    if (args[4] === 0 && starts.length > 0) controller.abort();
    starts.push(args[4] / MiB);
    return nodeFs.readSync(...args);
  }
  const options = { fs: { ...nodeFs, readSync }, signal: controller.signal, compression: "xpress" };
  await expect(capture(folder, scratch("x.wim"), options)).rejects.toMatchObject({ code: "ABORTED" });
  expect(starts).toEqual([0, 2, 4, 6, 0]);
});
