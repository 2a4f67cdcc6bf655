import { readFileSync } from "node:fs";
import { builtFile } from "../base/built-files.ts";

/** What every compiled kernel exports. */
interface KernelExports {
  memory: { buffer: ArrayBuffer };
  INPUT: { value: number };
  INPUT_CAPACITY: { value: number };
  OUTPUT: { value: number };
  configure?: (maxBlockSize: number, level: number) => void;
  /** Codes the bytes at INPUT into OUTPUT. Gives the size of the result, or -1 if there is none. */
  run: (inputSize: number, outputSize: number) => number;
}

// Node's type declarations leave WebAssembly to the DOM library, which this project does not load.
declare const WebAssembly: {
  Module: new (binary: Uint8Array) => object;
  Instance: new (module: object) => { exports: KernelExports };
};

const modules = new Map<string, object>();

function compiled(name: string): object {
  const module = modules.get(name) ?? new WebAssembly.Module(readFileSync(builtFile(`kernels/${name}.wasm`)));
  modules.set(name, module);
  return module;
}

/** A private instance of one WebAssembly kernel. Its memory never grows, so views of it stay valid. */
export class Kernel {
  readonly #run: KernelExports["run"];
  readonly #memory: ArrayBuffer;
  readonly #input: Uint8Array;
  readonly #outputAddress: number;

  constructor(name: string, maxBlockSize: number, level = 0) {
    const { exports } = new WebAssembly.Instance(compiled(name));
    exports.configure?.(maxBlockSize, level);
    this.#run = exports.run;
    this.#memory = exports.memory.buffer;
    this.#input = new Uint8Array(this.#memory, exports.INPUT.value, exports.INPUT_CAPACITY.value);
    this.#outputAddress = exports.OUTPUT.value;
  }

  /** The number of bytes written to `output`, or -1 if the kernel gave up or its result does not fit. */
  run(input: Uint8Array, output: Uint8Array): number {
    // A decoder has room for more than any encoder writes for a block, so the excess can only be padding.
    const used = input.length > this.#input.length ? input.subarray(0, this.#input.length) : input;
    this.#input.set(used);
    const size = this.#run(used.length, Math.min(output.length, this.#memory.byteLength));
    if (size < 0 || size > output.length) return -1;
    output.set(new Uint8Array(this.#memory, this.#outputAddress, size));
    return size;
  }
}
