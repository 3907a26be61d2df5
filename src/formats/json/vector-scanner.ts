import type { RecordList } from "../../base/record.js";
import { dataViewOf } from "../../base/text-span.js";
import { EventVectors, VECTOR_EVENTS } from "../decoder/vectors.js";
import { kernels, memory, reserve } from "../simd/simd.js";
import { type JsonShape, MARKS } from "./shape.js";

/** A job that reads more paths has no vectors. */
const PATHS_MAX = 64;
/** The records are copied into the kernels' memory, as far as they fit in this. */
const COPY_BYTES = 128 * 1024;
/** Its numbers, and then its bounds. */
const PATH_BYTES = 16 * VECTOR_EVENTS;

const COPY = reserve(COPY_BYTES);
const RECORDS = reserve(8 * VECTOR_EVENTS);
const HOLES = reserve(4 * PATHS_MAX);
const PATHS = reserve(PATHS_MAX * PATH_BYTES);

const recordBounds = new Int32Array(memory.buffer, RECORDS, 2 * VECTOR_EVENTS);
const holes = new Int32Array(memory.buffer, HOLES, PATHS_MAX);
const vectors = new EventVectors(
  Array.from({ length: PATHS_MAX }, (_, slot) => ({
    numbers: new Float64Array(memory.buffer, PATHS + slot * PATH_BYTES, VECTOR_EVENTS),
    bounds: new Int32Array(memory.buffer, PATHS + slot * PATH_BYTES + PATH_BYTES / 2, 2 * VECTOR_EVENTS),
  })),
);

/** Reads the first of the records in one call of the kernel. One of another shape is unusual at every path. */
export function scanVectors({ size, bytes, bounds }: RecordList, shape: JsonShape): EventVectors | undefined {
  const from = bounds[0] as number;
  while (size > 0 && (bounds[2 * size - 1] as number) - from > COPY_BYTES) size--;
  if (size === 0 || shape.holes.length > PATHS_MAX) return undefined;
  bytes.copy(memory, COPY, from, bounds[2 * size - 1]);
  recordBounds.set(bounds);
  holes.set(shape.holes);
  kernels.scanEvents(shape.address(), MARKS, RECORDS, size, COPY - from, HOLES, shape.holes.length, PATHS, PATH_BYTES);
  if (vectors.span.bytes !== bytes) Object.assign(vectors.span, { bytes, view: dataViewOf(bytes) });
  vectors.size = size;
  return vectors;
}
