// Writes an item as its decisions and its symbols.
import { get8 } from "../common/arrays";
import { PLAIN } from "../common/buffers";
import { DELTA_STEPS_CODE, DISTANCE_CODE, LENGTH_CODE, LITERAL_CODE, SPAN_CODE } from "./adaptive-code";
import { deltaSteps } from "./delta";
import { DELTA, DELTA_SOURCE, FRESH, LITERAL_OR_MATCH, PLAIN_OR_DELTA, PLAIN_SOURCE } from "./format";
import { writeDecision } from "./range-encoder";
import { DISTANCE_SCALE, LENGTH_SCALE } from "./slots";
import { writeSymbol, writeValue } from "./symbol-writer";

// @inline
export function writeLiteral(position: i32): void {
  writeDecision(LITERAL_OR_MATCH, 0);
  writeSymbol(LITERAL_CODE, get8(PLAIN, position));
}

/** `source` is a distance or a delta source, and is needed only if it is fresh. */
export function writeMatch(kind: i32, source: i32, length: i32): void {
  const isDelta = (kind & DELTA) !== 0;
  const pick = kind & FRESH;
  const decision = isDelta ? DELTA_SOURCE : PLAIN_SOURCE;
  writeDecision(LITERAL_OR_MATCH, 1);
  writeDecision(PLAIN_OR_DELTA, i32(isDelta));
  writeDecision(decision, i32(pick !== FRESH));
  if (pick !== FRESH) {
    writeDecision(decision + 1, i32(pick > 0));
    if (pick > 0) writeDecision(decision + 2, pick - 1);
  } else if (isDelta) {
    writeSymbol(SPAN_CODE, ctz(source));
    writeValue(DELTA_STEPS_CODE, DISTANCE_SCALE, deltaSteps(source));
  } else {
    writeValue(DISTANCE_CODE, DISTANCE_SCALE, source);
  }
  writeValue(LENGTH_CODE, LENGTH_SCALE, length);
}
