// Builds dist/: the kernels, the command, the worker, the library and, without --no-types, its type
// declarations, the man page and the completion.
import { execFileSync } from "node:child_process";
import { chmodSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { buildKernels } from "./build-kernels.js";
import { loadTypeScript } from "./load-typescript.js";

const PROJECT = fileURLToPath(new URL("..", import.meta.url));
const DIST = join(PROJECT, "dist");
const COMMON = { absWorkingDir: PROJECT, bundle: true, platform: "node", target: "node20", outdir: DIST, write: false };

/** The command and the worker are CommonJS with their libraries inside, because that starts fastest. */
const BUNDLED_LIBRARIES = ["@xmldom/xmldom", "uuid"];
const programs = (entryPoints, firstLine) => ({
  ...COMMON,
  entryPoints,
  format: "cjs",
  outExtension: { ".js": ".cjs" },
  define: { "import.meta.url": "__filename" },
  banner: { js: `${firstLine}"use strict";` },
});

const BUILDS = [
  programs({ cli: "src/cli/main.ts" }, "#!/usr/bin/env node\n"),
  programs({ worker: "src/wimntfs/mover/worker.ts", "mount-server": "src/wimntfs/mount-server.ts" }, ""),
  // The two entry points share one file, so that they have one error class.
  {
    ...COMMON,
    entryPoints: { index: "src/index.ts", codec: "src/codec/index.ts" },
    format: "esm",
    packages: "external",
    splitting: true,
    chunkNames: "shared",
  },
];

function licenceOf(library) {
  const folder = join(PROJECT, "node_modules", library);
  const name = readdirSync(folder).find((file) => /^licen[cs]e/i.test(file));
  return `${library}\n\n${readFileSync(join(folder, name), "utf8")}`;
}

mkdirSync(DIST, { recursive: true });
await buildKernels();
for (const options of BUILDS) {
  for (const { path, contents } of (await build(options)).outputFiles) {
    // The rename keeps a running process from loading half a file.
    const temporary = `${path}.${process.pid}`;
    writeFileSync(temporary, contents);
    if (basename(path) === "cli.cjs") chmodSync(temporary, 0o755);
    renameSync(temporary, path);
  }
}
writeFileSync(join(DIST, "BUNDLED-LICENSES.txt"), BUNDLED_LIBRARIES.map(licenceOf).join("\n\n"));
if (!process.argv.includes("--no-types")) {
  const reference = await loadTypeScript("scripts/reference.ts");
  const verbs = await reference.loadVerbs();
  writeFileSync(join(DIST, "wimntfs.1"), reference.manPage(verbs));
  writeFileSync(join(DIST, "completion.bash"), reference.completion(verbs));
  execFileSync(process.execPath, [join(PROJECT, "node_modules/typescript/bin/tsc")], {
    cwd: PROJECT,
    stdio: "inherit",
  });
}
