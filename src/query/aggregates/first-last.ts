import type { Column, Input, Sample } from "./column.js";
import { exactSum, FixedColumn } from "./moments.js";
import type { ChunkReader, ChunkWriter } from "./chunk.js";

type Place = Pick<Sample, "timeMs" | "topic" | "partition" | "offset" | "index">;

// A group's cells. The topic is its place in the column's list, from 1. Only a part of the second form has the remainder.
const [TOPIC, TIME, PARTITION, OFFSET, INDEX, VALUE, REMAINDER, WIDTH] = [0, 1, 2, 3, 4, 5, 6, 7];

/** The value of the earliest or the latest event: by time, then topic, partition, offset and place in the record. */
export class FirstLastColumn extends FixedColumn implements Column {
  readonly #direction: number;
  /** Bounded by the job's topics. */
  readonly #topics: string[] = [];

  constructor(kind: "first" | "last") {
    super(WIDTH);
    this.#direction = kind === "last" ? 1 : -1;
  }

  add(group: number, input: Input, sample: Sample): void {
    this.#offer(group * WIDTH, sample, input.number, input.remainder);
  }

  needsSecondForm(group: number): boolean {
    return this.cells[group * WIDTH + REMAINDER] !== 0;
  }

  override writePart(group: number, _part: number, chunk: ChunkWriter): number {
    const next = this.writeCells(group, this.needsSecondForm(group) ? WIDTH : REMAINDER, chunk);
    const topic = Buffer.from(this.#topicAt(group * WIDTH));
    chunk.count(topic.length);
    chunk.bytes(topic, 0, topic.length);
    return next;
  }

  mergePart(group: number, chunk: ChunkReader, isSecondForm: boolean): void {
    chunk.count(); // The topic's number means nothing in another table; its name follows the cells.
    const place = { timeMs: chunk.float(), partition: chunk.float(), offset: chunk.float(), index: chunk.float() };
    const value = chunk.float();
    const remainder = isSecondForm ? chunk.float() : 0;
    const topic = Buffer.from(chunk.bytes(chunk.count())).toString();
    this.#offer(group * WIDTH, { topic, ...place }, value, remainder);
  }

  value(group: number): number | bigint | null {
    const cells = this.cells;
    const at = group * WIDTH;
    return cells[at + TOPIC] === 0 ? null : exactSum(cells[at + VALUE] as number, cells[at + REMAINDER] as number);
  }

  #offer(at: number, place: Place, value: number, remainder: number): void {
    const cells = this.cells;
    if (cells[at + TOPIC] !== 0 && this.#compare(place, value, remainder, at) * this.#direction <= 0) return;
    cells[at + TOPIC] = this.#topics.indexOf(place.topic) + 1 || this.#topics.push(place.topic);
    cells[at + TIME] = place.timeMs;
    cells[at + PARTITION] = place.partition;
    cells[at + OFFSET] = place.offset;
    cells[at + INDEX] = place.index;
    cells[at + VALUE] = value;
    cells[at + REMAINDER] = remainder;
  }

  /** Positive where `place` comes after the event that is held. The value settles a tie, so order never matters. */
  #compare(place: Place, value: number, remainder: number, at: number): number {
    const cells = this.cells;
    if (place.timeMs !== cells[at + TIME]) return place.timeMs - (cells[at + TIME] as number);
    const topic = this.#topicAt(at);
    if (place.topic !== topic) return place.topic < topic ? -1 : 1;
    return (
      place.partition - (cells[at + PARTITION] as number) ||
      place.offset - (cells[at + OFFSET] as number) ||
      place.index - (cells[at + INDEX] as number) ||
      value - (cells[at + VALUE] as number) ||
      remainder - (cells[at + REMAINDER] as number)
    );
  }

  #topicAt(at: number): string {
    return this.#topics[(this.cells[at + TOPIC] as number) - 1] as string;
  }
}
