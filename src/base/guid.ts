import { v4 } from "uuid";

/** A random GUID in Microsoft's byte order, where the first three groups are little-endian. */
export function randomGuid(): Buffer {
  const guid = v4(undefined, Buffer.alloc(16));
  guid.subarray(0, 4).reverse();
  guid.subarray(4, 8).swap16();
  return guid;
}
