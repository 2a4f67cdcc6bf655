import { writeFileSync } from "node:fs";
import { loadTypeScript } from "./load-typescript.js";

const { loadVerbs, markdown } = await loadTypeScript("scripts/reference.ts");
writeFileSync(new URL("../docs/commands.md", import.meta.url), markdown(await loadVerbs()));
