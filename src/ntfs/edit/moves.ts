import { getOrCreate } from "../../base/collections.ts";
import type { NodeId } from "../../tree/live-tree.ts";
import type { FileTable } from "./file-table.ts";
import type { OpenFile } from "./open-file.ts";

// A file that moves must keep a name through a crash. So a commit first switches each directory that such a file
// enters, and then each one that such a file leaves. A directory that is both is written twice.

export interface Moves {
  entered: Set<OpenFile>;
  /** For each directory, what leaves it: files that move, and deleted directories that held some. */
  left: Map<OpenFile, Set<NodeId>>;
}

/** The nearest directory above a file that is on the volume both before and after the commit, and its child on the way. */
function lastingAbove(files: FileTable, file: OpenFile, parent: NodeId) {
  let [child, directory] = [file, files.get(parent)];
  for (
    const seen = new Set<OpenFile>();
    (!directory.stored || directory.names.length === 0) && !seen.has(directory);
  ) {
    seen.add(directory);
    child = directory;
    directory = files.get(child.names[0]?.parent ?? child.before.parents[0] ?? child.id);
  }
  return { directory, child };
}

export function findMoves(files: FileTable, altered: Iterable<OpenFile>): Moves {
  const moves: Moves = { entered: new Set(), left: new Map() };
  for (const file of altered) {
    const [before, after] = [file.before.parents, file.names.map(({ parent }) => parent)];
    const gained = after.find((parent) => !before.includes(parent));
    if (gained === undefined) continue;
    for (const lost of before.filter((parent) => !after.includes(parent))) {
      const [from, to] = [lastingAbove(files, file, lost), lastingAbove(files, file, gained)];
      if (from.directory === to.directory) continue;
      moves.entered.add(to.directory);
      getOrCreate(moves.left, from.directory, () => new Set()).add(from.child.id);
    }
  }
  return moves;
}
