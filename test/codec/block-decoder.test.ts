import { BlockDecoder } from "../../src/codec/block-decoder.ts";
import { needs } from "../support/needs.ts";
import { noise, program, sha1 } from "./blocks.ts";
import { wimlibCompress } from "./libwim.js";

const format = { codec: "lzms", chunkSize: 2 ** 20 };

needs("python3", "wimlib-imagex")("any start of wimlib's solid block decodes alone, from the block's two ends", () => {
  const plain = program(2 ** 19);
  const [stored] = wimlibCompress({ codec: "lzms", maxBlockSize: format.chunkSize }, [plain]).results;
  const decoder = new BlockDecoder();
  const decode = (bytes, wanted, onRead = () => {}) =>
    decoder.decode({ format, size: plain.length, storedSize: bytes.length, wanted }, (into, at) => {
      into.set(bytes.subarray(at, at + into.length));
      onRead(into.length);
    });
  // Cuts inside the displacements of calls are those that the x86 filter could get wrong.
  const calls = [...plain.subarray(0, 60_000).keys()].filter((at) => plain[at] === 0xe8).slice(-40);
  expect(calls).toHaveLength(40);
  const garbage = noise(stored.length);
  for (const wanted of [1, 100, 3000, ...calls.map((at, nth) => at + 1 + (nth % 5)), plain.length - 3, plain.length]) {
    decode(garbage, plain.length);
    expect([wanted, sha1(decode(stored, wanted))]).toEqual([wanted, sha1(plain.subarray(0, wanted))]);
  }
  let bytesRead = 0;
  decode(stored, 100, (length) => (bytesRead += length));
  expect(bytesRead).toBeLessThan(stored.length / 10);
});
