import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as codec from "../../src/codec/index.ts";
import { PROJECT } from "../support/needs.ts";

const manual = readFileSync(join(PROJECT, "docs/codecs.md"), "utf8");
const examples = [...manual.matchAll(/^```js\n(.*?)^```/gms)].map(([, code], index) => [index + 1, code]);

test.each(examples)("example %i of the manual prints what its comments say", (_, code) => {
  const printed = [];
  const body = code.replace(/^import (.*) from "wimntfs\/codec";/, "const $1 = codec;");
  new Function("codec", "console", body)(codec, { log: (value) => printed.push(String(value)) });
  expect(printed).toEqual([...code.matchAll(/; \/\/ (.*)$/gm)].map(([, comment]) => comment));
});

test("the manual names everything that the entry point exports", () => {
  expect(Object.keys(codec).filter((name) => !manual.includes(name))).toEqual([]);
});
