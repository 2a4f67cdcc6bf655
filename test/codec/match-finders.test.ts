import fc from "fast-check";
import { autoReset, createMatchFinder } from "../../src/codec/index.ts";
import { failure, noise, program, text } from "./blocks.ts";

const SEED = 20_240_229;

/** Feeds the stream in blocks of the given sizes, over and over, and checks every match against it. */
function matchedBytes(finder, stream, blockSizes, { maxDistance = 65535, minLength = 3, maxLength = Infinity } = {}) {
  let matched = 0;
  for (let position = 0, i = 0; position < stream.length; i++) {
    const block = stream.subarray(position, position + blockSizes[i % blockSizes.length]);
    const end = position + block.length;
    for (const { unmatched, length, distance } of finder.findMatches(block)) {
      const start = position + unmatched;
      position = start + length;
      matched += length;
      if (length === 0 && position === end) continue;
      const isAllowed = distance >= 1 && distance <= maxDistance && length >= minLength && length <= maxLength;
      if (!isAllowed || stream.compare(stream, start - distance, position - distance, start, position) !== 0) {
        throw new Error(`bad match <${length},${distance}> at ${start}`);
      }
    }
    if (position !== end) throw new Error(`the matches end at ${position}, not ${end}`);
  }
  return matched;
}

describe.each(["fast", "hash-chain", "binary-tree"])("the %s finder", (name) => {
  test("gives only true matches within its limits, however the stream is cut", () => {
    const stream = Buffer.concat([Buffer.alloc(3), text(9000), Buffer.alloc(3000, "ab"), program(9000), text(2000)]);
    const limits = fc.record({
      maxDistance: fc.oneof(fc.integer({ min: 1, max: 20 }), fc.integer({ min: 1, max: 30_000 })),
      minLength: fc.integer({ min: 3, max: 8 }),
      maxLength: fc.integer({ min: 8, max: 400 }),
    });
    const sizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 20_000 })), {
      minLength: 1,
    });
    const property = fc.property(limits, sizes, (options, blockSizes) => {
      matchedBytes(createMatchFinder(name, options), stream, blockSizes, options);
    });
    fc.assert(property, { seed: SEED, numRuns: 25 });
  });

  test.each([1000, 70_000])("keeps a window of exactly %i bytes through a long stream", (maxDistance) => {
    const finder = createMatchFinder(name, { maxDistance, minLength: 16 });
    const repeating = (period) => Buffer.alloc(1_200_000, noise(period));
    const inReach = matchedBytes(finder, repeating(maxDistance), [4096, 300_000, 77], { maxDistance });
    expect(inReach).toBeGreaterThan(0.999 * (1_200_000 - maxDistance));
    finder.reset();
    expect(matchedBytes(finder, repeating(maxDistance + 1), [4096, 300_000, 77], { maxDistance })).toBe(0);
  });

  test("remembers earlier blocks until it is reset", () => {
    const finder = createMatchFinder(name);
    const block = noise(100);
    const fresh = [{ unmatched: 100, length: 0, distance: 0 }];
    expect(finder.findMatches(block)).toEqual(fresh);
    expect(finder.findMatches(Buffer.alloc(0))).toEqual([]);
    expect(finder.findMatches(block)).toEqual([{ unmatched: 0, length: 100, distance: 100 }]);
    finder.reset();
    expect(finder.findMatches(block)).toEqual(fresh);
    expect(autoReset(finder).findMatches(block)).toEqual(fresh);
  });

  test("matches most of a text", () => {
    expect(matchedBytes(createMatchFinder(name), text(50_000), [8192])).toBeGreaterThan(45_000);
  });
});

test("the largest window holds while it slides", () => {
  const maxDistance = 2 ** 21;
  const stream = Buffer.alloc(3 * maxDistance, noise(maxDistance));
  const finder = createMatchFinder("hash-chain", { maxDistance, minLength: 16 });
  expect(matchedBytes(finder, stream, [2 ** 20], { maxDistance })).toBe(2 * maxDistance);
});

test("the finder named none leaves everything unmatched", () => {
  expect(createMatchFinder("none").findMatches(text(500))).toEqual([{ unmatched: 500, length: 0, distance: 0 }]);
});

test("unknown finders and impossible limits are refused", () => {
  expect(failure(() => createMatchFinder("best"))).toMatch(/^UNSUPPORTED: there is no match finder "best"/);
  for (const options of [{ maxDistance: 2 ** 21 + 1 }, { minLength: 2 }, { maxLength: 2 }, { depth: 0 }]) {
    expect(failure(() => createMatchFinder("fast", options))).toMatch(`INVALID_ARGUMENT: ${Object.keys(options)} must`);
  }
});
