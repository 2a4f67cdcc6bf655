import { rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const inProject = (path) => new URL(`../${path}`, import.meta.url);

/** Node.js 20 cannot import TypeScript, so it is bundled first, to a place from which "#dist" resolves. */
export async function loadTypeScript(path) {
  const bundle = inProject(`dist/${path.replace(/\W/g, "-")}-${process.pid}.js`);
  const entryPoints = [fileURLToPath(inProject(path))];
  try {
    await build({
      entryPoints,
      outfile: fileURLToPath(bundle),
      bundle: true,
      platform: "node",
      target: "node20",
      format: "esm",
      packages: "external",
    });
    return await import(bundle);
  } finally {
    rmSync(bundle, { force: true });
  }
}
