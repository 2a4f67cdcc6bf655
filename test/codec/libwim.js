// wimlib's codecs, for the tests and for bench/codecs.js.
import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";

const SCRIPT = fileURLToPath(new URL("libwim.py", import.meta.url));

function run(action, { codec, maxBlockSize, level = 50, rounds = 1 }, blocks, rooms) {
  const records = blocks.flatMap((block, i) => [new Uint8Array(Uint32Array.of(block.length, rooms[i]).buffer), block]);
  const output = execFileSync("python3", [SCRIPT, action, codec, maxBlockSize, level, rounds].map(String), {
    input: Buffer.concat(records),
    maxBuffer: Number.POSITIVE_INFINITY,
  });
  const results = [];
  for (let at = 8; at < output.length; at += 4 + results.at(-1).length) {
    results.push(output.subarray(at + 4, at + 4 + output.readUInt32LE(at)));
  }
  return { seconds: output.readDoubleLE(0), results };
}

/** A block that does not shrink gives an empty result. */
export function wimlibCompress(options, blocks) {
  const rooms = blocks.map((block) => block.length - 1);
  return run("compress", options, blocks, rooms);
}

/** A corrupt block gives an empty result. */
export function wimlibDecompress(options, blocks, sizes) {
  return run("decompress", options, blocks, sizes);
}
