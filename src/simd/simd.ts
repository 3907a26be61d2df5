/**
 * The two loops that touch every byte of a topic, as WebAssembly: there they can take 16 bytes at a time. They know
 * only their own memory, so callers copy into it. `./kernels` has their sources and contracts.
 */
import { BINARY } from "./binary.js";

interface Kernels {
  readonly expandLz4: (at: number, end: number, history: number, out: number, outEnd: number) => number;
  readonly matchShape: (shape: number, marks: number, hole: number, at: number, end: number) => number;
}

// Node's types leave this global to the DOM's.
declare const WebAssembly: {
  Memory: new (pages: { initial: number; maximum: number }) => { buffer: ArrayBuffer };
  Module: new (binary: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { exports: Kernels };
};

const WASM_PAGE_BYTES = 64 * 1024;
/** Only the parts that have been used are resident. */
const MEMORY_BYTES = 10 * 1024 * 1024;
/** A kernel may go this far beyond what it was given. */
const SLACK_BYTES = 64;

const pages = MEMORY_BYTES / WASM_PAGE_BYTES;
const wasmMemory = new WebAssembly.Memory({ initial: pages, maximum: pages });
const compiled = new WebAssembly.Module(Buffer.from(BINARY, "base64"));

export const kernels: Kernels = new WebAssembly.Instance(compiled, { env: { memory: wasmMemory } }).exports;
export const memory: Buffer<ArrayBuffer> = Buffer.from(wasmMemory.buffer);

// No address is 0, which kernels give for a failure.
let reservedBytes = SLACK_BYTES;

/** Sets some of the memory aside for good, and gives its address. Modules call it as they load. */
export function reserve(bytes: number): number {
  const address = reservedBytes;
  reservedBytes += bytes + SLACK_BYTES;
  if (reservedBytes > MEMORY_BYTES) throw new Error("the kernels' memory is too small");
  return address;
}
