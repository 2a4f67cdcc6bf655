import { existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { loadVerbs, markdown } from "../../scripts/reference.ts";
import { CLI, run, wimntfs } from "../support/commands.ts";
import { needs, PROJECT } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { makeFolder } from "../wim/folders.ts";

const scratch = scratchFolder();
const read = (path) => readFileSync(join(PROJECT, path), "utf8");
const blocksOf = (path, language) =>
  [...read(path).matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\``, "gm"))].map(([, code]) => code);

/** A folder with the files that the examples name, in which the package and its command are installed. */
function playground() {
  const files = {
    "payload/Users/Ada/notes.txt": "notes",
    "payload/Windows/win.ini": "ini",
    "unattend.xml": "<unattend/>",
    "bin/.keep": "",
    "node_modules/.keep": "",
  };
  const cwd = makeFolder(scratch("playground"), files);
  symlinkSync(CLI, join(cwd, "bin/wimntfs"));
  symlinkSync(PROJECT, join(cwd, "node_modules/wimntfs"));
  symlinkSync(join(PROJECT, "node_modules/memfs"), join(cwd, "node_modules/memfs"));
  wimntfs("capture", join(cwd, "payload"), join(cwd, "install.wim"));
  wimntfs("mkntfs", "--size=32M", "--partition-table=mbr", "--from", join(cwd, "payload"), join(cwd, "laptop.img"));
  return { cwd, env: { ...process.env, PATH: `${join(cwd, "bin")}:${dirname(process.execPath)}:${process.env.PATH}` } };
}

test.each([
  ["README.md", "backup.wim"],
  ["docs/guide.md", "rescued/Users/Ada/notes.txt"],
])("the commands in %s run", (page, product) => {
  const lines = blocksOf(page, "sh").flatMap((code) =>
    code.split("\n").filter((line) => /^(\w+=\w+ )?wimntfs /.test(line)),
  );
  const place = playground();
  run("sh", ["-ec", lines.join("\n")], place);
  expect(existsSync(join(place.cwd, product))).toBe(true);
});

test("the examples in docs/library.md run", () => {
  const place = playground();
  for (const code of blocksOf("docs/library.md", "js")) {
    writeFileSync(join(place.cwd, "example.mjs"), code);
    run(process.execPath, ["example.mjs"], place);
  }
  expect(wimntfs("dir", join(place.cwd, "backup.wim"))).toContain("/Windows/win.ini");
});

test("docs/commands.md is what `npm run reference` writes", async () => {
  expect(read("docs/commands.md")).toBe(markdown(await loadVerbs()));
});

test("every page is in the README's table, and every link between pages leads somewhere", () => {
  const pages = readdirSync(join(PROJECT, "docs"))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`);
  for (const page of pages) expect(read("README.md")).toContain(`(${page})`);
  for (const page of ["README.md", ...pages]) {
    const targets = [...read(page).matchAll(/\]\(([\w./-]+)[#)]/g)].map(([, target]) =>
      join(PROJECT, dirname(page), target),
    );
    expect(targets.filter((target) => !existsSync(target))).toEqual([]);
  }
});

needs("man")("the man page renders without a warning", () => {
  const text = run("sh", ["-c", 'man --warnings -l "$0" 2>&1', join(PROJECT, "dist/wimntfs.1")], {
    env: { ...process.env, MANWIDTH: "200" },
  });
  expect(text).toMatch(/^WIMNTFS\(1\)[\s\S]*--solid-chunk-size SIZE/);
});

needs("bash")("the shell completes verbs and their flags", () => {
  const script = `source "$0"; COMP_WORDS=(wimntfs "$@"); COMP_CWORD=$#; _wimntfs; printf %s "\${COMPREPLY[*]}"`;
  const complete = (...words) => run("bash", ["-c", script, join(PROJECT, "dist/completion.bash"), ...words]);
  expect([complete("ex"), complete("apply", "--short")]).toEqual(["extract export", "--short-names"]);
});
