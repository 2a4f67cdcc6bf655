// XPRESS Huffman ([MS-XCA] section 2.1), as WIM and WOF use it: one block of up to 64 KiB with one code.
//
// The block opens with 512 codeword lengths of four bits each. Symbols below 256 are literals. The others are
// matches: the low four bits hold the length less 3, and the next four the position of the distance's top bit,
// whose lower bits follow the codeword. A length field of 15 continues in a byte, and a byte of 255 gives way to
// a 16-bit length. Those bytes stand between the words of the bit stream, at the place reached by a decoder that
// always holds 16 to 31 unread bits.
//
// XPRESS is chosen for speed, so the compressor parses greedily or lazily in one pass.

export const SYMBOLS = 512;
export const LITERALS = 256;
export const MAX_CODEWORD_LENGTH = 15;
export const TABLE_SIZE = SYMBOLS / 2;
export const MIN_MATCH = 3;
/** A length field that continues in a byte. */
export const LONG_FIELD = 15;
/** A length byte that gives way to a 16-bit length. */
export const LONG_BYTE = 255;
/** Windows expects this symbol after the data. */
export const END_SYMBOL = 256;
