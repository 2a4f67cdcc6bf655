import { WimntfsError } from "../base/errors.ts";
import { addLoss, addNameWarning, type Report } from "../base/report.ts";
import { isRealDirectory } from "../tree/edit.ts";
import { type Entry, pathNamer, walk } from "../tree/tree.ts";
import { hasForbiddenCharacter, isImpossibleName } from "../tree/windows-names.ts";

/** In bytes, on nearly every UNIX file system. */
const LONGEST_HOST_NAME = 255;

const IS_WINDOWS = process.platform === "win32";
const UNUSABLE_CHARACTERS = IS_WINDOWS ? /[\p{Cc}"*/:<>?\\|]/gu : /[/\0]/g;

/** Whether the name, joined to a directory's path, would name anything but a child of it. */
const isUnusable = (name: string) =>
  isImpossibleName(name) || (IS_WINDOWS && (hasForbiddenCharacter(name) || /[. ]$/.test(name)));

const isTooLong = (name: string) => !IS_WINDOWS && Buffer.byteLength(name) > LONGEST_HOST_NAME;

/** Replaces characters and adds a numbered suffix, as wimlib does. */
function repair(name: string, number: number): string {
  const suffix = ` (invalid filename #${number})`;
  const characters = [...name.replace(UNUSABLE_CHARACTERS, IS_WINDOWS ? "\ufffd" : "?")].slice(0, LONGEST_HOST_NAME);
  while (Buffer.byteLength(characters.join("") + suffix) > LONGEST_HOST_NAME) characters.pop();
  return characters.join("") + suffix;
}

function moveChildren(from: Entry, to: Entry): void {
  for (const child of from.inode.children ?? []) {
    child.parent = to;
    to.inode.children?.push(child);
  }
}

/**
 * Leaves only names that are one new step below their directory. Others are dropped or, with `rename`, replaced.
 * Directories of one name merge.
 */
export function admitNames(root: Entry, rename: boolean, report: Report): void {
  const pathOf = pathNamer();
  let renamed = 0;
  walk(root, ({ inode }) => {
    const { children } = inode;
    if (!children) return;
    const admitted = new Map<string, Entry>();
    const refused: Entry[] = [];
    for (const child of children) {
      const twin = admitted.get(child.name);
      if (twin && isRealDirectory(twin.inode) && isRealDirectory(child.inode)) moveChildren(child, twin);
      else if (twin || isUnusable(child.name) || isTooLong(child.name)) refused.push(child);
      else admitted.set(child.name, child);
    }
    for (const child of refused) {
      if (rename) {
        addNameWarning(report, "renamed", pathOf(child));
        const original = child.name;
        do child.name = repair(original, ++renamed);
        while (admitted.has(child.name));
        admitted.set(child.name, child);
      } else if (isTooLong(child.name)) {
        // Windows holds such a name, so the image is sound, and leaving the file out would surprise.
        const reason = `the name is longer than ${LONGEST_HOST_NAME} bytes in UTF-8; --include-invalid-names shortens it`;
        throw new WimntfsError("INVALID_NAME", `${pathOf(child)}: ${reason}`);
      } else {
        addLoss(report, "invalid-name", pathOf(child));
      }
    }
    inode.children = [...admitted.values()];
  });
}
