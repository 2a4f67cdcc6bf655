import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { info, setInfo } from "../../src/index.ts";
import { directory, file, symlink, writeVolume } from "../images/tree.ts";
import { attempt, CLI, run, wimlib } from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { craftWim } from "../wim/raw.ts";

const scratch = scratchFolder();

/** An escape, a bell, a return and the one-byte form of an escape, each before a mark that shows where it went. */
const CONTROLS = "\x1b@@\x07@@\r@@\x9b@@";

const onTerminal = (...args) =>
  attempt("script", ["-qec", [process.execPath, CLI, ...args].map((arg) => `'${arg}'`).join(" "), "/dev/null"]).stdout;

needs("script", "sgdisk")("no verb gives a terminal the control characters of a name, label or property", async () => {
  const [volume, disk, wim, other] = ["a.img", "disk.img", "a.wim", "other.wim"].map(scratch);
  const children = {
    [`d${CONTROLS}`]: directory({ f: file("", { streams: { [CONTROLS]: "s" } }) }),
    to: symlink(CONTROLS),
  };
  await writeVolume(children, volume, { size: 3 * 2 ** 20, label: CONTROLS });
  await writeVolume({}, disk, { size: 5 * 2 ** 20, label: CONTROLS, partitionTable: "gpt" });
  run("sgdisk", [`--change-name=1:${CONTROLS}`, disk]);
  const xml = "<WIM><IMAGE INDEX='1'><NAME>&#13;@@\x9b@@</NAME><DESCRIPTION>\x9b@@</DESCRIPTION></IMAGE></WIM>";
  writeFileSync(wim, craftWim([{ name: CONTROLS }], xml));
  writeFileSync(other, craftWim([]));
  for (const args of [
    ...[volume, disk, wim].flatMap((source) => [
      ["info", source],
      ["info", source, "--json"],
    ]),
    ["info", wim, "--xml"],
    ["dir", volume, "--detailed"],
    ["check", volume],
    ["diff", wim, other],
    ["dir", wim, "no such image"],
    ["apply", wim, scratch("applied.img"), "--size=3M"],
  ]) {
    const before = [...onTerminal(...args).matchAll(/(.)@@/gs)].map(([, character]) => character).join("");
    expect([args, before]).toEqual([args, expect.stringMatching(/^\P{Cc}+$/u)]);
  }
});

needs("wimlib-imagex")("markup in a name or a property stays text, for wimlib too", async () => {
  const wim = scratch("a.wim");
  const markup = `]]></NAME></IMAGE><IMAGE INDEX="2"><!--&e;'`;
  writeFileSync(wim, craftWim([]));
  await setInfo(wim, { name: markup, properties: { "WINDOWS/EDITIONID": markup } });
  expect((await info(wim)).images).toMatchObject([{ name: markup }]);
  expect(wimlib("info", wim).split(markup).length).toBe(3);
  await expect(setInfo(wim, { properties: { "A></A><B": "x" } })).rejects.toThrow(/not a path of XML elements/);
  await expect(setInfo(wim, { name: "\x1b" })).rejects.toThrow(/XML cannot hold/);
});

test("paths that a shell or a helper would interpret are only names", () => {
  const folder = scratch("folder");
  const name = "-x; touch marker $(touch marker) `touch marker` '\"";
  mkdirSync(join(folder, "source"), { recursive: true });
  run("mkfifo", ["--", join(folder, "source", name)]);
  const inFolder = (...args) => run(process.execPath, [CLI, ...args], { cwd: folder });
  inFolder("capture", "--unix-data", "--", "source", `${name}.wim`);
  inFolder("append", "--unix-data", "--", "source", `${name}.wim`, "second");
  inFolder("apply", "--unix-data", "--", `${name}.wim`, "2", name);
  expect(readdirSync(folder, { recursive: true }).sort()).toEqual(
    [name, `${name}.wim`, join(name, name), "source", join("source", name)].sort(),
  );
});
