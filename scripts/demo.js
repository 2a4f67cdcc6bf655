// Runs demo/demo.ts. Node.js 20 cannot load TypeScript, so it is bundled first, to a place from which "#dist" resolves.
import { existsSync, rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const inProject = (path) => new URL(`../${path}`, import.meta.url);
const bundle = inProject(`dist/demo-${process.pid}.js`);

if (!existsSync(inProject("dist/cli.cjs"))) await import("./build.js");
try {
  await build({
    entryPoints: [fileURLToPath(inProject("demo/demo.ts"))],
    outfile: fileURLToPath(bundle),
    bundle: true,
    platform: "node",
    target: "node20",
    format: "esm",
    packages: "external",
  });
  await import(bundle);
} finally {
  rmSync(bundle, { force: true });
}
