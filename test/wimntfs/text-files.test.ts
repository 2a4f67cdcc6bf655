import { copyFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { makeFolder, ours, pathsIn, pathsInWim, succeeded } from "../host/folders.ts";
import { expectRefusal, wimlib } from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";

const scratch = scratchFolder();
const withWimlib = needs("wimlib-imagex");
const cwd = makeFolder(scratch(), { "tree/Größe 1/é": "1", "tree/keep/a.mp3": "2", "tree/b.mp3": "3" });
const options = { cwd, env: { ...process.env, LC_ALL: "C" } };

function image() {
  const wim = scratch("image.wim");
  wimlib("capture", join(cwd, "tree"), wim);
  return wim;
}

/** For each kind: a tidy file, an untidy one, the command that reads it into `out`, and the paths that result. */
const KINDS = {
  configuration: {
    tidy: "[ExclusionList]\n/Größe 1\n*.mp3\n[ExclusionException]\n/keep/a.mp3\n",
    untidy: `; note\n [ exclusionLIST ] ; why\n\n  "\\Größe 1"\t\n'*.mp3'\n# note\n[EXCLUSIONEXCEPTION]\n\\keep\\a.mp3 `,
    run: (file, out) => ours(["capture", "tree", out, "--config", file], options),
    list: pathsInWim,
    paths: ["/", "/keep", "/keep/a.mp3"],
  },
  "path list": {
    tidy: "/Größe 1/é\n/*.mp3\n",
    untidy: `# note\n\n  "\\Größe 1\\é"  \n; note\n\t*.mp3`,
    run: (file, out) => ours(["extract", image(), 1, `@${file}`, "--dest-dir", out], options),
    list: (out) => pathsIn(out).map((path) => Buffer.from(path, "latin1").toString()),
    paths: ["Größe 1", "Größe 1/é", "b.mp3"],
  },
  "source list": {
    tidy: 'tree/keep /\n"tree/Größe 1" /x/ö\n',
    untidy: `# note\n\n  tree\\keep\t\\  \n; note\n'tree\\Größe 1'   "x\\ö\\"`,
    run: (file, out) => ours(["capture", file, out, "--source-list"], options),
    list: pathsInWim,
    paths: ["/", "/a.mp3", "/x", "/x/ö", "/x/ö/é"],
  },
  "list of update commands": {
    tidy: 'delete --recursive "/Größe 1"\nadd tree/b.mp3 /ö\nrename /keep/a.mp3 /a\n',
    untidy: `# note\n\n  DELETE '\\Größe 1'  --recursive \n; note\n\tAdd tree\\b.mp3\t"ö"\nrename keep\\a.mp3   a`,
    run(_file, out, input) {
      copyFileSync(image(), out);
      return ours(["update", out], { ...options, input });
    },
    list: pathsInWim,
    paths: ["/", "/a", "/b.mp3", "/keep", "/ö"],
  },
};

const windows = (text) => text.replaceAll("\n", "\r\n");
const utf16 = (text) => Buffer.from(text, "utf16le");

const SAVINGS = [
  ["tidy UTF-8", ({ tidy }) => Buffer.from(tidy)],
  ["untidy UTF-8 with a BOM and CRLF", ({ untidy }) => Buffer.from(`\ufeff${windows(untidy)}`)],
  ["UTF-16LE with a BOM", ({ untidy }) => utf16(`\ufeff${windows(untidy)}`)],
  ["UTF-16BE without one", ({ tidy }) => utf16(tidy).swap16()],
];

describe.each(Object.entries(KINDS))("a %s", (_, kind) => {
  function use(bytes) {
    const [file, out] = [scratch("text"), scratch("out")];
    writeFileSync(file, bytes);
    return { out, ...kind.run(file, out, bytes) };
  }

  withWimlib.each(SAVINGS)("is read in %s", (_, save) => {
    const { out, stderr } = succeeded(use(save(kind)));
    expect(kind.list(out)).toEqual(kind.paths);
    expect(stderr).toBe("");
  });

  withWimlib("in a legacy code page is refused", () =>
    expectRefusal(use(Buffer.from(kind.tidy, "latin1")), /legacy code page.*line \d/),
  );

  withWimlib("that is empty gets a warning", () =>
    expect(succeeded(use(Buffer.alloc(0))).stderr).toMatch(/warning: .* no /),
  );
});

test("a source whose spaces are not quoted is refused, with its line", () => {
  const result = ours(["capture", "-", scratch(), "--source-list"], { cwd, input: "\ntree/Größe 1 /x\n" });
  expectRefusal(result, /standard input, line 2: .*quote a path/);
});
