// LZNT1 ([MS-XCA] section 2.5), as NTFS uses it: a compression unit is a series of chunks that each stand alone
// and decode to 4 KiB. A chunk has a 16-bit header with its size and whether it is compressed.
//
// In a compressed chunk, each flag byte tells which of the next eight tokens are literal bytes and which are 16-bit
// matches. A match holds its distance above its length, and gives the distance just enough bits to reach the start
// of the chunk, so the longest possible match shrinks as the chunk goes on.
//
// With no entropy code, every match costs the same. The longest match at each position is therefore all that the
// compressor needs to find the shortest coding.
import { floorLog2 } from "../common/bits";

export const CHUNK_SIZE = 4096;
export const HEADER_SIZE = 2;
/** The header's low bits hold the size of the chunk's body, less 1. */
export const SIZE_MASK = 0x0fff;
export const SIGNATURE = 0x3000;
export const COMPRESSED = 0x8000;
export const MIN_MATCH = 3;

/** The width of the length field of a match at this position in its chunk, from 1 up. */
// @inline
export function lengthBitsAt(position: i32): i32 {
  return 15 - floorLog2((position - 1) | 8);
}
