// Places the buffers whose size is known only at run time. `configure` returns where they end, and JavaScript
// grows the memory to that, so it can also ask what a block size would need without paying for it.
import { PLAIN, SLACK } from "./buffers";

let end: usize = 0;

/** Begins with this much room at PLAIN. */
export function startLayout(textSize: i32): void {
  if (MAX_BLOCK === 0 && __heap_base > PLAIN) unreachable();
  end = MAX_BLOCK > 0 ? __heap_base : PLAIN + textSize + SLACK;
}

/** The buffer starts on a cache line, and has SLACK after it. */
export function reserve(bytes: usize): usize {
  const start = (end + 63) & ~63;
  end = start + bytes + SLACK;
  return start;
}

export function layoutEnd(): usize {
  return end;
}
