import { systemCode } from "../base/errors.ts";
import { run } from "./run.ts";

const controller = new AbortController();

// The first signal lets the job remove its temporary files. A second one ends the process at once.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.once(signal, () => controller.abort());

process.stdout.on("error", (error) => {
  // A reader such as `head` has seen enough.
  if (systemCode(error) !== "EPIPE") process.stderr.write(`wimntfs: cannot write the output: ${error.message}\n`);
  process.exit(1);
});

run(process.argv[1] ?? "", process.argv.slice(2), controller.signal).then((status) => {
  process.exitCode = status;
});
