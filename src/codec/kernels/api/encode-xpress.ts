// Writes an XPRESS block from given matches.
import { get8 } from "../common/arrays";
import { PLAIN } from "../common/buffers";
import { addLiteral, addMatch, finishBlock, startBlock } from "../xpress/encoder";
import { MIN_MATCH } from "../xpress/format";
import { givenDistance, givenLength } from "./given-matches";

export { INPUT, INPUT_CAPACITY, OUTPUT } from "../common/compressor-exports";
export { GIVEN_DISTANCES } from "./given-matches";

export function run(size: i32, _room: i32): i32 {
  startBlock();
  for (let position = 0; position < size; ) {
    const length = givenLength(position, size);
    if (length < MIN_MATCH) {
      addLiteral(get8(PLAIN, position++));
    } else {
      addMatch(givenDistance(position), length);
      position += length;
    }
  }
  return finishBlock();
}
