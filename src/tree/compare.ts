import { isZero } from "../base/bytes.ts";
import { getOrCreate } from "../base/collections.ts";
import { sha1 } from "../base/sha1.ts";
import { toIsoString } from "../base/time.ts";
import { hex } from "../base/units.ts";
import { compareUnits, foldCase } from "../base/upcase.ts";
import type { Content } from "./content.ts";
import { type Entry, type Inode, pathFolder, pathNamer, walk, windowsAttributes } from "./tree.ts";

/** What can differ about a path. */
export type Aspect =
  | "presence"
  | "data"
  | "stream"
  | "attributes"
  | "created"
  | "written"
  | "accessed"
  | "short-name"
  | "security"
  | "reparse"
  | "object-id"
  | "extended-attributes"
  | "hard-links"
  | "case-sensitivity"
  | "other-metadata";

export interface Difference {
  /** With `:name` for a named stream. */
  path: string;
  aspect: Aspect;
  /** The two values, as text. */
  first: string;
  second: string;
}

/** Two streams of one size, which only their bytes can tell apart. */
export interface StreamPair extends Pick<Difference, "path" | "aspect"> {
  first: Content;
  second: Content;
}

const NONE = "none";
const OBJECT_ID_SIZE = 16;

const showObjectId = (id: Buffer) =>
  (isZero(id.subarray(OBJECT_ID_SIZE)) ? id.subarray(0, OBJECT_ID_SIZE) : id).toString("hex");

/** Each gives a value that is equal exactly when the aspect is. */
const ASPECTS: [Aspect, (inode: Inode, entry: Entry) => string | bigint | undefined][] = [
  ["attributes", (inode) => hex(windowsAttributes(inode))],
  ["created", ({ created }) => created],
  ["written", ({ written }) => written],
  ["accessed", ({ accessed }) => accessed],
  ["short-name", (_, { shortName }) => foldCase(shortName)],
  ["security", ({ security }) => security?.toString("hex")],
  ["reparse", ({ reparse }) => reparse && `${hex(reparse.tag)} ${reparse.reserved} ${reparse.data.toString("hex")}`],
  ["object-id", ({ objectId }) => objectId && showObjectId(objectId)],
  [
    "extended-attributes",
    (inode) =>
      inode.extendedAttributes
        ?.map(({ name, flags, value }) => `${name}/${flags}=${value.toString("hex")}`)
        .sort()
        .join(" "),
  ],
  ["case-sensitivity", ({ isCaseSensitive }) => (isCaseSensitive ? "sensitive" : undefined)],
  [
    "other-metadata",
    ({ foreignItems }) =>
      foreignItems
        ?.map(({ tag, data }) => `${hex(tag)}=${data.toString("hex")}`)
        .sort()
        .join(" "),
  ],
];

const show = (value: string | bigint | undefined) => (typeof value === "bigint" ? toIsoString(value) : value || NONE);

interface LinkGroup {
  links: Entry[];
  /** Equal for equal sets of paths. Comparing the paths themselves would cost their depth for every link. */
  key: string;
  text?: string;
}

function linkGroups(root: Entry): Map<Inode, LinkGroup> {
  const firstSeen = new Map<Inode, Entry>();
  const linked = new Map<Inode, Entry[]>();
  walk(root, (entry) => {
    const first = firstSeen.get(entry.inode);
    if (first) getOrCreate(linked, entry.inode, () => [first]).push(entry);
    else firstSeen.set(entry.inode, entry);
  });
  const hashOf = (text: string) => sha1(Buffer.from(text, "utf16le"));
  const hashPath = pathFolder("", (above, name) => hashOf(`${above}/${name}`));
  return new Map(
    [...linked].map(([inode, links]) => [inode, { links, key: hashOf(links.map(hashPath).sort().join()) }]),
  );
}

/** Names a hard-linked file by the first of its paths, and how many it has. */
function showLinks(group: LinkGroup | undefined, pathOf: (entry: Entry) => string): string {
  if (!group) return NONE;
  group.text ??= `${group.links.length} names, the first ${group.links.map(pathOf).sort(compareUnits)[0]}`;
  return group.text;
}

/** Pairs items by exact name, in the order of the names. */
function pairByName<T extends { name: string }>(
  first: readonly T[] = [],
  second: readonly T[] = [],
): [T | undefined, T | undefined][] {
  const pairs = new Map<string, [T | undefined, T | undefined]>(first.map((item) => [item.name, [item, undefined]]));
  for (const item of second) pairs.set(item.name, [pairs.get(item.name)?.[0], item]);
  return [...pairs].sort(([a], [b]) => compareUnits(a, b)).map(([, pair]) => pair);
}

/** Compares all metadata and stream sizes. A path that only one tree has counts once, with all under it. */
export function compareTrees(firstRoot: Entry, secondRoot: Entry): { differences: Difference[]; pairs: StreamPair[] } {
  const differences: Difference[] = [];
  const pairs: StreamPair[] = [];
  const pathOf = pathNamer();
  const [firstLinks, secondLinks] = [linkGroups(firstRoot), linkGroups(secondRoot)];

  function compareValues(
    path: string,
    aspect: Aspect,
    first: string | bigint | undefined,
    second: string | bigint | undefined,
  ): void {
    if (first !== second) differences.push({ path, aspect, first: show(first), second: show(second) });
  }
  function compareStreams(path: string, aspect: Aspect, first: Content | undefined, second: Content | undefined): void {
    if (first && second && first.size === second.size && first.size > 0) pairs.push({ path, aspect, first, second });
    else compareValues(path, aspect, first && `${first.size} bytes`, second && `${second.size} bytes`);
  }

  const pending: [Entry | undefined, Entry | undefined][] = [[firstRoot, secondRoot]];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const [first, second] = next;
    const path = pathOf((first ?? second) as Entry);
    if (!first || !second) {
      compareValues(path, "presence", first ? "present" : "absent", second ? "present" : "absent");
      continue;
    }
    const [a, b] = [first.inode, second.inode];
    for (const [aspect, measure] of ASPECTS) compareValues(path, aspect, measure(a, first), measure(b, second));
    const [linksOfA, linksOfB] = [firstLinks.get(a), secondLinks.get(b)];
    if (linksOfA?.key !== linksOfB?.key) {
      const [first, second] = [showLinks(linksOfA, pathOf), showLinks(linksOfB, pathOf)];
      differences.push({ path, aspect: "hard-links", first, second });
    }
    if (a.unavailable === b.unavailable) compareStreams(path, "data", a.data, b.data);
    else compareValues(path, "data", a.unavailable ?? "readable", b.unavailable ?? "readable");
    for (const [x, y] of pairByName(a.namedStreams, b.namedStreams))
      compareStreams(`${path}:${(x ?? y)?.name}`, "stream", x?.content, y?.content);
    for (const pair of pairByName(a.children, b.children).reverse()) pending.push(pair);
  }
  return { differences, pairs };
}
