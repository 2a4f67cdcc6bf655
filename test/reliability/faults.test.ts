import * as fs from "node:fs";
import { basename, dirname } from "node:path";
import { scratchFolder } from "../support/scratch.ts";
import { contentOf, expectOldOrNew } from "./outcome.ts";
import { makeInputs, prepareTarget, SCENARIOS } from "./scenarios.ts";

const scratch = scratchFolder();
const input = await makeInputs(scratch("inputs"));
let faultCount = 0;
afterAll(() => process.stderr.write(`${faultCount} faults injected\n`));

const CALLS = ["openSync", "readSync", "writeSync", "ftruncateSync", "renameSync", "fsync"];
const NEEDS_SPACE = ["writeSync", "ftruncateSync", "fsync"];

/** An `fs` whose call number `failing` fails. It counts its calls and its open descriptors. */
function faultyFs(failing) {
  const state = { calls: 0, open: new Set() };
  const real = { ...fs, fsync: (_, done) => done(null) };
  const faulty = { ...fs, closeSync: (descriptor) => state.open.delete(descriptor) && fs.closeSync(descriptor) };
  for (const name of CALLS) {
    faulty[name] = (...args) => {
      if (state.calls++ === failing) {
        const code = NEEDS_SPACE.includes(name) && failing % 2 ? "ENOSPC" : "EIO";
        const error = Object.assign(new Error(`${code}: injected fault, ${name}`), { code });
        if (name === "fsync") return args[1](error);
        throw error;
      }
      const result = real[name](...args);
      if (name === "openSync") state.open.add(result);
      return result;
    };
  }
  return { fs: faulty, state };
}

/** Runs a scenario on a new copy of its target, and expects that however it ends, it leaves nothing amiss. */
async function attemptWith(scenario, options, expected) {
  const target = prepareTarget(scratch("target"), scenario, input);
  const error = await scenario.run(target, input, options).then(
    () => undefined,
    (thrown) => thrown,
  );
  expect(fs.readdirSync(dirname(target)).filter((name) => name !== basename(target))).toEqual([]);
  const found = expected
    ? await expectOldOrNew(target, expected.before, expected.after, scenario)
    : await contentOf(target);
  if (expected && !error) expect(found).toEqual(expected.after);
  fs.rmSync(dirname(target), { recursive: true });
  return { error, found };
}

describe.each(Object.entries(SCENARIOS))("%s", (_, scenario) => {
  const expected = {};
  const counted = faultyFs(-1);
  let progressSteps = 0;
  beforeAll(async () => {
    expected.before = await contentOf(scenario.from && input(scenario.from));
    expected.after = (await attemptWith(scenario, { fs: counted.fs, onProgress: () => progressSteps++ })).found;
  });

  test("EIO or ENOSPC at any call gives our error, and leaves no temporary file or descriptor", async () => {
    for (let call = 0; call < counted.state.calls; call++, faultCount++) {
      const { fs: faulty, state } = faultyFs(call);
      const { error } = await attemptWith(scenario, { fs: faulty }, expected);
      if (error)
        expect(error).toMatchObject({ name: "WimntfsError", message: expect.stringContaining("injected fault") });
      expect([...state.open]).toEqual([]);
    }
  });

  test("short reads and writes at every call change nothing", async () => {
    const halved = (call) => (descriptor, bytes, offset, length, position) =>
      call(descriptor, bytes, offset, Math.ceil(length / 2), position);
    const short = { ...faultyFs(-1).fs, readSync: halved(fs.readSync), writeSync: halved(fs.writeSync) };
    expect((await attemptWith(scenario, { fs: short }, expected)).error).toBeUndefined();
    faultCount++;
  });

  test("an abort at any step stops the job or lets it finish, and never leaves a volume dirty", async () => {
    for (let step = 0; step < progressSteps; step++, faultCount++) {
      const controller = new AbortController();
      let seen = 0;
      const options = {
        fs: faultyFs(-1).fs,
        signal: controller.signal,
        onProgress: () => seen++ === step && controller.abort(),
      };
      const { error, found } = await attemptWith(scenario, options, expected);
      expect([error?.code ?? "ABORTED", found.isDirty ?? false]).toEqual(["ABORTED", false]);
    }
  });
});
