import { corrupt, WimntfsError } from "../../base/errors.ts";
import { addLoss, type Report } from "../../base/report.ts";
import { FileAttribute } from "../../tree/attributes.ts";
import { NO_CONTENT } from "../../tree/content.ts";
import { LARGEST_REPARSE_DATA } from "../../tree/reparse.ts";
import { type Entry, type NamedStream, pathOf } from "../../tree/tree.ts";
import { LONGEST_NAME } from "../../tree/windows-names.ts";
import { LARGEST_EA_SET, summarizeEas } from "../layout/extended-attributes.ts";
import { guidLength } from "../layout/reparse-point.ts";

/** Checks one inode against NTFS's own limits. What cannot be written is an error, or is dropped and reported. */
export function admit(entry: Entry, report: Report, nameOf = pathOf): void {
  const { inode } = entry;
  const { reparse, extendedAttributes, namedStreams, children } = inode;
  if (reparse && (reparse.data.length < guidLength(reparse.tag) || reparse.data.length > LARGEST_REPARSE_DATA)) {
    throw corrupt(
      `its reparse data has ${reparse.data.length} bytes, expected ${guidLength(reparse.tag)} to ${LARGEST_REPARSE_DATA}`,
    );
  }
  if (children && inode.data !== NO_CONTENT) {
    addLoss(report, "directory-data", nameOf(entry));
    inode.data = NO_CONTENT;
  }
  if (reparse && !entry.parent) {
    addLoss(report, "attributes", nameOf(entry));
    inode.reparse = undefined;
  }
  if (extendedAttributes?.length === 0) inode.extendedAttributes = undefined;
  if (
    extendedAttributes &&
    (summarizeEas(extendedAttributes).size > LARGEST_EA_SET || extendedAttributes.some(({ name }) => !name))
  ) {
    addLoss(report, "extended-attributes", nameOf(entry));
    inode.extendedAttributes = undefined;
  }
  // The flag belongs to streams, and a directory has only named ones.
  if (children && inode.attributes & FileAttribute.SPARSE_FILE && namedStreams.length === 0) {
    addLoss(report, "attributes", nameOf(entry));
    inode.attributes &= ~FileAttribute.SPARSE_FILE;
  }
  if (namedStreams.length > 0) admitStreamNames(namedStreams);
}

function admitStreamNames(streams: readonly NamedStream[]): void {
  const seen = new Set<string>();
  for (const { name } of streams) {
    if (name === "" || name.length > LONGEST_NAME || seen.has(name)) {
      const fault = "is empty, too long or there twice";
      throw new WimntfsError("INVALID_NAME", `the stream name ${JSON.stringify(name)} ${fault}`);
    }
    seen.add(name);
  }
}
