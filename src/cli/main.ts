import { run } from "./run.ts";
import { STOP_SIGNALS } from "./terminal.ts";

const controller = new AbortController();

// The first signal lets the job remove its temporary files. A second one ends the process at once.
for (const signal of STOP_SIGNALS) process.once(signal, () => controller.abort());

run(process.argv[1] ?? "", process.argv.slice(2), controller.signal).then((status) => {
  process.exitCode = status;
  // Once all output is out. Left to end by itself, Node would first take its heap apart, page by page.
  process.once("beforeExit", () => process.exit());
});
