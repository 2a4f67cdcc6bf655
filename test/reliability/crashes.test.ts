import { existsSync, readFileSync } from "node:fs";
import { noise } from "../images/tree.ts";
import { needs } from "../support/needs.ts";
import { scratchFolder } from "../support/scratch.ts";
import { contentOf, expectOldOrNew } from "./outcome.ts";
import { OUTSIDE_TOOLS, outsideJudge } from "./outside.ts";
import { crashStates, recordingFs } from "./recorder.ts";
import { makeInputs, prepareTarget, SCENARIOS } from "./scenarios.ts";

const SCRAMBLES = 8;
const scratch = scratchFolder();
const input = await makeInputs(scratch("inputs"));
const judge = outsideJudge(scratch);
const counts = { replayed: 0, reordered: 0, outside: 0 };
afterAll(() =>
  process.stderr.write(
    `${counts.replayed} crash states replayed, ${counts.reordered} of them reordered; ${counts.outside} judged outside\n`,
  ),
);

describe.each(Object.entries(SCENARIOS))("%s", (title, scenario) => {
  const recorded = {};
  beforeAll(async () => {
    const target = prepareTarget(scratch("target"), scenario, input);
    const original = existsSync(target) ? readFileSync(target) : undefined;
    const before = await contentOf(target);
    const { fs, log } = recordingFs(target);
    await scenario.run(target, input, { fs });
    Object.assign(recorded, { target, before, states: [...crashStates(log, target, original, SCRAMBLES)] });
  });
  afterAll(() => delete recorded.states);

  test("a crash at any point leaves the old content or the new", async () => {
    const { target, before, states } = recorded;
    const after = await contentOf(target);
    expect(after.isDirty).not.toBe(true);
    if (title.endsWith("grows")) expect(states.at(-1).device.size).toBeGreaterThan(states[0].device.size);
    for (const { device, isEnd, isReordered } of states) {
      const found = expectOldOrNew(await contentOf(device), before, after, scenario);
      // What a job has reported as done is on the disk.
      if (isEnd) expect(found).toEqual(after);
      counts.replayed++;
      counts.reordered += Number(isReordered);
    }
  });

  needs(...OUTSIDE_TOOLS)("other programs agree on one reordered state, or on all with WIMNTFS_ALL_CRASHES=1", () => {
    const { target, states } = recorded;
    const [before, after] = [states[0], states.at(-1)].map(({ device }) => judge(device, target));
    expect(after).toMatchObject({ isDirty: false, text: expect.stringContaining("/") });
    const reordered = states.filter(({ isReordered }) => isReordered);
    const pool = reordered.length > 0 ? reordered : states;
    const sample = [pool[noise(2, title).readUInt16LE() % pool.length]];
    for (const { device, isEnd } of process.env.WIMNTFS_ALL_CRASHES ? states : sample) {
      const found = expectOldOrNew(judge(device, target), before, after, scenario);
      if (isEnd) expect(found).toEqual(after);
      counts.outside++;
    }
  });
});
