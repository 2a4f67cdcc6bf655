import { CODED, MAX_CODED_SIZE, PLAIN } from "./buffers";

export const INPUT = CODED;
export const INPUT_CAPACITY = MAX_CODED_SIZE;
export const OUTPUT = PLAIN;
