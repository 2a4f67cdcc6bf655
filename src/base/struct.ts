import { endianness } from "node:os";
import { overrun, zeroed } from "./bytes.ts";
import { corrupt } from "./errors.ts";

/** A little-endian field. Its functions do not check bounds: the struct does, once. */
export interface Field<T> {
  readonly size: number;
  read(bytes: Buffer, at: number): T;
  write(bytes: Buffer, at: number, value: T): void;
}

const TWO_32 = 2 ** 32;
const read16 = (bytes: Buffer, at: number) => (bytes[at] as number) | ((bytes[at + 1] as number) << 8);
const read32 = (bytes: Buffer, at: number) => read16(bytes, at) | (read16(bytes, at + 2) << 16);

function write8(bytes: Buffer, at: number, value: number): void {
  bytes[at] = value;
}

function write16(bytes: Buffer, at: number, value: number): void {
  bytes[at] = value;
  bytes[at + 1] = value >> 8;
}

function write32(bytes: Buffer, at: number, value: number): void {
  write16(bytes, at, value);
  write16(bytes, at + 2, value >>> 16);
}

function write64(bytes: Buffer, at: number, value: number): void {
  write32(bytes, at, value >>> 0);
  write32(bytes, at + 4, Math.floor(value / TWO_32));
}

function join(low: number, high: number): number {
  if (high === 0) return low >>> 0;
  const value = high * TWO_32 + (low >>> 0);
  if (!Number.isSafeInteger(value)) throw corrupt(`a size or offset of ${value.toExponential(1)} is impossibly large`);
  return value;
}

export const u8: Field<number> = { size: 1, read: (bytes, at) => bytes[at] as number, write: write8 };
export const i8: Field<number> = { size: 1, read: (bytes, at) => ((bytes[at] as number) << 24) >> 24, write: write8 };
export const u16: Field<number> = { size: 2, read: read16, write: write16 };
export const i32: Field<number> = { size: 4, read: read32, write: write32 };
export const u32: Field<number> = { size: 4, read: (bytes, at) => read32(bytes, at) >>> 0, write: write32 };

export const u48: Field<number> = {
  size: 6,
  read: (bytes, at) => join(read32(bytes, at), read16(bytes, at + 4)),
  write(bytes, at, value) {
    write32(bytes, at, value >>> 0);
    write16(bytes, at + 4, Math.floor(value / TWO_32));
  },
};

export const u56: Field<number> = {
  size: 7,
  read: (bytes, at) => join(read32(bytes, at), read32(bytes, at + 3) >>> 8),
  write(bytes, at, value) {
    u48.write(bytes, at, value);
    bytes[at + 6] = Math.floor(value / 2 ** 48);
  },
};

export const u64: Field<number> = {
  size: 8,
  read: (bytes, at) => join(read32(bytes, at), read32(bytes, at + 4) >>> 0),
  write: write64,
};

export const i64: Field<number> = {
  size: 8,
  read: (bytes, at) => join(read32(bytes, at), read32(bytes, at + 4)),
  write: write64,
};

const converter = new BigUint64Array(1);
const halves = new Int32Array(converter.buffer);
const [LOW, HIGH] = endianness() === "LE" ? [0, 1] : [1, 0];

/** For times and identifiers, which use all 64 bits. V8 compiles a typed array's `bigint`s inline, and a DataView's not. */
export const big64: Field<bigint> = {
  size: 8,
  read(bytes, at) {
    halves[LOW] = read32(bytes, at);
    halves[HIGH] = read32(bytes, at + 4);
    return converter[0] as bigint;
  },
  write(bytes, at, value) {
    converter[0] = value;
    write32(bytes, at, halves[LOW] as number);
    write32(bytes, at + 4, halves[HIGH] as number);
  },
};

export const raw = (size: number): Field<Buffer> => ({
  size,
  read: (bytes, at) => bytes.subarray(at, at + size),
  write: (bytes, at, value) => void value.copy(bytes, at, 0, size),
});

export const text = (size: number, encoding: "latin1" | "hex" | "utf16le" = "latin1"): Field<string> => ({
  size,
  read: (bytes, at) => bytes.toString(encoding, at, at + size),
  write: (bytes, at, value) => void bytes.write(value, at, size, encoding),
});

/** Bytes that are neither read nor written. */
export const padding = (size: number): Field<undefined> => ({ size, read: () => undefined, write: () => {} });

type Fields = Record<string, Field<unknown>>;
type Values<F extends Fields> = { [Name in keyof F]: ReturnType<F[Name]["read"]> };
export type ValueOf<S> = S extends { read(bytes: Buffer, at: number): infer T } ? T : never;

/** A struct is a field too, so structs nest. */
export interface Struct<F extends Fields> {
  readonly size: number;
  readonly offsets: Record<keyof F, number>;
  read(bytes: Buffer, at?: number): Values<F>;
  /** Leaves the bytes of omitted fields as they are. */
  write(bytes: Buffer, at: number, values: Partial<Values<F>>): void;
  /** A new buffer with `extra` zero bytes after the struct. */
  encode(values: Partial<Values<F>>, extra?: number): Buffer;
}

/** Declares an on-disk structure. `title` names it in errors. */
export function struct<F extends Fields>(title: string, fields: F): Struct<F> {
  const offsets: Record<string, number> = {};
  let size = 0;
  for (const [name, field] of Object.entries(fields)) {
    offsets[name] = size;
    size += field.size;
  }
  const names = Object.keys(fields);
  const fail = (bytes: Buffer, at: number) => overrun(title, at, size, bytes.length);
  // A loop over the fields would make every call site polymorphic, which is ten times slower.
  // The generated text holds only the declaration's names and offsets, never input.
  const guard = `if (!(at >= 0 && at + ${size} <= bytes.length)) throw fail(bytes, at);`;
  const reads = names.map((name) => `${name}: $${name}.read(bytes, at + ${offsets[name]})`);
  const writes = names.map(
    (name) => `if (values.${name} !== undefined) $${name}.write(bytes, at + ${offsets[name]}, values.${name});`,
  );
  const { read, write } = new Function(
    "fail",
    ...names.map((name) => `$${name}`),
    `return {
      read(bytes, at = 0) { ${guard} return { ${reads.join(", ")} }; },
      write(bytes, at, values) { ${guard} ${writes.join(" ")} },
    };`,
  )(fail, ...Object.values(fields)) as Pick<Struct<F>, "read" | "write">;

  function encode(values: Partial<Values<F>>, extra = 0): Buffer {
    const bytes = zeroed(size + extra);
    write(bytes, 0, values);
    return bytes;
  }
  return { size, offsets: offsets as Record<keyof F, number>, read, write, encode };
}
