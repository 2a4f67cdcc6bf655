import { invalidArgument, requireInteger, unsupported } from "../../base/errors.ts";
import { randomGuid } from "../../base/guid.ts";
import type { Job } from "../../base/job.ts";
import { SHA1_SIZE } from "../../base/sha1.ts";
import { now } from "../../base/time.ts";
import type { ChunkFormat } from "../../codec/chunks.ts";
import type { FileDevice } from "../../device/file-device.ts";
import { inMemory } from "../../tree/content.ts";
import type { Mover, Sink } from "../../tree/transport.ts";
import { type Blob, BlobTableEntry } from "../layout/blob-table.ts";
import {
  type Compression,
  DEFAULT_CHUNK_SIZE,
  HeaderFlag,
  WIM_CODECS,
  WIM_MAGIC,
  WimHeader,
  WimVersion,
} from "../layout/header.ts";
import { INTEGRITY_CHUNK_SIZE, IntegrityHeader } from "../layout/integrity-table.ts";
import { NO_RESOURCE, type Resource, ResourceFlag } from "../layout/resource.ts";
import { emptyXml, requireXmlText } from "../layout/xml.ts";
import { hashFileChunks } from "../read/integrity.ts";
import { BlobWriter } from "./blob-writer.ts";
import { ImageMetadata } from "./metadata-writer.ts";

/** How to write a new WIM. */
export interface WimOptions {
  /** The image's name. An empty one leaves it unnamed. */
  name?: string;
  description?: string;
  /** Default: "lzx". */
  compression?: Exclude<Compression, "lzms">;
  /** On wimlib's scale: 20 is quick, 50 the default and 100 high. */
  level?: number;
  /** Adds an integrity table. */
  integrity?: boolean;
  /** Marks the image as the one to boot. */
  boot?: boolean;
  /** The header flag that asks Windows' tools to re-root links that were made relative to the image. Default: true. */
  rpfix?: boolean;
}

export function checkWimOptions({ name = "", description = "", compression = "lzx", level }: WimOptions): void {
  requireXmlText("the image's name", name);
  requireXmlText("the image's description", description);
  if ((compression as Compression) === "lzms") throw unsupported("LZMS compression is not supported");
  if (!["none", "xpress", "lzx"].includes(compression))
    throw invalidArgument(`the compression must be none, xpress or lzx, not ${compression}`);
  if (level !== undefined) requireInteger("the compression level", level, 1, 0xffff_ffff);
  if (level !== undefined && compression === "none")
    throw invalidArgument("a compression level needs a compression other than none");
}

function encodeXml({ totals }: ImageMetadata, { name, description }: WimOptions, totalBytes: number): Buffer {
  const xml = emptyXml();
  xml.set("TOTALBYTES", totalBytes);
  const image = xml.append("IMAGE", { INDEX: "1" });
  image.set("DIRCOUNT", totals.directories);
  image.set("FILECOUNT", totals.files);
  image.set("TOTALBYTES", totals.bytes);
  image.set("HARDLINKBYTES", totals.hardLinkBytes);
  const time = now();
  image.setTime("CREATIONTIME", time);
  image.setTime("LASTMODIFICATIONTIME", time);
  if (name) image.set("NAME", name);
  if (description) image.set("DESCRIPTION", description);
  return xml.encode();
}

function encodeBlobTable(blobs: readonly Blob[]): Buffer {
  const table = Buffer.alloc(blobs.length * BlobTableEntry.size);
  for (const [index, blob] of blobs.entries()) BlobTableEntry.write(table, index * BlobTableEntry.size, blob);
  return table;
}

async function writeWim(
  file: FileDevice,
  image: ImageMetadata,
  options: WimOptions,
  mover: Mover,
  job: Job,
): Promise<void> {
  const { compression: codec = "lzx", level } = options;
  const format: ChunkFormat | undefined = codec === "none" ? undefined : { codec, chunkSize: DEFAULT_CHUNK_SIZE };
  const data = new BlobWriter(file, WimHeader.size, mover, format, level);
  const blobs = await data.write(image.contents);
  const metadataBytes = image.encode((content) => {
    const blob = blobs.get(content) as Blob;
    blob.referenceCount++;
    return blob.hash;
  });
  // Metadata is never shared with data, even if the bytes should be the same.
  const metadataWriter = new BlobWriter(file, data.end, mover, format, level);
  const [metadata] = [...(await metadataWriter.write([inMemory(metadataBytes)])).values()] as [Blob];
  metadata.resource.flags |= ResourceFlag.METADATA;
  metadata.referenceCount = 1;

  let { end } = metadataWriter;
  function append(bytes: Buffer, flags: number): Resource {
    file.write(bytes, end);
    end += bytes.length;
    return { storedSize: bytes.length, flags, offset: end - bytes.length, size: bytes.length };
  }
  const blobTable = append(encodeBlobTable([metadata, ...data.blobs.values()]), ResourceFlag.METADATA);
  const xml = append(encodeXml(image, options, end), ResourceFlag.METADATA);
  let integrityTable = NO_RESOURCE;
  if (options.integrity) {
    const hashes = await hashFileChunks(file, blobTable, INTEGRITY_CHUNK_SIZE, job);
    const header = {
      size: IntegrityHeader.size + hashes.length,
      count: hashes.length / SHA1_SIZE,
      chunkSize: INTEGRITY_CHUNK_SIZE,
    };
    integrityTable = append(Buffer.concat([IntegrityHeader.encode(header), hashes]), 0);
  }
  const header = WimHeader.encode({
    magic: WIM_MAGIC,
    headerSize: WimHeader.size,
    version: WimVersion.DEFAULT,
    flags:
      (codec === "none" ? 0 : HeaderFlag.COMPRESSION | WIM_CODECS[codec].flag) |
      (options.rpfix === false ? 0 : HeaderFlag.RP_FIX),
    chunkSize: format?.chunkSize ?? 0,
    guid: randomGuid(),
    partNumber: 1,
    totalParts: 1,
    imageCount: 1,
    blobTable,
    xml,
    bootMetadata: options.boot ? metadata.resource : NO_RESOURCE,
    bootIndex: options.boot ? 1 : 0,
    integrityTable,
  });
  file.write(header, 0);
  // A resource that was written again uncompressed can leave bytes past the end.
  file.resize(end);
}

/** Writes a WIM of one image into an empty file. The caller flushes it. */
export function wimSink(file: FileDevice, options: WimOptions, job: Job): Sink {
  return {
    capabilities: {
      compression: true,
      caseSensitiveDirectories: false,
      foreignItems: true,
      hardLinkedReparsePoints: false,
      mostHardLinks: Number.POSITIVE_INFINITY,
    },
    async plan(root, mover) {
      const image = new ImageMetadata(root);
      return () => writeWim(file, image, options, mover, job);
    },
  };
}
