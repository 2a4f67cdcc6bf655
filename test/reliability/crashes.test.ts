import { existsSync, readFileSync } from "node:fs";
import { scratchFolder } from "../support/scratch.ts";
import { contentOf, expectOldOrNew } from "./outcome.ts";
import { crashStates, recordingFs } from "./recorder.ts";
import { makeInputs, prepareTarget, SCENARIOS } from "./scenarios.ts";

const SCRAMBLES = 4;
const scratch = scratchFolder();
const input = await makeInputs(scratch("inputs"));
let stateCount = 0;
afterAll(() => process.stderr.write(`${stateCount} crash states replayed\n`));

test.each(Object.entries(SCENARIOS))(
  "%s: a crash at any point leaves the old content or the new",
  async (_, scenario) => {
    const target = prepareTarget(scratch("target"), scenario, input);
    const original = existsSync(target) ? readFileSync(target) : undefined;
    const before = await contentOf(target);
    const { fs, log } = recordingFs(target);
    await scenario.run(target, input, { fs });
    const after = await contentOf(target);
    expect(after.isDirty).not.toBe(true);

    for (const { device, isEnd } of crashStates(log, target, original, SCRAMBLES)) {
      const found = await expectOldOrNew(device, before, after, scenario);
      // What a job has reported as done is on the disk.
      if (isEnd) expect(found).toEqual(after);
      stateCount++;
    }
  },
);
