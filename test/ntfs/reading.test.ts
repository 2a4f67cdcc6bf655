import { MiB } from "../../src/base/units.ts";
import { STREAM_SIZES_OFFSET, StreamSizes } from "../../src/ntfs/layout/attribute.ts";
import { COMPRESSED, islands, SPARSE } from "../images/assorted.ts";
import { peerFormat } from "../images/ntfs-3g.ts";
import { sampleVolume, WINDOWS_VOLUMES } from "../images/samples.ts";
import { editRecord } from "../images/surgery.ts";
import { file, many, noise, prose, writeVolume } from "../images/tree.ts";
import { run, wimntfs } from "../support/commands.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { hashesOf, manifestOf, readByNtfs3g, sha1, throughWim } from "./judges.ts";

const scratch = scratchFolder();
const judged = needs("shared", "mount");

judged("bytes past the initialised size are captured as zeros, whatever the clusters hold (rule 31)", async () => {
  const image = scratch("uninitialised.img");
  const tree = {
    plain: file(noise(3 * MiB)),
    sparse: file(islands(4), SPARSE),
    packed: file(prose(300_000), COMPRESSED),
  };
  const initializedSize = 100_001;
  await writeVolume(tree, image, { size: 16 * MiB });
  for (const name of Object.keys(tree))
    editRecord(image, name, ({ data }, bytes) =>
      StreamSizes.write(bytes, data.offset + STREAM_SIZES_OFFSET, { initializedSize }),
    );
  const { copy } = throughWim(scratch, image, "--size=16M");
  const hashes = readByNtfs3g(copy);
  for (const [name, { data }] of Object.entries(tree))
    expect(hashes[`/${name}`]).toBe(sha1(Buffer.from(data).fill(0, initializedSize)));
  expect(hashes).toEqual(readByNtfs3g(image));
});

judged.each([512, 4096])(
  "resident data of every length survives the fixups, with sectors of %i (rule 22)",
  async (sector) => {
    const lengths = sector === 512 ? many(760, (index) => index) : many(410, (index) => 10 * index + (index % 2));
    const tree = lengths.map((length) => [`${length}`, file(noise(length, length))]);
    const image = peerFormat(scratch("resident.img"), 16 * MiB, "-s", sector);
    await writeVolume(tree, image);
    expect(readByNtfs3g(throughWim(scratch, image, "--size=16M").copy)).toEqual(hashesOf(tree));
  },
);

judged("sizes and times in $FILE_NAME are never trusted (rule 42)", async () => {
  const image = scratch("stale.img");
  await writeVolume({ stale: file("true content") }, image, { size: 8 * MiB });
  const before = manifestOf(image);
  editRecord(image, "stale", ({ attributes: [, name] }) => name.value.fill(1, 8, 56));
  expect(manifestOf(throughWim(scratch, image, "--size=8M").copy)).toEqual(before);
});

needs("shared", "ntfsinfo").each(WINDOWS_VOLUMES)("info on %s agrees with ntfsinfo", (name) => {
  const image = sampleVolume(scratch, name);
  const peer = run("ntfsinfo", ["-m", image]);
  const field = (label) => new RegExp(`${label}: ?(.*)`).exec(peer)[1];
  const number = (label) => Number.parseInt(field(label), 10);
  const shown = JSON.parse(wimntfs("info", image, "--json"));
  expect(shown).toMatchObject({
    label: field("Volume Name"),
    version: field("Volume Version"),
    sectorSize: number("Sector Size"),
    clusterSize: number("Cluster Size"),
    clusterCount: number("Volume Size in Clusters"),
    freeBytes: number("Free Clusters") * number("Cluster Size"),
    state: [],
  });
  expect(run("ntfslabel", ["-v", image])).toContain(shown.serial.toLowerCase());
  expect(wimntfs("info", image)).toMatch(/^State: +clean$/m);
});

judged("dir lists what ntfs-3g lists, and shows streams", () => {
  const image = sampleVolume(scratch, "win10-streams");
  const listed = wimntfs("dir", image).trimEnd().split("\n");
  const manifest = manifestOf(image);
  expect(listed.filter((path) => !/^\/(System Volume|\$RECYCLE)/.test(path)).sort()).toEqual(
    Object.keys(manifest).sort(),
  );
  const details = wimntfs("dir", image, "--detailed", "--path=/Nine.txt");
  expect([...details.matchAll(/Named data stream "(.*)"/g)].map(([, name]) => name).sort()).toEqual(
    Object.keys(manifest["/Nine.txt"].streams),
  );
});
