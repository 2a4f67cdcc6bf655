import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";

const manifestPath = () => createRequire(import.meta.url).resolve("wimntfs/package.json");

export const version = () => `wimntfs ${JSON.parse(readFileSync(manifestPath(), "utf8")).version}`;

export const licence = () => readFileSync(join(dirname(manifestPath()), "LICENSE"), "utf8");
