// The two buffers that a kernel shares with JavaScript. MAX_BLOCK comes from scripts/build-kernels.js.
// Every buffer in a kernel has a constant address, which costs no register in a hot loop.

/** Vector loads and stores may run this far past the data in a buffer. */
export const SLACK = 64;

/** No block is coded in more: a symbol takes at most 16 bits for each byte, and the rest covers code tables. */
export const MAX_CODED_SIZE = 2 * MAX_BLOCK + (MAX_BLOCK >> 2);

export const PLAIN = memory.data(MAX_BLOCK + SLACK, 64);
export const CODED = memory.data(MAX_CODED_SIZE + SLACK, 64);

/** What `run` gives in place of a size. */
export const FAILED = -1;
