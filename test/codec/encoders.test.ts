import {
  autoReset,
  createBlockWriter,
  createEncoder,
  createMatchFinder,
  createTextEncoder,
} from "../../src/codec/index.ts";
import { needs } from "../support/needs.ts";
import { failure, sha1, text, variedBlocks } from "./blocks.ts";
import { wimlibDecompress } from "./libwim.js";

/** A finder as a user might write it. It gives matches of any length from 1, from the last place of each byte. */
const lastByteFinder = {
  findMatches(block) {
    const matches = [];
    const lastPlace = new Map();
    for (let position = 0, covered = 0; position < block.length; ) {
      const earlier = lastPlace.get(block[position]);
      lastPlace.set(block[position], position);
      let length = 0;
      while (position + length < block.length && block[position + length] === block[earlier + length]) length++;
      if (length > 0) {
        matches.push({ unmatched: position - covered, length, distance: position - earlier });
        covered = position + length;
      }
      position += length || 1;
    }
    return matches;
  },
  reset() {},
};

describe.each([
  ["xpress", 65536],
  ["lzx", 32768],
  ["lzx", 80_000],
])("the %s encoder for blocks of %i", (codec, maxBlockSize) => {
  const encoder = createEncoder(codec, maxBlockSize);

  needs("python3", "wimlib-imagex")("writes what wimlib decodes, from any finder's matches", () => {
    const blocks = variedBlocks(maxBlockSize);
    const sizes = blocks.map((block) => block.length);
    const ours = ["none", "binary-tree"].map((name) => autoReset(createMatchFinder(name, { maxDistance: 80_000 })));
    for (const finder of [...ours, lastByteFinder]) {
      const coded = blocks.map((block) => encoder.encode(block, finder.findMatches(block)));
      expect(wimlibDecompress({ codec, maxBlockSize }, coded, sizes).results.map(sha1)).toEqual(blocks.map(sha1));
    }
  });

  test("writes less when the finder is better", () => {
    const block = text(30_000);
    const sizeWith = (name) => encoder.encode(block, createMatchFinder(name).findMatches(block)).length;
    expect(sizeWith("fast")).toBeLessThan(sizeWith("none") / 2);
    expect(sizeWith("hash-chain")).toBeLessThan(sizeWith("fast"));
    expect(sizeWith("binary-tree")).toBeLessThan(sizeWith("fast"));
  });

  test.each([
    [{ unmatched: 3, length: 4, distance: 3 }, "match 0 is false: byte 6 differs from byte 3"],
    [{ unmatched: 3, length: 3, distance: 4 }, "wrap the finder in autoReset"],
    [{ unmatched: 3, length: 5, distance: 3 }, "match 0 ends at byte 8, but the block has only 7"],
    [{ unmatched: 3, length: 3, distance: 0 }, "a distance is at least 1"],
    [{ unmatched: -1, length: 3, distance: 3 }, "whole numbers"],
    [{ unmatched: 3, length: 2.5, distance: 3 }, "whole numbers"],
  ])("refuses the match %j", (match, reason) => {
    const message = failure(() => encoder.encode(Buffer.from("abcabcd"), [match]));
    expect(message).toMatch(/^INVALID_ARGUMENT/);
    expect(message).toContain(reason);
  });
});

test("only XPRESS and LZX have encoders, with their usual limits", () => {
  expect(failure(() => createEncoder("lzms", 100))).toMatch(/^UNSUPPORTED/);
  expect(failure(() => createEncoder("lzx", 100).encode(text(101), []))).toMatch(/^INVALID_ARGUMENT: a block of 101/);
});

describe("a block writer", () => {
  function textWriter(blockSize) {
    const blocks = [];
    const sink = (coded, size) => blocks.push(`${size}:${Buffer.from(coded)}`);
    const writer = createBlockWriter({
      finder: createMatchFinder("fast"),
      encoder: createTextEncoder(),
      sink,
      blockSize,
    });
    return { blocks, writer, write: (...parts) => parts.map((part) => writer.write(Buffer.from(part))) };
  }

  test("cuts the stream into blocks, whose matches reach into earlier ones", () => {
    const { blocks, writer, write } = textWriter(8);
    write("abc", "", "defghabcdefghab", "c");
    writer.close();
    expect(blocks).toEqual(["8:abcdefgh", "8:<8,8>", "3:<3,8>"]);
  });

  test("takes each write as a block when it has no block size", () => {
    const { blocks, writer, write } = textWriter();
    write("hello, ", "hello!");
    writer.close();
    expect(blocks).toEqual(["7:hello, ", "6:<5,7>!"]);
  });

  test("refuses to write once closed, and starts afresh when reset", () => {
    const { blocks, writer, write } = textWriter(100);
    write("hello");
    writer.close();
    writer.close();
    expect(failure(() => write("more"))).toMatch(/^INVALID_ARGUMENT: the writer is closed/);
    writer.reset();
    write("dropped");
    writer.reset();
    write("hello");
    writer.close();
    expect(blocks).toEqual(["5:hello", "5:hello"]);
  });

  test("tells the encoder which block is the last", () => {
    const encoder = { encode: (block, _, isLast) => Uint8Array.of(block.length, Number(isLast)), reset() {} };
    const calls = [];
    const sink = (coded) => calls.push([...coded]);
    const writer = createBlockWriter({ finder: createMatchFinder("none"), encoder, sink, blockSize: 4 });
    writer.write(text(8));
    writer.close();
    expect(calls).toEqual([
      [4, 0],
      [4, 1],
    ]);
  });
});
