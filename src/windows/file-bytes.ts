import { overrun } from "../base/bytes.ts";
import { getOrCreate } from "../base/collections.ts";
import { KiB, roundDown } from "../base/units.ts";
import type { Content } from "../tree/content.ts";
import type { Mover } from "../tree/transport.ts";

/** Reads a range whose bounds came from the file itself. `what` names it in errors. */
export type FileBytes = (offset: number, length: number, what: string) => Buffer;

/** A whole compression unit, so that none is decoded twice. */
const PAGE = 64 * KiB;
const MOST_PAGES = 256;

/** Reads only the pages that are asked for: a SOFTWARE hive has 100 MB, of which we need a few cells. */
export function fileBytes(content: Content, mover: Pick<Mover, "read">): FileBytes {
  const pages = new Map<number, Buffer>();

  function readPage(start: number): Buffer {
    if (pages.size === MOST_PAGES) pages.clear();
    const page = Buffer.allocUnsafe(Math.min(PAGE, content.size - start));
    mover.read(content, start, page);
    return page;
  }

  return (offset, length, what) => {
    if (offset + length > content.size) throw overrun(what, offset, length, content.size);
    const parts: Buffer[] = [];
    for (let start = roundDown(offset, PAGE); start < offset + length; start += PAGE) {
      const page = getOrCreate(pages, start, () => readPage(start));
      parts.push(page.subarray(Math.max(0, offset - start), offset + length - start));
    }
    return Buffer.concat(parts);
  };
}
