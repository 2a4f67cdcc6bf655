// The same random operations go to a volume and to a host directory, and ntfs-3g must then see the same tree.
import * as fs from "node:fs";
import { basename, dirname, join } from "node:path";
import { KiB, MiB } from "../../../src/base/units.ts";
import { check, update } from "../../../src/index.ts";
import { withMount } from "../../images/ntfs-3g.ts";
import { needs } from "../../support/needs.ts";
import { scratchFolder } from "../../support/scratch.ts";
import { manifestOf, only } from "../judges.ts";
import { chooser, hostListing, idAt, lint, METADATA, openLive, readAll, VOLUMES } from "./support.ts";

const scratch = scratchFolder();
/** More rounds make longer sequences, from other seeds. */
const ROUNDS = Number(process.env.WIMNTFS_EDIT_ROUNDS ?? 1);

function newModel(seed) {
  const host = scratch("host");
  fs.mkdirSync(join(host, "work"), { recursive: true });
  const random = chooser(seed);
  const all = () => fs.readdirSync(host, { recursive: true }).sort();
  const isDirectory = (path) => fs.statSync(join(host, path)).isDirectory();
  const anyDirectory = () => (random.below(2) ? "work" : random.pick(all().filter(isDirectory)));
  return {
    random,
    isDirectory,
    at: (path) => join(host, path),
    anyPath: () => random.pick(all().slice(1)),
    anyFile: () => random.pick(all().filter((path) => !isDirectory(path))),
    newPath: () => join(anyDirectory(), random.name()),
    /** A path that `from` can be renamed to. */
    target(from) {
      const to = !isDirectory(from) && random.below(3) === 0 ? this.anyFile() : this.newPath();
      const isSame = fs.existsSync(this.at(to)) && fs.statSync(this.at(to)).ino === fs.statSync(this.at(from)).ino;
      return isSame || to.startsWith(`${from}/`) || to.length > 600 ? undefined : to;
    },
  };
}

/** Runs `edit`, which must touch nothing outside /work. */
async function expectSameAsHost(image, model, edit) {
  const others = () => only(manifestOf(image), (path) => path !== "/" && !/^\/work(\/|$)/.test(path));
  const faults = async () => [...lint(image), ...(await check(image)).faults.map(({ rule }) => rule)];
  const [oldFiles, oldFaults] = [others(), await faults()];
  await edit();
  expect(others()).toEqual(oldFiles);
  expect((await faults()).filter((fault) => !oldFaults.includes(fault))).toEqual([]);
  const seen = await withMount(image, (folder) => hostListing(join(folder, "work")), "ro");
  expect(seen).toEqual(hostListing(model.at("work")));
  expect(Object.keys(seen).length).toBeGreaterThan(2);
}

function writeAt(path, offset, bytes) {
  const descriptor = fs.openSync(path, "r+");
  fs.writeSync(descriptor, bytes, 0, bytes.length, offset);
  fs.closeSync(descriptor);
}

