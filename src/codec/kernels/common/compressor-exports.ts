import { CODED, PLAIN } from "./buffers";

export const INPUT = PLAIN;
export const INPUT_CAPACITY = MAX_BLOCK;
export const OUTPUT = CODED;
