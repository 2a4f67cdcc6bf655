import { existsSync } from "node:fs";
import { KiB, MiB } from "../../src/base/units.ts";
import { capture } from "../../src/index.ts";
import { WofHeader, WofProvider } from "../../src/ntfs/layout/wof.ts";
import { FileAttribute } from "../../src/tree/attributes.ts";
import { ReparseTag } from "../../src/tree/reparse.ts";
import { islands, SPARSE } from "../images/assorted.ts";
import { sampleVolume } from "../images/samples.ts";
import { directory, file, noise, reparse, symlink, withShortName, writeVolume } from "../images/tree.ts";
import { expectRefusal, expectSound, run, tryWimntfs, wimlib } from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";

const scratch = scratchFolder();
const judged = needs("wimlib-imagex", "7zz");
const CLOUD = 0x9000_701a;
const AZURE_FILE_SYNC = 0x8000_001e;
const { OFFLINE, RECALL_ON_DATA_ACCESS, ENCRYPTED, SPARSE_FILE } = FileAttribute;

const stub = (tag, flags = 0, data = Buffer.alloc(128 * KiB), reparseData = noise(40)) =>
  file(data, { attributes: SPARSE_FILE | flags, reparse: reparse(tag, reparseData) });
const WIMBOOT = WofHeader.encode({ version: 1, provider: WofProvider.WIM }, 80);

async function captured(tree) {
  const [volume, wim] = [scratch("volume.img"), scratch("image.wim")];
  await writeVolume(tree, volume, { size: 8 * MiB });
  return { volume, wim, ...(await capture(volume, wim, { threads: 1 })) };
}

const kinds = (groups) => groups.map(({ kind, paths }) => [kind, ...paths].join(" "));

judged.each([
  ["an EFS file", "encrypted", file(noise(5000), { attributes: ENCRYPTED })],
  ["a WIMBoot pointer", "externally-backed", stub(ReparseTag.WOF, 0, undefined, WIMBOOT)],
  ["a deduplicated file", "deduplicated", stub(ReparseTag.DEDUPLICATED)],
  ["a cloud placeholder", "cloud-only", stub(CLOUD, OFFLINE | RECALL_ON_DATA_ACCESS)],
  ["a cloud file that is partly here", "cloud-only", stub(CLOUD, 0, islands(2))],
  ["another provider's placeholder", "cloud-only", stub(AZURE_FILE_SYNC, OFFLINE)],
])("%s is reported as %s and left out, and --strict refuses it", async (_, kind, node) => {
  const { volume, wim, losses } = await captured({ folder: directory({ lost: node, kept: file("kept") }) });
  expect(kinds(losses)).toEqual([`${kind} /folder/lost`]);
  expect(wimlib("dir", wim)).toBe("/\n/folder\n/folder/kept\n");

  const { status, stderr } = tryWimntfs("capture", volume, scratch("lenient.wim"));
  expect([status, stderr]).toEqual([0, expect.stringMatching(`loss \\(${kind}, 1\\): .*/folder/lost`)]);
  const strict = scratch("strict.wim");
  expectRefusal(tryWimntfs("capture", volume, strict, "--strict"), /--strict.*\/folder\/lost/);
  expect(existsSync(strict)).toBe(false);
});

judged("local files under each of the sixteen cloud tags are kept (rule 57)", async () => {
  const tags = [..."0123456789abcdef"].map((digit) => `0x9000${digit}01a`);
  const cloudy = (tag) => ({ reparse: reparse(Number(tag), noise(40)) });
  const { wim, losses } = await captured(
    tags.map((tag) => [tag, directory({ local: file(tag, cloudy(tag)) }, cloudy(tag))]),
  );
  expect(losses).toEqual([]);
  const copy = scratch("copy.img");
  expect(tryWimntfs("apply", wim, copy, "--size=8M", "--strict").status).toBe(0);
  for (const tag of tags) expect(run("7zz", ["x", "-so", "-tntfs", copy, `${tag}/local`])).toBe(tag);
});

judged("an encrypted folder loses its flag, and keeps its plain files", async () => {
  const { wim, losses } = await captured({ secret: directory({ plain: file("plain") }, { attributes: ENCRYPTED }) });
  expect(kinds(losses)).toEqual(["attributes /secret"]);
  expect(wimlib("extract", wim, 1, "/secret/plain", "--to-stdout")).toBe("plain");
});

test("what a WIM has no place for is reported", async () => {
  const link = symlink("target");
  const { losses } = await captured({ a: link, b: link, wsl: directory({}, { isCaseSensitive: true }) });
  expect(kinds(losses)).toEqual(["hard-link /b", "case-sensitivity /wsl"]);
});

judged("default exclusions are listed, and are no loss even with --strict", async () => {
  const { volume, wim, losses, excluded } = await captured({
    "PageFile.sys": file("x"),
    "$Recycle.Bin": directory({ old: file("x") }),
    folder: directory({ "pagefile.sys": file("kept") }),
  });
  expect([losses, excluded]).toEqual([[], ["/$Recycle.Bin", "/PageFile.sys"]]);
  expect(wimlib("dir", wim)).toBe("/\n/folder\n/folder/pagefile.sys\n");
  expect(tryWimntfs("capture", volume, wim, "--strict")).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("Excluded /PageFile.sys"),
  });
});

needs("shared", "xz")("a file that no directory lists is reported", async () => {
  const { losses } = await capture(sampleVolume(scratch, "linux-ntfs3-eas"), scratch("eas.wim"), { threads: 1 });
  expect(kinds(losses)).toEqual(["unindexed /test/1.txt"]);
});

needs("shared").each([
  ["extended-attributes", file("", { extendedAttributes: [{ name: "A", flags: 0, value: noise(65_535) }] })],
  ["directory-data", directory({}, { data: { origin: 0, size: 1, position: 0, bytes: noise(1) } })],
  ["attributes", directory({}, SPARSE)],
  ["short-name", withShortName("NOT A SHORT NAME", file())],
  ["unix-data", file("", { foreignItems: [{ kind: "unix-data", tag: 0x337d_d873, data: noise(16) }] })],
])("applying reports the loss %s, and leaves a sound volume or, with strict, none", async (kind, node) => {
  const image = scratch("lossy.img");
  await expect(writeVolume({ node }, image, { size: 8 * MiB, strict: true })).rejects.toMatchObject({
    code: "WOULD_LOSE_DATA",
  });
  expect(existsSync(image)).toBe(false);
  expect(kinds((await writeVolume({ node }, image, { size: 8 * MiB })).losses)).toEqual([`${kind} /node`]);
  expectSound(image);
});
