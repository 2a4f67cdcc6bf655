import { existsSync } from "node:fs";
import { loadTypeScript } from "./load-typescript.js";

if (!existsSync(new URL("../dist/cli.cjs", import.meta.url))) await import("./build.js");
await loadTypeScript("test/fuzz/main.ts");
