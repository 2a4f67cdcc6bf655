import { existsSync, readFileSync, readlinkSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import {
  IGNORE_CASE,
  makeFolder,
  ours,
  pathsIn,
  pathsInWim,
  shell,
  succeeded,
  survey,
  theirs,
} from "../host/folders.ts";
import { sampleWim } from "../images/samples.ts";
import { noise, prose } from "../images/tree.ts";
import { expectRefusal, expectSound, fileHash, tryWimntfs, wimlib, wimntfs } from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";

const scratch = scratchFolder();
const withWimlib = needs("wimlib-imagex");
const MiB = 2 ** 20;

function richFolder() {
  const folder = makeFolder(scratch("rich"), {
    "docs/a.txt": "a",
    "docs/same.txt": "a",
    "docs/Größe 日本 😀": prose(70_000),
    "docs/empty": "",
    "void/": "",
    big: noise(9 * MiB + 1),
  });
  shell(
    `ln docs/a.txt linked; ln -s docs relative; ln -s "$PWD/docs/a.txt" inside; ln -s "$PWD" top
     ln -s /nowhere/else outside; ln -s 'back\\slash' odd; echo lone > "$(printf 'lone\\355\\240\\200')"
     truncate -s 5M sparse; echo middle | dd of=sparse bs=1M seek=3 conv=notrunc 2>/dev/null
     find . -exec touch -h -d '2020-02-03 04:05:06.123456' {} +; touch -d '1960-01-01 00:00:00.25' docs/empty`,
    folder,
  );
  return folder;
}

/** wimlib's view of every entry. Reading changes access times, and where data lies is each writer's choice. */
const details = (wim) =>
  succeeded(theirs(["dir", wim, 1, "--detailed"]))
    .stdout.split("\n")
    .filter((line) => /^(Full Path|Attributes|Creation|Last Write|Reparse Tag|Link Count|UNIX Data|Hash)/.test(line))
    .filter((line) => !/= 0x0{40}$/.test(line))
    // wimlib gives a special file no attributes at all, where Windows would say "normal".
    .map((line) => line.replace(/= 0x00000000$/, "= 0x00000080"));

function bothWays(folder, captureFlags, applyFlags) {
  const [ourWim, theirWim, fromOurs, fromTheirs] = ["ours.wim", "theirs.wim", "a", "b"].map(scratch);
  wimntfs("capture", folder, ourWim, "--compress=fast", ...captureFlags);
  wimlib("capture", folder, theirWim, "--compress=fast", ...captureFlags);
  expect(details(ourWim)).toEqual(details(theirWim));
  wimlib("apply", ourWim, fromOurs, ...applyFlags);
  wimntfs("apply", theirWim, fromTheirs, ...applyFlags);
  return [fromOurs, fromTheirs];
}

describe("a directory goes through a WIM, written by us and read by wimlib or the reverse", () => {
  withWimlib("with its data, hard links, links, times and holes", () => {
    const folder = richFolder();
    for (const copy of bothWays(folder, [], [])) {
      expect(survey(copy, "%T@")).toEqual(survey(folder, "%T@"));
      expect(statSync(join(copy, "sparse")).blocks * 512).toBeLessThan(MiB);
      expect(readlinkSync(join(copy, "inside"))).toBe(join(copy, "docs/a.txt"));
    }
  });

  withWimlib("with links as they are, for --norpfix on either side", () => {
    const folder = makeFolder(scratch(), { file: "x" });
    symlinkSync(join(folder, "file"), join(folder, "link"));
    for (const copy of bothWays(folder, ["--norpfix"], []))
      expect(readlinkSync(join(copy, "link"))).toBe(join(folder, "file"));
    for (const copy of bothWays(folder, [], ["--norpfix"])) expect(readlinkSync(join(copy, "link"))).toBe("/file");
  });

  withWimlib("with what links point to, for --dereference", () => {
    const folder = makeFolder(scratch(), { "real/file": "x" });
    shell("ln -s real folder-link; ln -s real/file file-link", folder);
    const [first, second] = bothWays(folder, ["--dereference"], []);
    expect(survey(first)).toEqual(survey(second));
    expect(survey(second)).toContain("folder-link/file f 3  ");
  });

  needs(
    "wimlib-imagex",
    "root",
    "getfattr",
  )("with owners, modes, devices, pipes and xattrs, for --unix-data", () => {
    const folder = makeFolder(scratch(), { "locked/program": "x", plain: "y" });
    shell(
      `mknod disk b 259 70000; mknod null c 1 3; mkfifo pipe; ln pipe pipe2; ln -s plain link; chown -h 12:34 link locked locked/*
       setfattr -n user.größe -v 0x00ff plain; setfattr -n user.empty locked; chmod 4755 locked/program; chmod 1500 locked`,
      folder,
    );
    const unixView = (at) => [
      survey(at, "%U %G %m"),
      shell("stat -c '%t %T' disk null; getfattr -d -e hex plain locked", at),
    ];
    for (const copy of bothWays(folder, ["--unix-data"], ["--unix-data"]))
      expect(unixView(copy)).toEqual(unixView(folder));
  });
});

describe("capturing a directory", () => {
  test("gives the same bytes for SOURCE_DATE_EPOCH, whatever the order and time of its making", () => {
    const files = Object.entries({ b: "1", "c/d": "2", a: prose(5000), "c/a": "3" });
    const env = { ...process.env, SOURCE_DATE_EPOCH: "1500000000" };
    const hashes = [files, files.toReversed()].map((list) => {
      const wim = scratch("same.wim");
      succeeded(ours(["capture", makeFolder(scratch(), Object.fromEntries(list)), wim, "name"], { env }));
      return fileHash(wim);
    });
    expect(hashes[0]).toBe(hashes[1]);
  });

  test("reports a pipe as lost, and --strict refuses it", () => {
    const folder = makeFolder(scratch());
    shell("mkfifo pipe", folder);
    expect(succeeded(ours(["capture", folder, scratch()])).stderr).toMatch(/special-file, 1.*: \/pipe/);
    expectRefusal(tryWimntfs("capture", folder, scratch(), "--strict"), /nothing was written.*\/pipe/);
  });

  test.each([
    ["a name that is not UTF-8", `touch "$(printf 'caf\\351')"`, [], /caf\\xe9: the name is not UTF-8/],
    ["such a link target", `ln -s "$(printf 'caf\\351')" link`, [], /link: the link's target, caf\\xe9, is not UTF-8/],
    ["a loop of links", "mkdir a; ln -s .. a/up", ["--dereference"], /a\/up: leads back to/],
    ["a link to nothing", "ln -s gone link", ["--dereference"], /link: no such file/],
  ])("refuses %s", (_, script, flags, message) => {
    const [folder, wim] = [makeFolder(scratch()), scratch()];
    shell(script, folder);
    expectRefusal(tryWimntfs("capture", folder, wim, ...flags), message);
    expect(existsSync(wim)).toBe(false);
  });

  needs("wimlib-imagex", "shared")("gives an image that makes a sound volume", () => {
    const [wim, volume] = [scratch("rich.wim"), scratch("rich.img")];
    wimntfs("capture", richFolder(), wim, "--compress=none");
    wimntfs("apply", wim, volume, "--size", "32M");
    expectSound(volume);
  });
});

describe("what a capture holds is what wimlib's holds", () => {
  const cwd = makeFolder(scratch("sources"), {
    "base/d/e/g": "g",
    "base/d/f": "f",
    "base/Song.MP3": "s",
    "base/x/a.mp3": "a",
    "base/pagefile.sys": "p",
    "over lay/d/f": "newer",
    "over lay/d/h": "h",
    "boot/Windows/System32/WimBootCompress.ini": "[ExclusionList]\r\n\\junk\r\n[PrepopulateList]\r\n*.sys\r\n",
    "boot/junk": "j",
    single: "one",
  });

  function expectSame(source, flags, options = {}) {
    const [first, second] = [ours, theirs].map((program) => {
      const [wim, copy] = [scratch("c.wim"), scratch()];
      succeeded(program(["capture", source, wim, ...flags], { cwd, ...options }));
      wimlib("apply", wim, copy);
      return survey(copy);
    });
    expect(first).toEqual(second);
    return first.join("\n");
  }

  function saved(text) {
    const path = scratch("text");
    writeFileSync(path, text);
    return path;
  }

  withWimlib("by default", () => expect(expectSame("base", [])).not.toContain("pagefile"));

  withWimlib.each([
    "",
    "[ExclusionList]\n*.mp3\n\\d\\?\n",
    "[ExclusionList]\n/d\n[ExclusionException]\n/*/e/g\n",
    "[ExclusionList]\nd\n[ExclusionException]\n/d/e/g\n",
    "[ExclusionList]\n*\n[ExclusionException]\n/d/e\n",
    "[ExclusionList]\ng\nf\nC:\\x\n[ExclusionException]\nf\n",
    "[ExclusionList]\n/\n",
  ])("for the configuration %j", (text) => void expectSame("base", ["--config", saved(text)]));

  withWimlib("for WIMLIB_IMAGEX_IGNORE_CASE", () => {
    const flags = ["--config", saved("[ExclusionList]\n*.mp3\n")];
    expect(expectSame("base", flags, { env: IGNORE_CASE })).not.toContain("Song");
  });

  withWimlib("for a source list with overlays, from a file or standard input", () => {
    const list = "single /new/folder/file\n# comment\nbase /\n'over lay' /\n\"over lay/d\" x/\nboot\n";
    expect(expectSame(saved(list), ["--source-list"])).toContain("x/h");
    expectSame("-", ["--source-list"], { input: list });
  });

  withWimlib("for --wimboot, with the source's configuration or another", () => {
    expect(expectSame("boot", ["--wimboot"])).not.toContain("junk");
    expect(expectSame("boot", ["--wimboot", "--config", saved("[ExclusionList]\nother\n")])).toContain("junk");
  });

  withWimlib("and a configuration applies to a volume", () => {
    const [whole, volume, part] = [scratch("whole.wim"), scratch("v.img"), scratch("part.wim")];
    wimlib("capture", join(cwd, "base"), whole);
    wimntfs("apply", whole, volume, "--size", "8M");
    wimntfs("capture", volume, part, "--config", saved("[ExclusionList]\n/d\n/x\n[ExclusionException]\n/d/e\n"));
    expect(pathsInWim(part)).toEqual(["/", "/Song.MP3", "/d", "/d/e", "/d/e/g"]);
  });

  describe("after update", () => {
    const original = scratch("original.wim");
    function update(program, input, env) {
      if (!existsSync(original)) wimlib("capture", join(cwd, "base"), original);
      const wim = saved(readFileSync(original));
      return { wim, ...program(["update", wim, 1], { cwd, input, env }) };
    }

    withWimlib.each([
      ["add 'over lay' /\nadd single /p/q/r\nADD single \\Song.MP3\nrename /d /p/q/moved\ndelete x/a.mp3", process.env],
      ["delete --force /none\ndelete /x/a.mp3\nrename /d /x\nrename /x/f /Song.MP3\nrename /x /x", process.env],
      ["delete --recursive /\nadd 'over lay' /", process.env],
      ["delete /song.mp3\nrename /D/F /X/A.MP3\nadd 'over lay/d' /D", IGNORE_CASE],
    ])("with %j", (input, env) => {
      const [first, second] = [ours, theirs].map((program) => {
        const copy = scratch();
        wimlib("apply", succeeded(update(program, input, env)).wim, copy);
        return survey(copy);
      });
      expect(first).toEqual(second);
    });

    withWimlib.each([
      ["delete /song.mp3", /not in the image; it exists in another case/],
      ["delete /d", /needs --recursive/],
      ["rename /x /d", /\/d is a directory that is not empty/],
      ["rename /d /d/e/z", /cannot move into itself/],
      ["rename /d /Song.MP3", /is not a directory/],
      ["rename /d/f /none/f", /\/none is not in the image/],
      ["add single /d", /a file cannot replace it/],
      ["add single /d/f/below", /\/d\/f is not a directory/],
      ["add --no-replace single /d/f", /in the image already/],
      ["add missing /m", /missing: no such file/],
      ["add single", /line 2: add takes SOURCE DESTINATION/],
      ["copy a b", /line 2: unknown command "copy"/],
      ["delete '/d/f", /line 2: the quote .* is never closed/],
    ])("and %j fails as there, with the WIM unchanged", (command, message) => {
      const input = `add single /first\n${command}\n`;
      expect(update(theirs, input).status).not.toBe(0);
      const result = update(ours, input);
      expectRefusal(result, message);
      expect(fileHash(result.wim)).toBe(fileHash(original));
    });
  });
});

needs("wimlib-imagex", "shared")("an image that Windows wrote gives the directory that wimlib makes of it", () => {
  const [first, second] = [scratch(), scratch()];
  const { stderr } = succeeded(ours(["apply", sampleWim("Win10-RS1-CompressMax"), 1, first]));
  wimlib("apply", sampleWim("Win10-RS1-CompressMax"), 1, second);
  expect(pathsIn(first).length).toBeGreaterThan(0);
  expect(survey(first, "%Ts")).toEqual(survey(second, "%Ts"));
  expect(stderr).toMatch(/loss \(security, /);
});
