// Real servers are driven through the kernel, and each state that a crash could have left of their writes is opened.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { KiB, MiB } from "../../src/base/units.ts";
import { capture, open } from "../../src/index.ts";
import { FileAttribute } from "../../src/tree/attributes.ts";
import { descriptor, directory, file, many, noise, prose, writeVolume } from "../images/tree.ts";
import { contentOf } from "../reliability/outcome.ts";
import { crashStates } from "../reliability/recorder.ts";
import { expectSound, wimlib } from "../support/commands.ts";
import { needs, PROJECT } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { mounted } from "./mounts.ts";

const SCRAMBLES = 4;
const scratch = scratchFolder();
let stateCount = 0;
afterAll(() => process.stderr.write(`${stateCount} crash states of mounts replayed\n`));

const oldFiles = () => ({
  kept: directory(many(30, (at) => [`old file ${at}`, file(noise(150 * at, at), { security: descriptor(at % 3) })])),
  a: directory({ traveller: file("from a") }),
  b: directory({ traveller: file("from b") }),
  packed: file(prose(150 * KiB), { attributes: FileAttribute.COMPRESSED }),
  doomed: file(prose(20 * KiB)),
});

/** Each ends with everything synced. */
const SCRIPTS = [
  "mkdir new; for n in $(seq 40); do seq $((n * 9)) > new/$n; done; seq 9000 > kept/large; ln -s kept link; sync .",
  "mv a/traveller spare; mv b/traveller a; mv spare b/traveller; ln a/traveller new/again; rm new/7; sync .",
  "exec 3>> doomed; rm doomed; seq 3000 >> packed; setfattr -n user.s -v 1 new/1; truncate -s 5000 kept/large; sync .",
];
const LAST_SCRIPT = "rm -r new; seq 5000 > last";

function targetInOwnFolder(name) {
  const folder = scratch("target");
  mkdirSync(folder);
  return join(folder, name);
}

/** Mounts the target. `cut` gives the steps since it was last called, and the target's bytes before and after them. */
function recorded(target, flags, action) {
  const logPath = scratch("log");
  writeFileSync(logPath, "");
  let [seen, bytes] = [0, readFileSync(target)];
  function cut() {
    const steps = readFileSync(logPath, "utf8")
      .split("\n")
      .slice(seen, -1)
      .map((line) => JSON.parse(line));
    const log = steps.map((step) => ("bytes" in step ? { ...step, bytes: Buffer.from(step.bytes, "base64") } : step));
    const before = bytes;
    [seen, bytes] = [seen + log.length, readFileSync(target)];
    return { log, before, after: bytes };
  }
  return mounted(["mountrw", target, ...flags], (mount) => action(mount, cut), {
    NODE_OPTIONS: `--require ${JSON.stringify(join(PROJECT, "test/mount/record-writes.cjs"))}`,
    RECORDED_TARGET: target,
    RECORDED_LOG: logPath,
  });
}

/** Once the call that made the steps has returned, no order of them may matter. */
async function judgeStates(target, { log, before, after }, judge) {
  expect(log.length).toBeGreaterThan(0);
  for (const { device, isEnd } of crashStates(log, target, before, SCRAMBLES)) {
    await judge(device);
    stateCount++;
    if (!isEnd) continue;
    const bytes = Buffer.alloc(device.size);
    device.read(bytes, 0);
    expect(bytes.equals(after)).toBe(true);
  }
}

async function travellersIn(device) {
  const source = await open(device);
  const found = [];
  for (const folder of ["/", "/a/", "/b/"])
    for (const name of await source.readdir(folder))
      if (/^(traveller|spare)/.test(name)) found.push(String(await source.read(folder + name)));
  await source.close();
  return [...new Set(found)].sort();
}

needs("mount", "shared", "getfattr").each([
  ["volume.img", 3 * MiB],
  ["volume.vhd", 8 * MiB],
])("a crash at any point of a mount of %s leaves it sound or dirty, and loses no other file", async (name, size) => {
  const target = targetInOwnFolder(name);
  await writeVolume(oldFiles(), target, { size });
  const { untouched } = await contentOf(target);
  const phases = await recorded(target, ["-o", "noatime"], ({ sh, unmount }, cut) => {
    const synced = SCRIPTS.map((script) => {
      sh(script);
      return cut();
    });
    sh(LAST_SCRIPT);
    expect(unmount().status).toBe(0);
    return [...synced, cut()];
  });
  for (const phase of phases) {
    await judgeStates(target, phase, async (device) => {
      // This also checks a volume that is not marked dirty.
      expect((await contentOf(device)).untouched).toBe(untouched);
      expect(await travellersIn(device)).toEqual(["from a", "from b"]);
    });
  }
  expect((await contentOf(target)).isDirty).toBe(false);
  if (name.endsWith(".img")) expectSound(target, { fresh: false });
});

needs("mount", "wimlib-imagex", "getfattr").each(["", "--check", "--new-image", "--rebuild"])(
  "a crash at any point of unmount --commit %s leaves the old WIM or the new",
  async (flag) => {
    const [source, target] = [scratch("source.img"), targetInOwnFolder("image.wim")];
    await writeVolume(oldFiles(), source, { size: 3 * MiB });
    await capture(source, target, { compression: "xpress" });
    const before = await contentOf(target);
    const phase = await recorded(target, [`--staging-dir=${dirname(source)}`], ({ sh, unmount }, cut) => {
      for (const script of SCRIPTS) sh(script);
      expect(unmount("--commit", ...(flag ? [flag] : [])).status).toBe(0);
      return cut();
    });
    const after = await contentOf(target);
    expect(after).not.toEqual(before);
    wimlib("verify", target);
    await judgeStates(target, phase, async (device) => expect([before, after]).toContainEqual(await contentOf(device)));
  },
);
