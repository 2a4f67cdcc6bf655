import { spawnSync } from "node:child_process";
import { readFileSync, rmSync, statSync } from "node:fs";
import { devNull } from "node:os";

// These would change how long node takes to start.
const { NODE_OPTIONS: _options, NODE_EXTRA_CA_CERTS: _certificates, ...env } = process.env;

export function run([command, ...args]) {
  const { status, error, stderr, stdout } = spawnSync(command, args, { encoding: "utf8", env });
  if (error || status !== 0) throw new Error(`${command} ${args.join(" ")} failed: ${error?.message ?? stderr}`);
  return stdout;
}

/** Peak memory comes from GNU time. */
function secondsOf(command, memoryFile) {
  const start = performance.now();
  run(["/usr/bin/time", "-f", "%M", "-o", memoryFile, ...command]);
  return (performance.now() - start) / 1000;
}

/** Runs a side's commands once. `launch` is what each costs us to start, which would count against a side with several. */
function measureOnce({ output, commands, makesNoFile }, launch) {
  // Pages that were never touched are slow on virtual machines, so each side frees its own just before it runs.
  rmSync(output, { force: true });
  const memoryFile = `${output}.memory`;
  let seconds = 0;
  let memory = 0;
  for (const command of commands) {
    seconds += secondsOf(command, memoryFile) - launch;
    memory = Math.max(memory, 1024 * Number(readFileSync(memoryFile, "utf8")));
  }
  rmSync(memoryFile);
  if (makesNoFile) return { seconds, memory, size: 0 };
  const { size, blocks } = statSync(output);
  return { seconds, memory, size: Math.min(size, 512 * blocks) };
}

/** Runs the sides in turn. Noise only adds time, so each side's best round counts. */
export function compare(sides, rounds) {
  const launch = Math.min(...Array.from({ length: 10 }, () => secondsOf(["true"], devNull)));
  const results = sides.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [at, side] of sides.entries()) results[at].push(measureOnce(side, launch));
  }
  return results.map((all) => ({
    seconds: Math.min(...all.map(({ seconds }) => seconds)),
    memory: Math.max(...all.map(({ memory }) => memory)),
    size: all[0].size,
  }));
}
