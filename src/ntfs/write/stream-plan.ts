import { EMPTY, zeroed } from "../../base/bytes.ts";
import type { Extents } from "../../device/extents.ts";
import { FileAttribute } from "../../tree/attributes.ts";
import type { Content } from "../../tree/content.ts";
import type { Inode } from "../../tree/tree.ts";
import {
  type Attribute,
  AttributeFlag,
  AttributeType,
  type NonResidentAttribute,
  nonResident,
  resident,
} from "../layout/attribute.ts";
import { HOLE, type Lcn, type Run } from "../layout/runs.ts";
import type { Packing, Survey } from "./survey.ts";

/** A $DATA attribute that is to be filled from a content. */
export class StreamPlan {
  readonly name: string;
  readonly content: Content;
  flags: number;
  packing: Packing | undefined;
  isResident = true;
  /** Whether it is resident, and the mover has yet to bring its bytes. */
  awaitsValue = false;
  /** The next stream that has the same content. */
  twin: StreamPlan | undefined;
  /** For an encoded stream: where its stored units go, and how far the mover has come in them. */
  packed: { extents: Extents; next: number } | undefined;
  /** Nearly every stream is one plain run or a resident value, and a whole attribute for each costs far more memory. */
  #place: Lcn | Buffer | Attribute = HOLE;

  constructor(name: string, content: Content, flags: number, packing: Packing | undefined) {
    this.name = name;
    this.content = content;
    this.flags = flags;
    this.packing = packing;
  }

  /** The bytes of a resident stream, which the mover fills in. */
  get value(): Buffer | undefined {
    return this.isResident ? (this.#place as Buffer) : undefined;
  }

  placeInRecord(): void {
    this.#place = this.content.size === 0 ? EMPTY : zeroed(this.content.size);
    this.awaitsValue = this.content.size > 0;
  }

  fillValue(bytes: Buffer): void {
    this.value?.set(bytes);
    this.awaitsValue = false;
  }

  placeAs(attribute: NonResidentAttribute): void {
    const { runs, flags, size } = attribute;
    const isPlainRun = runs.length === 1 && flags === 0 && size === this.content.size;
    this.#place = isPlainRun ? (runs[0] as Run).lcn : attribute;
  }

  /** Once it is placed. */
  attribute(clusterSize: number): Attribute {
    const { name, flags, content, value } = this;
    if (value) return resident(AttributeType.DATA, value, name, flags);
    if (typeof this.#place !== "number") return this.#place as Attribute;
    const run = { lcn: this.#place, length: Math.ceil(content.size / clusterSize) };
    return nonResident(AttributeType.DATA, name, [run], content.size, clusterSize);
  }
}

/** Says how the streams of a file with these flags are stored, and has the survey measure those that it must. */
export function planStreams({ data, namedStreams, children }: Inode, fileFlags: number, survey: Survey): StreamPlan[] {
  const isCompressed = (fileFlags & FileAttribute.COMPRESSED) !== 0;
  const isSparse = (fileFlags & FileAttribute.SPARSE_FILE) !== 0;
  const flags = (isCompressed ? AttributeFlag.COMPRESSED : 0) | (isSparse ? AttributeFlag.SPARSE : 0);
  const encoding = isCompressed ? "lznt1" : isSparse ? "sparse" : undefined;
  const plan = (name: string, content: Content) =>
    new StreamPlan(name, content, flags, encoding && survey.request(content, encoding));
  const streams = children ? [] : [plan("", data)];
  for (const { name, content } of namedStreams) streams.push(plan(name, content));
  return streams;
}
