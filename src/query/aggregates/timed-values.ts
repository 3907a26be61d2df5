/**
 * The values of a part, in some 13 bytes each. A value is its marks, then what they announce, its number, and its time and
 * offset as steps from those of the value before.
 */
import type { ChunkReader, ChunkWriter } from "./chunk.js";
import type { PartitionNumbers, TimedValue } from "./timeline.js";

const [OTHER_TOPIC, OTHER_PARTITION, HAS_REMAINDER, HAS_INDEX] = [1, 2, 4, 8];
/** A step of more than this, or one that is not whole, is written as the float that it leads to. */
const STEP_MAX = 2 ** 48;
const NO_STEP = 0;

function writeStep(from: number, to: number, chunk: ChunkWriter): void {
  const step = to - from;
  if (Number.isInteger(step) && Math.abs(step) <= STEP_MAX && from + step === to) {
    return chunk.count(step < 0 ? -2 * step : 2 * step + 1);
  }
  chunk.count(NO_STEP);
  chunk.float(to);
}

function readStep(from: number, chunk: ChunkReader): number {
  const code = chunk.count();
  if (code === NO_STEP) return chunk.float();
  return code % 2 === 0 ? from - code / 2 : from + (code - 1) / 2;
}

export function blankValue(): TimedValue {
  return { timeMs: 0, number: 0, remainder: 0, source: -1, offset: 0, index: 0 };
}

/** `next` gives each value in turn. A topic is named where the part first has it, and is a number from then on. */
export function writeValues(
  count: number,
  next: () => TimedValue,
  sources: PartitionNumbers,
  chunk: ChunkWriter,
): void {
  const topics: string[] = [];
  for (let left = count, source = -1, timeMs = 0, offset = 0; left > 0; left--) {
    const value = next();
    const topic = sources.topics[value.source] as string;
    const isOtherPartition = value.source !== source;
    const isOtherTopic = isOtherPartition && (source < 0 || topic !== sources.topics[source]);
    const extras = (value.remainder === 0 ? 0 : HAS_REMAINDER) | (value.index === 0 ? 0 : HAS_INDEX);
    chunk.count((isOtherTopic ? OTHER_TOPIC : 0) | (isOtherPartition ? OTHER_PARTITION : 0) | extras);
    if (isOtherTopic) writeTopic(topic, topics, chunk);
    if (isOtherPartition) chunk.count(sources.partitions[value.source] as number);
    if (value.remainder !== 0) writeStep(0, value.remainder, chunk);
    if (value.index !== 0) writeStep(0, value.index, chunk);
    chunk.float(value.number);
    writeStep(timeMs, value.timeMs, chunk);
    writeStep(offset, value.offset, chunk);
    ({ source, timeMs, offset } = value);
  }
}

function writeTopic(topic: string, known: string[], chunk: ChunkWriter): void {
  if (known.includes(topic)) return chunk.count(known.indexOf(topic));
  const name = Buffer.from(topic);
  chunk.count(known.push(topic) - 1);
  chunk.count(name.length);
  chunk.bytes(name, 0, name.length);
}

/** It gives one object, again and again. */
export function readValues(
  count: number,
  chunk: ChunkReader,
  sources: PartitionNumbers,
  take: (value: TimedValue) => void,
): void {
  const topics: string[] = [];
  const value = blankValue();
  for (let left = count, topic = ""; left > 0; left--) {
    const marks = chunk.count();
    if (marks & OTHER_TOPIC) topic = topics[chunk.count()] ??= Buffer.from(chunk.bytes(chunk.count())).toString();
    if (marks & OTHER_PARTITION) value.source = sources.numberOf(topic, chunk.count());
    value.remainder = marks & HAS_REMAINDER ? readStep(0, chunk) : 0;
    value.index = marks & HAS_INDEX ? readStep(0, chunk) : 0;
    value.number = chunk.float();
    value.timeMs = readStep(value.timeMs, chunk);
    value.offset = readStep(value.offset, chunk);
    take(value);
  }
}
