import { getOrCreate } from "../../base/collections.ts";
import { u32 } from "../../base/struct.ts";
import { bySourceOrder, type Content } from "../../tree/content.ts";
import type { Mover } from "../../tree/transport.ts";
import type { VolumeConsumerRecipe } from "./stream-consumers.ts";
import { type Encoding, unitSizeOf } from "./stream-encoding.ts";

/** A stream in one encoding: what each of its units takes on disk. */
export interface Packing {
  encoding: Encoding;
  unitSize: number;
  storedLengths: Uint32Array;
  storedSize: number;
}

const FIRST_UNITS = 1024;

/** A small volume can hold a petabyte of hole, so the table grows only as the stream is read. */
function makeRoom(packing: Packing, end: number, size: number): void {
  const { storedLengths, unitSize } = packing;
  if (end <= storedLengths.length * unitSize) return;
  packing.storedLengths = new Uint32Array(Math.ceil(Math.min(2 * end, size) / unitSize));
  packing.storedLengths.set(storedLengths);
}

/**
 * Measures sparse and compressed streams before anything is written. They are encoded twice that way,
 * but the plan is exact, so a job that starts never runs out of space.
 */
export class Survey {
  readonly #clusterSize: number;
  readonly #packings = new Map<Content, Packing[]>();

  constructor(clusterSize: number) {
    this.#clusterSize = clusterSize;
  }

  /** The result is filled in by `run`. */
  request(content: Content, encoding: Encoding): Packing {
    const packings = getOrCreate(this.#packings, content, (): Packing[] => []);
    let packing = packings.find((other) => other.encoding === encoding);
    if (!packing) {
      const unitSize = unitSizeOf(encoding, this.#clusterSize);
      packing = {
        encoding,
        unitSize,
        storedLengths: new Uint32Array(Math.min(Math.ceil(content.size / unitSize), FIRST_UNITS)),
        storedSize: 0,
      };
      packings.push(packing);
    }
    return packing;
  }

  async run(mover: Mover): Promise<void> {
    const contents = [...this.#packings.keys()].filter(({ size }) => size > 0).sort(bySourceOrder);
    const packingsOf = (index: number) => this.#packings.get(contents[index] as Content) as Packing[];
    const consumer: VolumeConsumerRecipe = { kind: "measure-units", clusterSize: this.#clusterSize };
    await mover.deliver<Encoding[]>({
      phase: "measuring",
      contents,
      consumer,
      // The pass that writes checks the hashes.
      hashing: "none",
      targetOf: (index) => packingsOf(index).map(({ encoding }) => encoding),
      collect({ index, offset, length }, output) {
        let at = 0;
        for (const packing of packingsOf(index)) {
          makeRoom(packing, offset + length, (contents[index] as Content).size);
          for (
            let unit = offset / packing.unitSize;
            unit * packing.unitSize < offset + length;
            unit++, at += u32.size
          ) {
            packing.storedLengths[unit] = u32.read(output, at);
            packing.storedSize += u32.read(output, at);
          }
        }
      },
    });
  }
}
