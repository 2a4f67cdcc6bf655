import { addLoss, type LossKind, type Report } from "../base/report.ts";
import { foldCase } from "../base/upcase.ts";
import { FileAttribute } from "./attributes.ts";
import { NO_CONTENT } from "./content.ts";
import { InodeMap } from "./inode-map.ts";
import { checkTreeLimits } from "./limits.ts";
import { toUnixLink } from "./reparse.ts";
import { type Entry, type Inode, NO_STREAMS, pathNamer, walk } from "./tree.ts";

/** What a sink can hold. */
export interface Capabilities {
  compression: boolean;
  caseSensitiveDirectories: boolean;
  foreignItems: boolean;
  hardLinkedReparsePoints: boolean;
  mostHardLinks: number;
  /** What every Windows format holds, but this sink does not. */
  lacks?: readonly Feature[];
}

/** Flags that say nothing to a user, or that a sink acts on by how it stores the data. */
const HARMLESS_FLAGS = FileAttribute.ARCHIVE | FileAttribute.SPARSE_FILE;

/** For each feature, the test for it and the fields of an inode without it. */
const FEATURES = {
  "named-stream": {
    isIn: ({ namedStreams }) => namedStreams.length > 0,
    without: () => ({ namedStreams: NO_STREAMS }),
  },
  security: { isIn: ({ security }) => !!security, without: () => ({ security: undefined }) },
  "object-id": { isIn: ({ objectId }) => !!objectId, without: () => ({ objectId: undefined }) },
  "extended-attributes": {
    isIn: (inode) => !!inode.extendedAttributes,
    without: () => ({ extendedAttributes: undefined }),
  },
  "creation-time": {
    isIn: ({ created, written }) => created !== written,
    without: ({ written }) => ({ created: written }),
  },
  attributes: {
    isIn: ({ attributes }) => (attributes & ~HARMLESS_FLAGS) !== 0,
    without: ({ attributes }) => ({ attributes: attributes & HARMLESS_FLAGS }),
  },
  "unknown-metadata": {
    isIn: ({ foreignItems }) => !!foreignItems?.some(({ kind }) => kind === "unknown-metadata"),
    without: ({ foreignItems }) => ({ foreignItems: foreignItems?.filter(({ kind }) => kind !== "unknown-metadata") }),
  },
  // Only a link without children can become a symbolic link. Any other becomes a plain file or directory.
  "reparse-point": {
    isIn: ({ reparse, children }) => !!reparse && (!!children?.length || !toUnixLink(reparse)),
    without: () => ({ reparse: undefined }),
  },
  "directory-data": {
    isIn: ({ data, children, reparse }) => data.size > 0 && !!(children || reparse),
    without: () => ({ data: NO_CONTENT }),
  },
} satisfies Record<string, { isIn(inode: Inode): boolean; without(inode: Inode): Partial<Inode> }>;

export type Feature = keyof typeof FEATURES | "short-name";

type Lose = (kind: LossKind, entry: Entry) => void;

function dropFeature(entry: Entry, feature: Feature, lose: Lose): void {
  if (feature === "short-name") {
    // A name that is its own short name loses nothing.
    if (entry.shortName && foldCase(entry.shortName) !== foldCase(entry.name)) lose(feature, entry);
    entry.shortName = "";
  } else if (FEATURES[feature].isIn(entry.inode)) {
    lose(feature, entry);
    Object.assign(entry.inode, FEATURES[feature].without(entry.inode));
  }
}

/** Takes out of a tree what its source could not give or its sink cannot hold, and reports each loss. */
export function fitTree(root: Entry, capabilities: Capabilities, report: Report): void {
  checkTreeLimits(root);
  const pathOf = pathNamer();
  const lose: Lose = (kind, entry) => addLoss(report, kind, pathOf(entry));
  const links = new LinkLimiter(capabilities, lose);
  walk(root, (entry) => {
    const { inode } = entry;
    if (!inode.children) links.admit(entry);
    else if (inode.children.some((child) => child.inode.unavailable)) dropUnavailableFiles(inode, inode.children, lose);
    fitMetadata(entry, capabilities, lose);
    for (const feature of capabilities.lacks ?? []) dropFeature(entry, feature, lose);
  });
}

function dropUnavailableFiles(directory: Inode, children: Entry[], lose: Lose): void {
  directory.children = children.filter((child) => {
    const { unavailable, children: grandchildren } = child.inode;
    if (!unavailable || grandchildren) return true;
    lose(unavailable, child);
    return false;
  });
}

function fitMetadata(entry: Entry, capabilities: Capabilities, lose: Lose): void {
  const { inode } = entry;
  if (inode.unavailable) {
    // An encrypted directory only says that new files are to be encrypted. It can hold plain ones.
    lose("attributes", entry);
    inode.attributes &= ~FileAttribute.ENCRYPTED;
    inode.data = NO_CONTENT;
    inode.unavailable = undefined;
  }
  if (inode.attributes & FileAttribute.COMPRESSED && !capabilities.compression) {
    lose("compression", entry);
    inode.attributes &= ~FileAttribute.COMPRESSED;
  }
  if (inode.isCaseSensitive && !capabilities.caseSensitiveDirectories) {
    lose("case-sensitivity", entry);
    inode.isCaseSensitive = false;
  }
  if (inode.foreignItems && !capabilities.foreignItems) {
    for (const kind of new Set(inode.foreignItems.map((item) => item.kind))) lose(kind, entry);
    inode.foreignItems = undefined;
  }
}

/** Gives the links past a sink's limit a copy of their inode. */
class LinkLimiter {
  readonly #counts = new InodeMap<number>();
  readonly #copies = new Map<Inode, Inode>();
  readonly #capabilities: Capabilities;
  readonly #lose: Lose;

  constructor(capabilities: Capabilities, lose: Lose) {
    this.#capabilities = capabilities;
    this.#lose = lose;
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
    this.#lose("hard-link", entry);
  }
}
