import { addLoss, type Report } from "../base/report.ts";
import { FileAttribute } from "./attributes.ts";
import { NO_CONTENT } from "./content.ts";
import { type Entry, type Inode, pathOf, walk } from "./tree.ts";

/** What a sink can hold. */
export interface Capabilities {
  compression: boolean;
  caseSensitiveDirectories: boolean;
  foreignItems: boolean;
  hardLinkedReparsePoints: boolean;
  mostHardLinks: number;
}

/** Takes out of a tree what its source could not give or its sink cannot hold, and reports each loss. */
export function fitTree(root: Entry, capabilities: Capabilities, report: Report): void {
  const links = new LinkLimiter(capabilities, report);
  walk(root, (entry) => {
    const { inode } = entry;
    if (inode.children) dropUnavailableFiles(inode, inode.children, report);
    else links.admit(entry);
    fitMetadata(entry, capabilities, report);
  });
}

function dropUnavailableFiles(directory: Inode, children: Entry[], report: Report): void {
  directory.children = children.filter((child) => {
    const { unavailable, children: grandchildren } = child.inode;
    if (!unavailable || grandchildren) return true;
    addLoss(report, unavailable, pathOf(child));
    return false;
  });
}

function fitMetadata(entry: Entry, capabilities: Capabilities, report: Report): void {
  const { inode } = entry;
  if (inode.unavailable) {
    // An encrypted directory only says that new files are to be encrypted. It can hold plain ones.
    addLoss(report, "attributes", pathOf(entry));
    inode.attributes &= ~FileAttribute.ENCRYPTED;
    inode.data = NO_CONTENT;
    inode.unavailable = undefined;
  }
  if (inode.attributes & FileAttribute.COMPRESSED && !capabilities.compression) {
    addLoss(report, "compression", pathOf(entry));
    inode.attributes &= ~FileAttribute.COMPRESSED;
  }
  if (inode.isCaseSensitive && !capabilities.caseSensitiveDirectories) {
    addLoss(report, "case-sensitivity", pathOf(entry));
    inode.isCaseSensitive = false;
  }
  if (inode.foreignItems && !capabilities.foreignItems) {
    for (const kind of new Set(inode.foreignItems.map((item) => item.kind))) addLoss(report, kind, pathOf(entry));
    inode.foreignItems = undefined;
  }
}

/** Gives the links past a sink's limit a copy of their inode. */
class LinkLimiter {
  readonly #counts = new Map<Inode, number>();
  readonly #copies = new Map<Inode, Inode>();
  readonly #capabilities: Capabilities;
  readonly #report: Report;

  constructor(capabilities: Capabilities, report: Report) {
    this.#capabilities = capabilities;
    this.#report = report;
  }

  admit(entry: Entry): void {
    const { inode } = entry;
    const limit = inode.reparse && !this.#capabilities.hardLinkedReparsePoints ? 1 : this.#capabilities.mostHardLinks;
    if (limit === Number.POSITIVE_INFINITY) return;
    const earlier = this.#counts.get(inode) ?? 0;
    this.#counts.set(inode, earlier + 1);
    if (earlier < limit) return;
    // An object id names one file.
    if (earlier % limit === 0) this.#copies.set(inode, { ...inode, objectId: undefined });
    entry.inode = this.#copies.get(inode) as Inode;
    addLoss(this.#report, "hard-link", pathOf(entry));
  }
}
