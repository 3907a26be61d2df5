/**
 * The loops that touch every byte of a topic, as WebAssembly: there they can take 16 bytes at a time. They know
 * only their own memory, so callers copy into it. `./kernels` has their sources and contracts.
 */
import { HaltError } from "../../base/errors.js";
import { BINARY } from "./binary.js";

interface Kernels {
  readonly expandLz4: (at: number, end: number, history: number, out: number, outEnd: number) => number;
  readonly matchShape: (shape: number, marks: number, hole: number, at: number, end: number) => number;
  readonly scanEvents: (...addressesAndCounts: number[]) => void;
}

// Node's types leave this global to the DOM's.
declare const WebAssembly: {
  CompileError: ErrorConstructor;
  Memory: new (pages: { initial: number; maximum: number }) => { buffer: ArrayBuffer };
  Module: new (binary: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { exports: Kernels };
};

const WASM_PAGE_BYTES = 64 * 1024;
/** Only the parts that have been used are resident. */
const MEMORY_BYTES = 10 * 1024 * 1024;
/** A kernel may go this far beyond what it was given. */
const SLACK_BYTES = 64;

function instantiate(): { kernels: Kernels; memory: Buffer<ArrayBuffer> } {
  if (typeof WebAssembly === "undefined") throw new HaltError("Weir needs WebAssembly. Start Node without --jitless.");
  try {
    const pages = MEMORY_BYTES / WASM_PAGE_BYTES;
    const memory = new WebAssembly.Memory({ initial: pages, maximum: pages });
    const compiled = new WebAssembly.Module(Buffer.from(BINARY, "base64"));
    const { exports } = new WebAssembly.Instance(compiled, { env: { memory } });
    return { kernels: exports, memory: Buffer.from(memory.buffer) };
  } catch (error) {
    if (error instanceof WebAssembly.CompileError) {
      throw new HaltError(
        "Weir needs a CPU with SIMD: on x86, SSE4.1. In a virtual machine, set the CPU type to host or x86-64-v2.",
        { cause: error },
      );
    }
    if (!(error instanceof RangeError)) throw error;
    throw new HaltError(
      "Node could not reserve 10 GB of addresses for WebAssembly, which take no memory. " +
        "Lift the limit on virtual memory (ulimit -v), or set NODE_OPTIONS=--disable-wasm-trap-handler.",
      { cause: error },
    );
  }
}

export const { kernels, memory } = instantiate();

// No address is 0, which kernels give for a failure.
let reservedBytes = SLACK_BYTES;

/** Sets some of the memory aside for good, and gives its address. Modules call it as they load. */
export function reserve(bytes: number): number {
  const address = reservedBytes;
  reservedBytes += bytes + SLACK_BYTES;
  if (reservedBytes > MEMORY_BYTES) throw new Error("the kernels' memory is too small");
  return address;
}