/** Each gives nothing, or what to do to the volume and what to do to the host. */
function liveOperations(tree, model) {
  const { random, at } = model;
  const place = (path) => [idAt(tree, dirname(`/${path}`)), basename(path)];
  const id = (path) => idAt(tree, path);
  const create =
    (isDirectory) =>
    (path = model.newPath()) =>
      path.length < 600 && [
        () => tree.create(...place(path), isDirectory, METADATA),
        () => (isDirectory ? fs.mkdirSync(at(path)) : fs.writeFileSync(at(path), "")),
      ];
  const offsetIn = (path) => {
    const { size } = fs.statSync(at(path));
    return random.pick([
      0,
      size,
      random.below(size + 1),
      random.below(size + 1),
      size + random.size(),
      2 * MiB + random.below(70 * KiB),
    ]);
  };
  function write(path = model.anyFile(), bytes = random.bytes(), offset = path && offsetIn(path)) {
    return path && [() => tree.write(id(path), "", offset, bytes), () => writeAt(at(path), offset, bytes)];
  }
  function truncate(path = model.anyFile(), size = path && offsetIn(path)) {
    return path && [() => tree.truncate(id(path), "", size), () => fs.truncateSync(at(path), size)];
  }
  function link(from = model.anyFile(), to = model.newPath()) {
    return from && [() => tree.link(id(from), ...place(to)), () => fs.linkSync(at(from), at(to))];
  }
  function rename(from = model.anyPath(), to = from && model.target(from)) {
    return to && [() => tree.rename(...place(from), ...place(to)), () => fs.renameSync(at(from), at(to))];
  }
  function remove(path = model.anyPath()) {
    if (!path || (model.isDirectory(path) && fs.readdirSync(at(path)).length > 0)) return undefined;
    const onVolume = () => {
      const removed = id(path);
      tree.unlink(...place(path));
      if (tree.info(removed).linkCount === 0 && random.below(4) > 0) tree.discard(removed);
    };
    return [onVolume, () => fs.rmSync(at(path), { recursive: true })];
  }
  function compare(path = model.anyFile()) {
    if (path) expect(readAll(tree, id(path)).equals(fs.readFileSync(at(path)))).toBe(true);
  }
  return [
    create(false),
    create(false),
    create(true),
    write,
    write,
    write,
    write,
    truncate,
    link,
    rename,
    rename,
    remove,
    compare,
  ];
}

async function succeeds(tree, action) {
  for (let attempt = 0; attempt < 2; attempt++) {
    try {
      action();
      return true;
    } catch (error) {
      if (error.code !== "NO_SPACE") throw error;
      await tree.sync();
    }
  }
  return false;
}

function randomCommand(model) {
  const { random, at } = model;
  const [kind, path] = [random.below(6), model.anyPath()];
  if (kind === 0 && path) {
    return [{ op: "delete", path, recursive: true }, () => fs.rmSync(at(path), { recursive: true })];
  }
  const to = kind < 3 && path && model.target(path);
  if (to) return [{ op: "rename", from: path, to }, () => fs.renameSync(at(path), at(to))];
  const source = scratch("source");
  const isTree = kind === 5;
  if (isTree) fs.mkdirSync(source);
  for (let count = isTree ? random.below(12) : 1; count > 0; count--)
    fs.writeFileSync(isTree ? join(source, random.name()) : source, random.bytes());
  const destination = (kind === 4 && model.anyFile()) || model.newPath();
  return [{ op: "add", source, destination }, () => fs.cpSync(source, at(destination), { recursive: true })];
}

describe.each(VOLUMES)("on %s", (name, make) => {
  const withPeers = needs("shared", "mount", "xz");

  withPeers("random operations on the live tree give the host's tree", async () => {
    const [image, model] = [await make(scratch), newModel(`${name} ${ROUNDS}`)];
    await expectSameAsHost(image, model, async () => {
      const tree = await openLive(image, { inherit: true });
      tree.create(tree.root, "work", true, METADATA);
      const operations = liveOperations(tree, model);
      for (let count = 0; count < 300 * ROUNDS; count++) {
        const [onVolume, onHost] = model.random.pick(operations)() || [];
        if (onVolume && (await succeeds(tree, onVolume))) onHost();
        if (model.random.below(25) === 0) await tree.sync();
      }
      await tree.close();
    });
    fs.rmSync(image);
  });

  withPeers("random update commands give the host's tree", async () => {
    const [image, model] = [await make(scratch), newModel(`${name} ${ROUNDS}`)];
    await expectSameAsHost(image, model, async () => {
      await update(image, [{ op: "add", source: model.at("work"), destination: "work" }]);
      for (let round = 0; round < 10 * ROUNDS; round++) {
        const earlier = scratch("earlier");
        fs.cpSync(model.at("work"), earlier, { recursive: true });
        const commands = Array.from({ length: 1 + model.random.below(8) }, () => {
          const [command, onHost] = randomCommand(model);
          onHost();
          return command;
        });
        await update(image, commands, { threads: 1 }).catch((error) => {
          if (error.code !== "NO_SPACE") throw error;
          fs.rmSync(model.at("work"), { recursive: true });
          fs.renameSync(earlier, model.at("work"));
        });
        fs.rmSync(earlier, { recursive: true, force: true });
      }
    });
    fs.rmSync(image);
  });
});
