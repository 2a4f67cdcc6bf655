import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { attempt, wimlib, wimntfs } from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { appliedByUs, appliedByWimlib, infoValue, makeFolder, mixedFolder, prose, snapshot } from "./folders.ts";

const scratch = scratchFolder();
const first = mixedFolder(scratch("first"));
const second = makeFolder(scratch("second"), { "same.txt": prose(32_769, 2), "new.txt": prose(90_000, 9) });
const renamed = snapshot(second).map((line) => line.replace(/^new/, "moved"));

const capturing = (...flags) => ({ steps: (wim) => [["capture", first, wim, ...flags]], images: [first] });
const exporting = (from, to) => ({
  steps: (wim) => [
    ["capture", first, `${wim}.from`, ...from],
    ["export", `${wim}.from`, 1, wim, ...to],
  ],
  images: [first],
});
const twoImages = (wim, ...flags) => [
  ["capture", first, wim, "one", ...flags],
  ["append", second, wim, "two"],
];
const changing = (verb, args, images, ...flags) => ({
  steps: (wim) => [...twoImages(wim, ...flags), [verb, wim, ...args]],
  images,
});
const splitting = (...flags) => ({
  steps: (wim) => [...twoImages(`${wim}.whole`, ...flags), ["split", `${wim}.whole`, wim, 0.5, "--include-integrity"]],
  images: [first, second],
  refs: (wim) => [`--ref=${wim.replace(/\.wim$/, "*.wim")}`],
});

/** Each case is a list of command lines that either tool can run, and the trees that the result must hold. */
const CASES = {
  "no compression": capturing("--compress=none"),
  XPRESS: capturing("--compress=fast", "--check", "--boot"),
  "XPRESS in 64 KiB chunks": capturing("--compress=XPRESS:20", "--chunk-size=64K"),
  WIMBoot: capturing("--wimboot"),
  LZX: capturing(),
  "LZX in 2 MiB chunks": capturing("--compress=LZX:20", "--chunk-size=2M"),
  LZMS: capturing("--compress=recovery"),
  "LZMS in 4 MiB chunks": capturing("--compress=LZMS:20", "--chunk-size=4M"),
  solid: capturing("--solid"),
  "solid in 1 MiB chunks": capturing("--solid", "--solid-chunk-size=1M"),
  "solid LZX": capturing("--solid", "--solid-compress=LZX"),
  pipable: capturing("--pipable"),
  "pipable without compression": capturing("--pipable", "--compress=none", "--check"),
  append: { steps: twoImages, images: [first, second] },
  "append to a solid WIM": { steps: (wim) => twoImages(wim, "--solid"), images: [first, second] },
  "append to a pipable WIM": { steps: (wim) => twoImages(wim, "--pipable"), images: [first, second] },
  "append solid data to an ordinary WIM": {
    steps: (wim) => [
      ["capture", first, wim],
      ["append", second, wim, "--solid"],
    ],
    images: [first, second],
  },
  "a delta": {
    steps: (wim) => [
      ["capture", first, `${wim}.base`],
      ["capture", second, wim, `--delta-from=${wim}.base`],
    ],
    images: [second],
    refs: (wim) => [`--ref=${wim}.base`],
  },
  "export, copied raw": exporting([], []),
  "export from LZX to XPRESS": exporting([], ["--compress=XPRESS"]),
  "export from WIM to ESD": exporting([], ["--solid"]),
  "export from ESD to WIM": exporting(["--solid"], ["--compress=LZX"]),
  "export from ESD to ESD": exporting(["--solid"], []),
  "export to a pipable WIM": exporting([], ["--pipable"]),
  "export from a pipable WIM": exporting(["--pipable"], ["--not-pipable"]),
  "export all into an existing WIM": {
    steps: (wim) => [
      ...twoImages(`${wim}.from`),
      ["capture", second, wim, "own"],
      ["export", `${wim}.from`, "all", wim],
    ],
    images: [second, first, second],
  },
  delete: changing("delete", ["one"], [second]),
  "delete from a solid WIM": changing("delete", [2], [first], "--solid"),
  "soft delete": changing("delete", [1, "--soft"], [second]),
  "delete with compaction in place": changing("delete", [1, "--unsafe-compact"], [second], "--check"),
  optimize: changing("optimize", [], [first, second]),
  "optimize to solid": changing("optimize", ["--solid", "--compress=LZMS", "--chunk-size=128K"], [first, second]),
  "optimize a solid WIM in place": changing("optimize", ["--unsafe-compact"], [first, second], "--solid"),
  update: changing("update", [2, "--command=rename new.txt moved.txt"], [first, renamed]),
  "update of a solid WIM": changing(
    "update",
    [2, "--command=rename new.txt moved.txt", "--rebuild"],
    [first, renamed],
    "--solid",
  ),
  "renaming an image": changing("info", [1, "uno", "the first", "--boot"], [first, second]),
  split: splitting(),
  "split, pipable": splitting("--pipable"),
  join: {
    steps: (wim) => [
      ...twoImages(`${wim}.whole`),
      ["split", `${wim}.whole`, `${wim}.swm`, 2],
      ["join", wim, `${wim}3.swm`, `${wim}.swm`, `${wim}2.swm`],
    ],
    images: [first, second],
  },
};

function make(tool, { steps }) {
  const folder = scratch("case");
  mkdirSync(folder);
  const wim = join(folder, "x.wim");
  for (const step of steps(wim)) tool(...step);
  return wim;
}

const LABELS = ["Version", "Image Count", "Compression", "Chunk Size", "Boot Index", "Attributes"];
const blobCount = (wim) => wimlib("info", wim, "--blobs").match(/^Hash/gm).length;
const readsWith7Zip = (wim) => attempt("7zz", ["t", wim]).status === 0;

needs("wimlib-imagex", "7zz").each(Object.entries(CASES))(
  "%s: wimlib and we each read what the other wrote",
  (_, testCase) => {
    const [ours, theirs] = [make(wimntfs, testCase), make(wimlib, testCase)];
    const refs = testCase.refs ?? (() => []);
    wimlib("verify", ours, ...refs(ours));
    wimntfs("verify", theirs, ...refs(theirs));
    for (const [at, image] of testCase.images.entries()) {
      const expected = Array.isArray(image) ? image : snapshot(image);
      expect(appliedByWimlib(scratch, ours, at + 1, ...refs(ours))).toEqual(expected);
      expect(appliedByUs(scratch, theirs, at + 1, ...refs(theirs))).toEqual(expected);
    }
    expect(LABELS.map((label) => infoValue(ours, label))).toEqual(LABELS.map((label) => infoValue(theirs, label)));
    if (readsWith7Zip(theirs)) expect(readsWith7Zip(ours)).toBe(true);
    // Equal data that was stored twice would show here.
    if (!testCase.refs) expect(blobCount(ours)).toBe(blobCount(theirs));
  },
);
