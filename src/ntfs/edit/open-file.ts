import { invalidArgument, unsupported, WimntfsError } from "../../base/errors.ts";
import { align8, sum } from "../../base/units.ts";
import { FileAttribute, withoutDerivedFlags } from "../../tree/attributes.ts";
import type { Content } from "../../tree/content.ts";
import type { NodeId, NodeInfo } from "../../tree/live-tree.ts";
import { isCloudTag, ReparseTag } from "../../tree/reparse.ts";
import type { Inode } from "../../tree/tree.ts";
import {
  type Attribute,
  AttributeFlag,
  AttributeType,
  encodedLength,
  findAttribute,
  resident,
  residentLength,
  runsOffset,
  sizeOf,
} from "../layout/attribute.ts";
import { eaSizesField } from "../layout/extended-attributes.ts";
import { type FileSummary, fileNameLength, Namespace } from "../layout/file-name.ts";
import {
  BasicInformation,
  encodeStandardInformation,
  IndexFlag,
  OwnerInformation,
  STANDARD_INFORMATION_SIZE,
  type StandardInformation,
} from "../layout/standard-information.ts";
import { WOF_STREAM } from "../layout/wof.ts";
import type { StoredFile } from "../read/volume.ts";
import type { RecordIdentity } from "../write/record-packer.ts";
import type { Directory, Listed } from "./directory.ts";

interface Name {
  parent: NodeId;
  name: string;
  namespace: number;
}

/** The most that one run takes in a run list. */
export const LONGEST_RUN = 11;
const RUNS_WORTH_MEASURING = 256;

/** At least the bytes that an attribute takes in records. It is quick however many runs there are. */
export function roughLength(attribute: Attribute): number {
  if (attribute.value || attribute.runs.length <= RUNS_WORTH_MEASURING) return encodedLength(attribute);
  return runsOffset(attribute.name, attribute.flags) + LONGEST_RUN * attribute.runs.length;
}

type Traits = Pick<Inode, "security" | "reparse" | "objectId" | "extendedAttributes" | "unavailable">;

/** A file in memory, as it will be written. Attributes that it knows nothing of stay as they are. */
export class OpenFile {
  readonly id: NodeId;
  readonly information: StandardInformation;
  /** Parsed forms of some of the attributes. */
  readonly traits: Traits;
  /** Absent until the file is on the volume, and once it has left. */
  stored: StoredFile | undefined;
  identity: RecordIdentity | undefined;
  /** What the volume says of it, for telling what has changed. */
  before: { parents: readonly NodeId[]; reparseTag?: number } = { parents: [] };
  names: Name[] = [];
  /** All but $STANDARD_INFORMATION, $FILE_NAME and the attribute list. */
  attributes: Attribute[] = [];
  directory: Directory | undefined;
  /** The true content of a compacted file. */
  compacted: Content | undefined;
  isSystemFile = false;
  /** Whether its directories have been checked, and none is a system file. */
  isKnownOrdinary = false;

  constructor(id: NodeId, information: StandardInformation, traits: Traits) {
    this.id = id;
    this.information = information;
    this.traits = traits;
  }

  get reparseTag(): number | undefined {
    return this.compacted ? ReparseTag.WOF : this.traits.reparse?.tag;
  }

  /** Whether a filter driver owns its reparse point, so that programs on Windows do not see one. */
  get hidesReparsePoint(): boolean {
    const { reparse, unavailable } = this.traits;
    return this.compacted !== undefined || (reparse !== undefined && isCloudTag(reparse.tag) && !unavailable);
  }

  get linkCount(): number {
    return sum(this.names, ({ namespace }) => (namespace === Namespace.DOS ? 0 : 1));
  }

  /** At least the bytes that all its attributes take. */
  get length(): number {
    const names = sum(this.names, ({ name }) => residentLength("", fileNameLength(name)));
    return residentLength("", STANDARD_INFORMATION_SIZE) + names + sum(this.attributes, roughLength);
  }

  stream(name: string): Attribute | undefined {
    return findAttribute(this.attributes, AttributeType.DATA, name);
  }

  /** Fails unless the stream is there and its data can be used. */
  requireStream(name: string): Attribute {
    const { unavailable } = this.traits;
    if (unavailable === "encrypted" || (unavailable && name === ""))
      throw unsupported(`the file's data is out of reach, because it is ${unavailable}`);
    const stream = this.stream(name);
    if (!stream) throw new WimntfsError("NOT_FOUND", `the file has no stream named ${JSON.stringify(name)}`);
    return stream;
  }

