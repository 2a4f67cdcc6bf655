import { join } from "node:path";
import { compileBundle } from "./compiled-command.ts";

// The entry point of the command. It runs the bundle of main.ts.

const bundle = join(__dirname, "command.cjs");
compileBundle(bundle, true).runInThisContext()(require, bundle);
