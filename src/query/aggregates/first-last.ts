import { exactSum } from "./cells.js";
import type { Column, Input, Sample } from "./column.js";
import { FixedColumn } from "./moments.js";
import type { ChunkReader, ChunkWriter } from "./chunk.js";

export type SamplePlace = Pick<Sample, "timeMs" | "topic" | "partition" | "offset" | "index">;

// A group's cells. The topic is its place in the column's list, from 1. Only a part of the second form has the remainder.
const [TOPIC, TIME, PARTITION, OFFSET, INDEX, VALUE, REMAINDER, WIDTH] = [0, 1, 2, 3, 4, 5, 6, 7];
export const PLACE_CELLS = VALUE;

/** A group's cells begin with the place of one event. `at` is where they lie. */
export abstract class PlacedColumn extends FixedColumn {
  /** Bounded by the job's topics. */
  readonly #topics: string[] = [];

  protected isEmptyAt(at: number): boolean {
    return this.cells[at + TOPIC] === 0;
  }

  protected setPlace(at: number, place: SamplePlace): void {
    const cells = this.cells;
    cells[at + TOPIC] = this.#topics.indexOf(place.topic) + 1 || this.#topics.push(place.topic);
    cells[at + TIME] = place.timeMs;
    cells[at + PARTITION] = place.partition;
    cells[at + OFFSET] = place.offset;
    cells[at + INDEX] = place.index;
  }

  /** Positive where `place` comes after the one that is held: by time, topic, partition, offset and place in the record. */
  protected comparePlace(place: SamplePlace, at: number): number {
    const cells = this.cells;
    if (place.timeMs !== cells[at + TIME]) return place.timeMs - (cells[at + TIME] as number);
    const topic = this.#topicAt(at);
    if (place.topic !== topic) return place.topic < topic ? -1 : 1;
    return (
      place.partition - (cells[at + PARTITION] as number) ||
      place.offset - (cells[at + OFFSET] as number) ||
      place.index - (cells[at + INDEX] as number)
    );
  }

  protected writeTopic(at: number, chunk: ChunkWriter): void {
    const topic = Buffer.from(this.#topicAt(at));
    chunk.count(topic.length);
    chunk.bytes(topic, 0, topic.length);
  }

  protected readPlace(chunk: ChunkReader): Omit<SamplePlace, "topic"> {
    chunk.count(); // The topic's number means nothing in another table; its name follows the cells.
    return { timeMs: chunk.float(), partition: chunk.float(), offset: chunk.float(), index: chunk.float() };
  }

  protected readTopic(chunk: ChunkReader): string {
    return Buffer.from(chunk.bytes(chunk.count())).toString();
  }

  #topicAt(at: number): string {
    return this.#topics[(this.cells[at + TOPIC] as number) - 1] as string;
  }
}

/** The number of the earliest or the latest event. */
export class FirstLastColumn extends PlacedColumn implements Column {
  readonly #direction: number;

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
    this.writeTopic(group * WIDTH, chunk);
    return next;
  }

  mergePart(group: number, chunk: ChunkReader, isSecondForm: boolean): void {
    const place = this.readPlace(chunk);
    const value = chunk.float();
    const remainder = isSecondForm ? chunk.float() : 0;
    this.#offer(group * WIDTH, { topic: this.readTopic(chunk), ...place }, value, remainder);
  }

  value(group: number): number | bigint | null {
    const cells = this.cells;
    const at = group * WIDTH;
    return cells[at + TOPIC] === 0 ? null : exactSum(cells[at + VALUE] as number, cells[at + REMAINDER] as number);
  }

  #offer(at: number, place: SamplePlace, value: number, remainder: number): void {
    const cells = this.cells;
    if (cells[at + TOPIC] !== 0) {
      // The value settles a tie, so order never matters.
      const order =
        this.comparePlace(place, at) ||
        value - (cells[at + VALUE] as number) ||
        remainder - (cells[at + REMAINDER] as number);
      if (order * this.#direction <= 0) return;
    }
    this.setPlace(at, place);
    cells[at + VALUE] = value;
    cells[at + REMAINDER] = remainder;
  }
}