  requireDirectory(): Directory {
    if (this.directory) return this.directory;
    throw invalidArgument(`${this.names[0]?.name} is not a directory`);
  }

  /** The long names in a directory. */
  children(): Listed[] {
    return this.#withoutAliases(this.requireDirectory().list());
  }

  /** Finds a long name in a directory. */
  find(name: string, ignoreCase = false): Listed | undefined {
    const similar = this.#withoutAliases(this.requireDirectory().similar(name));
    return similar.find((listed) => listed.name === name) ?? (ignoreCase ? similar[0] : undefined);
  }

  /** Drops short names, and the root's name for itself. */
  #withoutAliases(names: readonly Listed[]): Listed[] {
    return names.filter(({ namespace, id }) => namespace !== Namespace.DOS && id !== this.id);
  }

  /** One of its long names, and the short one that goes with that. */
  namesIn(parent: OpenFile, name: string): Name[] {
    const here = this.names.filter((other) => other.parent === parent.id);
    const isPaired = here.some((other) => other.name === name && other.namespace === Namespace.WIN32);
    return here.filter((other) => (other.namespace === Namespace.DOS ? isPaired : other.name === name));
  }

  /** Adds an attribute, or puts it in the place of the one of its type and name. */
  put(attribute: Attribute): void {
    const at = this.attributes.findIndex(({ type, name }) => type === attribute.type && name === attribute.name);
    this.attributes[at < 0 ? this.attributes.length : at] = attribute;
  }

  setFlag(flag: number, isSet: boolean): void {
    const { flags } = this.information;
    this.information.flags = (isSet ? flags | flag : flags & ~flag) >>> 0;
  }

  /** A file is flagged sparse exactly if one of its streams is. */
  settleSparseFlag(): void {
    const isSparse = this.attributes.some(
      ({ type, flags }) => type === AttributeType.DATA && flags & AttributeFlag.SPARSE,
    );
    this.setFlag(FileAttribute.SPARSE_FILE, isSparse);
  }

  info(): NodeInfo {
    const { compacted, information } = this;
    const { security, reparse, objectId, extendedAttributes, unavailable } = this.traits;
    const data = this.directory ? undefined : this.stream("");
    const storage = compacted ? this.stream(WOF_STREAM) : data;
    const named = this.attributes.filter(
      (other) => other.type === AttributeType.DATA && other.name && other !== storage,
    );
    const { created, written, changed, accessed } = information.times;
    return {
      created,
      written,
      changed,
      accessed,
      attributes: withoutDerivedFlags(information.flags) & ~(compacted ? FileAttribute.SPARSE_FILE : 0),
      security,
      reparse: this.hidesReparsePoint ? undefined : reparse,
      objectId,
      extendedAttributes,
      unavailable,
      isDirectory: this.directory !== undefined,
      linkCount: this.linkCount,
      size: data ? sizeOf(data) : 0,
      allocatedSize: roomOf(storage),
      namedStreams: named.map((stream) => ({ name: stream.name, size: sizeOf(stream) })),
    };
  }

  summary(): FileSummary {
    const data = this.directory ? undefined : this.stream("");
    const { extendedAttributes } = this.traits;
    return {
      times: this.information.times,
      allocatedSize: roomOf(data),
      size: data ? sizeOf(data) : 0,
      flags: (this.information.flags | (this.directory ? IndexFlag.HAS_DIRECTORY_INDEX : 0)) >>> 0,
      reparseTagOrEaSizes: this.reparseTag ?? (extendedAttributes ? eaSizesField(extendedAttributes) : 0),
    };
  }

  /** Keeps the quota and journal fields that Windows filled in. */
  informationAttribute(): Attribute {
    const { times, flags, securityId } = this.information;
    const old = this.stored && findAttribute(this.stored.attributes, AttributeType.STANDARD_INFORMATION)?.value;
    const value = old
      ? Buffer.concat([old], securityId ? Math.max(old.length, STANDARD_INFORMATION_SIZE) : old.length)
      : encodeStandardInformation(this.information);
    BasicInformation.write(value, 0, { times, flags });
    if (securityId) OwnerInformation.write(value, BasicInformation.size, { securityId });
    return resident(AttributeType.STANDARD_INFORMATION, value);
  }
}

const roomOf = (stream: Attribute | undefined) =>
  !stream ? 0 : stream.value ? align8(stream.value.length) : stream.storedSize;
