import { isZero } from "../base/bytes.ts";
import { getOrCreate } from "../base/collections.ts";
import { corrupt } from "../base/errors.ts";
import { type Field, u32, u64 } from "../base/struct.ts";
import { type CodecName, type Compressor, createCompressor, createDecompressor, type Decompressor } from "./codecs.ts";

// WIM resources and WOF streams share one container. The data is cut into chunks that are compressed
// apart, and a table before them gives the offset of each but the first, counted from the table's end.
// A chunk that does not shrink is stored as it is, which its stored size shows.

export interface ChunkFormat {
  codec: CodecName;
  chunkSize: number;
}

export const tableField = (size: number): Field<number> => (size > 0xffff_ffff ? u64 : u32);

export const tableLength = (size: number, chunkSize: number) =>
  (Math.ceil(size / chunkSize) - 1) * tableField(size).size;

/** A stream in this container, and the way to its stored bytes. */
export interface ChunkedStream {
  format: ChunkFormat;
  size: number;
  storedSize: number;
  readStored(offset: number, into: Buffer): void;
}

/** Keeps one decompressor for each format, and its buffers. */
export class ChunkDecoder {
  readonly #decompressors = new Map<ChunkFormat["codec"], Map<number, Decompressor>>();
  #stored = Buffer.alloc(0);

  decompressor({ codec, chunkSize }: ChunkFormat): Decompressor {
    const bySize = getOrCreate(this.#decompressors, codec, () => new Map<number, Decompressor>());
    return getOrCreate(bySize, chunkSize, () => createDecompressor(codec, chunkSize));
  }

  read(stream: ChunkedStream, offset: number, into: Buffer): void {
    const { format, size } = stream;
    const { chunkSize } = format;
    const first = Math.floor(offset / chunkSize);
    const bounds = readBounds(stream, first, Math.ceil((offset + into.length) / chunkSize));
    const storedStart = bounds[0] as number;
    const storedLength = (bounds.at(-1) as number) - storedStart;
    if (this.#stored.length < storedLength) this.#stored = Buffer.allocUnsafeSlow(2 * storedLength);
    stream.readStored(storedStart, this.#stored.subarray(0, storedLength));

    const decompressor = this.decompressor(format);
    for (let index = 0; index + 1 < bounds.length; index++) {
      const start = (first + index) * chunkSize - offset;
      const length = Math.min(chunkSize, size - offset - start);
      const stored = this.#stored.subarray(
        (bounds[index] as number) - storedStart,
        (bounds[index + 1] as number) - storedStart,
      );
      const isPartial = start < 0 || start + length > into.length;
      const chunk = isPartial ? Buffer.allocUnsafe(length) : into.subarray(start, start + length);
      if (stored.length === length) chunk.set(stored);
      else if (!decompressor.decompress(stored, chunk))
        throw corrupt(`chunk ${first + index} is not valid ${format.codec.toUpperCase()} data`);
      if (isPartial) chunk.copy(into, Math.max(start, 0), Math.max(-start, 0));
    }
  }
}

/** Where the chunks from `first` up to `end` start in the stored bytes, and where the last one ends. */
function readBounds(stream: ChunkedStream, first: number, end: number): number[] {
  const { size, storedSize } = stream;
  const { chunkSize } = stream.format;
  const field = tableField(size);
  const count = Math.ceil(size / chunkSize);
  const dataStart = tableLength(size, chunkSize);
  if (dataStart >= storedSize) throw corrupt(`${storedSize} stored bytes cannot hold ${count} chunks`);
  const bounds = first === 0 ? [dataStart] : [];
  const firstEntry = Math.max(first - 1, 0);
  const entryCount = Math.min(end, count - 1) - firstEntry;
  if (entryCount > 0) {
    const entries = Buffer.allocUnsafe(entryCount * field.size);
    stream.readStored(firstEntry * field.size, entries);
    for (let at = 0; at < entries.length; at += field.size) bounds.push(dataStart + field.read(entries, at));
  }
  if (end === count) bounds.push(storedSize);
  for (let index = 1; index < bounds.length; index++) {
    const length = (bounds[index] as number) - (bounds[index - 1] as number);
    const longest = Math.min(chunkSize, size - (first + index - 1) * chunkSize);
    if (length < 1 || length > longest || (bounds[index] as number) > storedSize) {
      throw corrupt(
        `chunk ${first + index - 1} has a stored size of ${length}, expected 1 to ${longest} within its stream`,
      );
    }
  }
  return bounds;
}

export class ChunkEncoder {
  readonly chunkSize: number;
  readonly #compressor: Compressor;
  #encodedZeros: Buffer | undefined;

  constructor({ codec, chunkSize }: ChunkFormat, level?: number) {
    this.chunkSize = chunkSize;
    this.#compressor = createCompressor(codec, chunkSize, level);
  }

  /** Puts one chunk in its stored form at `at`, and returns its length. */
  encodeChunk(chunk: Buffer, output: Buffer, at: number): number {
    // The holes of a sparse file can be millions of equal chunks.
    const isEmpty = chunk.length === this.chunkSize && isZero(chunk);
    if (isEmpty && this.#encodedZeros) return this.#encodedZeros.copy(output, at);
    const length =
      this.#compressor.compress(chunk, output.subarray(at, at + chunk.length - 1)) || chunk.copy(output, at);
    if (isEmpty) this.#encodedZeros = Buffer.from(output.subarray(at, at + length));
    return length;
  }

  /** Encodes consecutive chunks from `at` on, and returns where they end. */
  encodeChunks(
    bytes: Buffer,
    output: Buffer,
    at: number,
    onChunk: (index: number, storedLength: number) => void,
  ): number {
    let end = at;
    for (let index = 0; index * this.chunkSize < bytes.length; index++) {
      const length = this.encodeChunk(
        bytes.subarray(index * this.chunkSize, (index + 1) * this.chunkSize),
        output,
        end,
      );
      onChunk(index, length);
      end += length;
    }
    return end;
  }
}
