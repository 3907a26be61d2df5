import { Rejection } from "../../base/event.js";
import type { Input, Sample } from "../aggregates/column.js";
import { Key } from "../aggregates/key.js";

/** Of the tags and texts in one event's samples. */
const MAX_BYTES = 16 * 2 ** 20;
/** A row's number goes into the fraction of its sample's index, so that `first` and `last` go by the elements' order. */
const ROW_FRACTION = 2 ** -16;

const TOO_LARGE = new Rejection(
  "limit",
  `the event's rows have more than ${MAX_BYTES / 2 ** 20} MiB of tags and texts; send it as several`,
);

interface Copy extends Sample {
  readonly inputs: Input[];
  rows: readonly Sample[] | undefined;
}

/** Copies of the samples that one event gives, since none may count before all are known to be usable. */
export class RowSamples {
  readonly #pool: Copy[] = [];
  #rows: Copy[] = [];
  #bytes = new Uint8Array(1024);
  #length = 0;
  #totalBytes = 0;

  /** They are valid until this is called again. */
  begin(): void {
    this.#rows = [];
    this.#length = this.#totalBytes = 0;
  }

  add(sample: Sample, series = sample.series, inputs = sample.inputs): Rejection | undefined {
    const number = this.#rows.length;
    const copy = (this.#pool[number] ??= blankLike(sample));
    this.#rows.push(copy);
    this.#copy(series, copy.series);
    for (let at = 0; at < inputs.length; at++) {
      const [from, to] = [inputs[at] as Input, copy.inputs[at] as Input];
      to.present = from.present;
      if (!from.present) continue;
      to.number = from.number;
      to.remainder = from.remainder;
      if (from.key.end > from.key.start || to.key.end > to.key.start) this.#copy(from.key, to.key);
    }
    copy.timeMs = sample.timeMs;
    copy.topic = sample.topic;
    copy.partition = sample.partition;
    copy.offset = sample.offset;
    copy.index = sample.index + number * ROW_FRACTION;
    return this.#totalBytes > MAX_BYTES ? TOO_LARGE : undefined;
  }

  /** The first, which names them all. With none, it is a blank one that names none. */
  finish(): Sample {
    const first = this.#rows[0] ?? blankLike({ inputs: [] });
    first.rows = this.#rows;
    return first;
  }

  #copy(from: Key, to: Key): void {
    const length = from.end - from.start;
    if (this.#length + length > this.#bytes.length) {
      // The keys so far stay in the bytes that they have.
      this.#bytes = new Uint8Array(Math.min(2 * (this.#bytes.length + length), MAX_BYTES / 16));
      this.#length = 0;
    }
    const bytes = this.#bytes;
    const start = this.#length;
    for (let at = 0; at < length; at++) bytes[start + at] = from.bytes[from.start + at] as number;
    to.set(bytes, start, (this.#length += length));
    this.#totalBytes += length;
  }
}

function blankLike({ inputs }: Pick<Sample, "inputs">): Copy {
  const blanks = inputs.map(() => ({ present: false, number: NaN, remainder: 0, key: new Key() }));
  const place = { timeMs: NaN, topic: "", partition: 0, offset: 0, index: 0 };
  return { series: new Key(), inputs: blanks, ...place, rows: undefined };
}
