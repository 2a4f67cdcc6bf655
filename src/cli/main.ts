import { tuneEngine } from "../wimntfs/engine-tuning.ts";
import { run } from "./run.ts";
import { STOP_SIGNALS } from "./terminal.ts";

/** Other settings make V8 refuse Node's cached code, which short jobs and starting workers need. */
const TUNING_DELAY_MS = 250;
setTimeout(tuneEngine, TUNING_DELAY_MS).unref();

const controller = new AbortController();

// The first signal lets the job remove its temporary files. A second one ends the process at once.
for (const signal of STOP_SIGNALS) process.once(signal, () => controller.abort());

run(process.argv[1] ?? "", process.argv.slice(2), controller.signal).then((status) => {
  process.exitCode = status;
  // Once all output is out. Left to end by itself, Node would first take its heap apart, page by page.
  process.once("beforeExit", () => process.exit());
});
