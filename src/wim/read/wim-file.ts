import { corrupt, unsupported, WimntfsError, within } from "../../base/errors.ts";
import { type Sha1, sha1 } from "../../base/sha1.ts";
import { formatCount, formatSize, GiB, hex, isPowerOfTwo, MiB, plural } from "../../base/units.ts";
import { type Device, readBytes } from "../../device/block-device.ts";
import { identify } from "../../device/identify.ts";
import { newOriginId } from "../../tree/content.ts";
import { type Origin, PIECE_SIZE } from "../../tree/transport.ts";
import { type Blob, BlobTableEntry, ZERO_HASH } from "../layout/blob-table.ts";
import {
  type Compression,
  compressionOf,
  DEFAULT_CHUNK_SIZE,
  type Header,
  PIPABLE_MAGIC,
  WIM_CODECS,
  WimHeader,
  WimVersion,
} from "../layout/header.ts";
import { type Resource, ResourceFlag } from "../layout/resource.ts";
import { decodeXml, emptyXml, parseXml, type XmlNode } from "../layout/xml.ts";
import { type BlobContent, BlobReader, type BlobReaderRecipe, blobContent } from "./blob-content.ts";

// Each is far above what Windows' own images hold, and keeps a false size from taking all memory.
const LARGEST_XML = 64 * MiB;
const LARGEST_TABLE = 2 * GiB;

export interface BlobIndex {
  /** In image order. */
  metadata: BlobContent[];
  data: Map<Sha1, BlobContent>;
}

function readHeader(device: Device): Header {
  const format = identify(device);
  if (format !== "a WIM file") {
    throw new WimntfsError(
      "WRONG_FORMAT",
      format ? `is ${format}, not a WIM file` : "is not a WIM file: it has no WIM signature",
    );
  }
  const header = WimHeader.read(readBytes(device, 0, WimHeader.size));
  if (header.magic === PIPABLE_MAGIC) throw unsupported("is a pipable WIM, which is not supported");
  if (header.headerSize !== WimHeader.size)
    throw corrupt(`its header has ${header.headerSize} bytes, expected ${WimHeader.size}`);
  if (header.version !== WimVersion.DEFAULT && header.version !== WimVersion.SOLID) {
    throw unsupported(`has WIM version ${hex(header.version)}; only 0x10d00 and 0xe00 are supported`);
  }
  if (header.partNumber < 1 || header.partNumber > header.totalParts)
    throw corrupt(`says that it is part ${header.partNumber} of ${header.totalParts}`);
  return header;
}

/** A WIM's header, with its XML and blob table read on first use. */
export class WimFile {
  readonly device: Device;
  readonly header: Header;
  readonly compression: Compression;
  readonly chunkSize: number;
  readonly originId = newOriginId();
  #reader: BlobReader | undefined;
  #xml: XmlNode | undefined;
  #blobs: BlobIndex | undefined;

  constructor(device: Device) {
    this.device = device;
    this.header = readHeader(device);
    const { flags, chunkSize, blobTable, xml, integrityTable } = this.header;
    const compression = compressionOf(flags);
    if (!compression) throw corrupt(`its header flags are ${hex(flags)}, which name no known compression`);
    this.compression = compression;
    this.chunkSize = compression === "none" ? 0 : chunkSize || DEFAULT_CHUNK_SIZE;
    if (compression !== "none") {
      const { smallestChunk, largestChunk } = WIM_CODECS[compression];
      if (!isPowerOfTwo(this.chunkSize) || this.chunkSize < smallestChunk || this.chunkSize > largestChunk) {
        throw corrupt(
          `its chunk size is ${chunkSize}, expected a power of two from ${smallestChunk} to ${largestChunk}`,
        );
      }
    }
    this.#checkResource(blobTable, "its blob table");
    this.#checkResource(xml, "its XML");
    this.#checkResource(integrityTable, "its integrity table");
  }

