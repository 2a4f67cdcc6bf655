// Adds one file to a full and to an empty volume: node bench/update.js [--rounds N] [--trees DIR]
import { join } from "node:path";
import { run } from "./measure.js";
import { made, OURS, options, PROJECT, tree } from "./workspace.js";

const LARGEST_RATIO = 2;

const volume = (name, ...flags) => made(name, (image) => [[...OURS, "mkntfs", "-Q", "--size", "2G", ...flags, image]]);
const volumes = { empty: volume("empty.img"), "100,000 files": volume("many.img", "--from", tree("many")) };

const best = {};
for (let round = 0; round < Number(options.rounds); round++) {
  for (const [name, image] of Object.entries(volumes)) {
    const start = performance.now();
    run([...OURS, "update", image, `--command=add "${join(PROJECT, "package.json")}" /added-${round}`]);
    best[name] = Math.min(best[name] ?? Number.POSITIVE_INFINITY, performance.now() - start);
  }
}

for (const [name, time] of Object.entries(best)) console.log(`${name}: ${time.toFixed(0)} ms`);
const ratio = best["100,000 files"] / best.empty;
console.log(`ratio: ${ratio.toFixed(2)} (the aim is at most ${LARGEST_RATIO})`);
