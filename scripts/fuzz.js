// Runs the fuzzer in test/fuzz. It is bundled beside the built code, so that it finds the kernels.
import { existsSync, rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";

const inProject = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
const bundle = `dist/fuzz-${process.pid}.js`;

if (!existsSync(inProject("dist/cli.cjs"))) await import("./build.js");
process.on("exit", () => rmSync(inProject(bundle), { force: true }));
process.on("SIGINT", () => process.exit(130));
buildSync({
  entryPoints: [inProject("test/fuzz/main.ts")],
  outfile: inProject(bundle),
  bundle: true,
  platform: "node",
  target: "node20",
  format: "esm",
  packages: "external",
});
await import(`../${bundle}`);
