// Compares each codec with wimlib's on one thread: node bench/codecs.js DIRECTORY [SAMPLE_MIB]
import { closeSync, openSync, readdirSync, readSync, statSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { buildKernels } from "../scripts/build-kernels.js";
import { wimlibCompress, wimlibDecompress } from "../test/codec/libwim.js";

const KiB = 2 ** 10;
const MiB = 2 ** 20;
/** Noise only adds time, so each side's best round counts. */
const COMPRESS_ROUNDS = 3;
const DECOMPRESS_ROUNDS = 9;
const ROWS = [
  { codec: "xpress", level: 20 },
  { codec: "xpress", level: 50 },
  { codec: "lzx", level: 20 },
  { codec: "lzx", level: 50 },
  { codec: "lzx", level: 100 },
  { codec: "lzms", level: 50, chunkSize: 128 * KiB },
  // One round of this is long enough to even out the noise.
  { codec: "lzms", level: 50, chunkSize: 64 * MiB, isSolid: true, rounds: 1 },
  { codec: "lznt1", level: 50 },
].map((row) => ({ chunkSize: 32 * KiB, rounds: COMPRESS_ROUNDS, ...row }));
/** A solid chunk is sampled in pieces of this size, long enough to keep the repeats within a file. */
const SOLID_PIECE = 4 * MiB;

/** Node cannot import TypeScript, and the codecs need no more of the build than their kernels. */
async function loadCodecs() {
  await buildKernels();
  const entry = new URL("../src/codec/codecs.ts", import.meta.url);
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(entry)],
    define: { "import.meta.url": JSON.stringify(entry.href) },
    bundle: true,
    platform: "node",
    format: "esm",
    write: false,
  });
  return import(`data:text/javascript,${encodeURIComponent(outputFiles[0].text)}`);
}

function* chunksUnder(directory, chunkSize) {
  for (const entry of readdirSync(directory, { withFileTypes: true })) {
    const path = join(directory, entry.name);
    if (entry.isDirectory()) yield* chunksUnder(path, chunkSize);
    const size = entry.isFile() ? statSync(path).size : 0;
    for (let at = 0; at < size; at += chunkSize) yield { path, at, size: Math.min(chunkSize, size - at) };
  }
}

function readChunk({ path, at, size }) {
  const file = openSync(path, "r");
  const bytes = Buffer.alloc(size);
  readSync(file, bytes, 0, size, at);
  closeSync(file);
  return bytes;
}

/** About `bytes` of chunks, cut as a WIM cuts them and spread evenly over the tree. */
function sampleChunks(directory, bytes, chunkSize) {
  const chunks = [...chunksUnder(directory, chunkSize)];
  const stride = Math.ceil(chunks.reduce((sum, { size }) => sum + size, 0) / bytes);
  return chunks.filter((_, i) => i % stride === 0).map(readChunk);
}

function sampleFor({ chunkSize, isSolid }, directory, bytes) {
  if (!isSolid) return sampleChunks(directory, bytes, chunkSize);
  const joined = Buffer.concat(sampleChunks(directory, bytes, SOLID_PIECE));
  const count = Math.ceil(joined.length / chunkSize);
  return Array.from({ length: count }, (_, i) => joined.subarray(i * chunkSize, (i + 1) * chunkSize));
}

function bestSeconds(rounds, work) {
  const times = Array.from({ length: rounds }, () => {
    const start = process.cpuUsage();
    work();
    const { user, system } = process.cpuUsage(start);
    return (user + system) / 1e6;
  });
  return Math.min(...times);
}

function ourCompress({ codec, level, chunkSize, rounds }, chunks) {
  const compressor = codecs.createCompressor(codec, chunkSize, level);
  const outputs = chunks.map((chunk) => Buffer.alloc(chunk.length - 1));
  let sizes;
  const seconds = bestSeconds(rounds, () => {
    sizes = chunks.map((chunk, i) => compressor.compress(chunk, outputs[i]));
  });
  return { seconds, results: outputs.map((output, i) => output.subarray(0, sizes[i])) };
}

function ourDecompressSeconds({ codec, chunkSize }, packed, plain) {
  const decompressor = codecs.createDecompressor(codec, chunkSize);
  const outputs = plain.map((chunk) => Buffer.alloc(chunk.length));
  const seconds = bestSeconds(DECOMPRESS_ROUNDS, () => {
    for (let i = 0; i < packed.length; i++) decompressor.decompress(packed[i], outputs[i]);
  });
  if (!outputs.every((output, i) => output.equals(plain[i]))) throw new Error(`${codec} decoded a chunk wrongly`);
  return seconds;
}

const totalSize = (blocks) => blocks.reduce((sum, block) => sum + block.length, 0);
const ratio = (ours, theirs, digits) => (theirs ? (ours / theirs).toFixed(digits) : "-");

/** Both sides decode wimlib's output. wimlib has no LZNT1, so that row has no ratios. */
function measure(row, chunks) {
  const peer = row.codec === "lznt1" ? undefined : { ...row, maxBlockSize: row.chunkSize };
  const ours = ourCompress(row, chunks);
  const theirs = peer && wimlibCompress(peer, chunks);
  const storedSize = ({ results }) => totalSize(results.map((result, i) => (result.length ? result : chunks[i])));

  const { results } = theirs ?? ours;
  const packed = results.filter((result) => result.length > 0);
  const plain = chunks.filter((_, i) => results[i].length > 0);
  const sizes = plain.map((chunk) => chunk.length);
  const decodeSeconds = ourDecompressSeconds(row, packed, plain);
  const theirDecode = peer && wimlibDecompress({ ...peer, rounds: DECOMPRESS_ROUNDS }, packed, sizes);
  return [
    `${row.codec}:${row.level}${row.isSolid ? " solid" : ""}`,
    `${((100 * storedSize(ours)) / totalSize(chunks)).toFixed(1)}%`,
    ratio(storedSize(ours), theirs && storedSize(theirs), 4),
    (totalSize(chunks) / MiB / ours.seconds).toFixed(1),
    ratio(ours.seconds, theirs?.seconds, 2),
    (totalSize(plain) / MiB / decodeSeconds).toFixed(0),
    ratio(decodeSeconds, theirDecode?.seconds, 2),
  ];
}

const printRow = (cells) => console.log(cells.map((cell, i) => (i ? cell.padStart(14) : cell.padEnd(14))).join(""));

const [directory, sampleMiB = "12"] = process.argv.slice(2);
if (!directory || !(Number(sampleMiB) > 0)) {
  console.error("usage: node bench/codecs.js DIRECTORY [SAMPLE_MIB]");
  process.exit(2);
}
const codecs = await loadCodecs();
console.log(`Samples of about ${sampleMiB} MiB; a ratio under 1 beats wimlib`);
printRow(["codec", "size", "size ratio", "encode MiB/s", "time ratio", "decode MiB/s", "time ratio"]);
for (const row of ROWS) printRow(measure(row, sampleFor(row, directory, Number(sampleMiB) * MiB)));
