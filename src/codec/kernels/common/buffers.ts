// The two buffers that a kernel shares with JavaScript. MAX_BLOCK comes from scripts/build-kernels.js.
// A buffer with a constant address costs no register in a hot loop.

/** Vector loads and stores may run this far past the data in a buffer. */
export const SLACK = 64;

/** No block is coded in more: a symbol takes at most 16 bits for each byte, and the rest covers code tables. */
export const MAX_CODED_SIZE = 2 * MAX_BLOCK + (MAX_BLOCK >> 2);

/** A kernel with a MAX_BLOCK of 0 sizes its buffers at run time (layout.ts). Its text lies above all static data. */
export const PLAIN: usize = MAX_BLOCK > 0 ? memory.data(MAX_BLOCK + SLACK, 64) : 1 << 20;
export const CODED = memory.data(MAX_CODED_SIZE + SLACK, 64);

/** What `run` gives in place of a size. */
export const FAILED = -1;