  #checkResource({ offset, storedSize, size, flags }: Resource, what: string): void {
    if (offset + storedSize > this.device.size) {
      const end = formatCount(offset + storedSize);
      throw corrupt(`is truncated: it has ${formatCount(this.device.size)} bytes, but ${what} ends at byte ${end}`);
    }
    // Each chunk costs at least a byte, so a larger size is false.
    const largest = flags & ResourceFlag.COMPRESSED ? storedSize * this.chunkSize : storedSize;
    if (size > largest)
      throw corrupt(
        `${what} has ${formatCount(size)} bytes, which ${formatCount(storedSize)} stored bytes cannot hold`,
      );
  }

  get #recipe(): BlobReaderRecipe {
    const { compression: codec, chunkSize } = this;
    if (codec === "lzms") throw unsupported("is compressed with LZMS, which is not supported");
    return { kind: "wim", format: codec === "none" ? undefined : { codec, chunkSize } };
  }

  get origin(): Origin {
    return { id: this.originId, name: this.device.name, device: this.device, reader: this.#recipe };
  }

  /** Reads a whole resource on this thread, and checks its hash if it has one. */
  readContent(content: BlobContent, what: string, largest: number): Buffer {
    const { size, isCompressed, position, hash } = content;
    if (size > largest) throw corrupt(`${what} has ${formatSize(size)}, expected at most ${formatSize(largest)}`);
    const bytes = Buffer.allocUnsafe(size);
    if (isCompressed) this.#reader ??= new BlobReader(this.#recipe, this.device);
    else this.device.read(bytes, position);
    for (let offset = 0; isCompressed && offset < size; offset += PIECE_SIZE) {
      within(what, () => this.#reader?.read(content, offset, bytes.subarray(offset, offset + PIECE_SIZE)));
    }
    if (hash && sha1(bytes) !== hash)
      throw corrupt(`${what} is corrupt: its SHA-1 is ${sha1(bytes)}, expected ${hash}`);
    return bytes;
  }

  readResource(resource: Resource, what: string, largest: number): Buffer {
    return this.readContent(blobContent(this.originId, resource), what, largest);
  }

  readXmlBytes(): Buffer {
    return this.readResource(this.header.xml, "its XML", LARGEST_XML);
  }

  get xml(): XmlNode {
    this.#xml ??= this.header.xml.size === 0 ? emptyXml() : parseXml(decodeXml(this.readXmlBytes()));
    return this.#xml;
  }

  /** The XML of an image, counted from 1. */
  imageXml(index: number): XmlNode | undefined {
    return this.xml.all("IMAGE").find((image) => Number(image.attribute("INDEX")) === index);
  }

  /** Fails unless the header and the XML agree on the images. */
  get imageCount(): number {
    const { imageCount } = this.header;
    const described = this.xml.all("IMAGE").length;
    if (described !== imageCount)
      throw corrupt(`its header counts ${plural(imageCount, "image")}, but its XML describes ${described}`);
    return imageCount;
  }

  /** Visits the blob table's entries in their order. */
  eachBlob(visit: (blob: Blob) => void): void {
    const table = this.readResource(this.header.blobTable, "its blob table", LARGEST_TABLE);
    for (let at = 0; at + BlobTableEntry.size <= table.length; at += BlobTableEntry.size)
      visit(BlobTableEntry.read(table, at));
  }

  get blobs(): BlobIndex {
    if (this.#blobs) return this.#blobs;
    const blobs: BlobIndex = { metadata: [], data: new Map() };
    this.eachBlob(({ resource, hash, partNumber, referenceCount }) => {
      if (resource.flags & ResourceFlag.SOLID) throw unsupported("has solid resources, which are not supported");
      if (hash === ZERO_HASH || resource.size === 0 || partNumber !== this.header.partNumber) return;
      this.#checkResource(resource, "a blob");
      const content = blobContent(this.originId, resource, hash);
      // Microsoft's tools leave the metadata of a deleted image in the table, with no references.
      if (!(resource.flags & ResourceFlag.METADATA)) blobs.data.set(hash, blobs.data.get(hash) ?? content);
      else if (referenceCount > 0) blobs.metadata.push(content);
    });
    this.#blobs = blobs;
    return blobs;
  }
}

export const openWim = (device: Device) => within(device.name, () => new WimFile(device));
