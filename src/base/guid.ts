import { v4, v5 } from "uuid";

const NAMESPACE = "7c1f3b0e-5d52-4a86-9f0b-2e6a8d41c937";

/** Microsoft stores the first three groups little-endian. */
function inMicrosoftOrder(guid: Buffer): Buffer {
  guid.subarray(0, 4).reverse();
  guid.subarray(4, 8).swap16();
  return guid;
}

export const randomGuid = () => inMicrosoftOrder(v4(undefined, Buffer.alloc(16)));

export const derivedGuid = (text: string) => inMicrosoftOrder(v5(Buffer.from(text), NAMESPACE, Buffer.alloc(16)));
