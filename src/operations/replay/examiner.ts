import { isUtf8 } from "node:buffer";
import { systemClock } from "../../base/clock.js";
import type { Decoder } from "../../formats/decoder/decoder.js";
import { parseLine } from "../../formats/line-protocol/decode.js";
import { pick, Rejection, type Row } from "../../base/event.js";
import { formatCount } from "../../base/format.js";
import type { PartitionSpan } from "../../runtime/ports/ports.js";
import { scan } from "../../runtime/source/scan.js";
import type { Reading } from "../../runtime/ports/world.js";
import { batchOf, partitionName, type StoredRecord, viewOf } from "../../base/record.js";
import { type DeadLetter, type Origin, recordOf } from "../../engine/ledger/dead-letter.js";
import type { Offer, Unfit } from "../dead-letters/offers.js";

/** Sees to it that a replay is one whole event or one whole point. Whether that is a good one is for the job to say. */
export class Examiner {
  readonly #reading: Reading;
  readonly #decoder: Decoder;
  readonly #signal: AbortSignal;

  constructor(reading: Reading, decoder: Decoder, signal: AbortSignal) {
    this.#reading = reading;
    this.#decoder = decoder;
    this.#signal = signal;
  }

  async examine({ place, letter: offered }: Offer): Promise<Offer | Unfit> {
    const letter = offered.truncatedFrom === undefined ? offered : await this.#madeWhole(offered);
    if (letter === undefined) {
      const fault =
        `it was cut short from ${formatCount(offered.truncatedFrom ?? 0, "byte")}, and its topic does not have the ` +
        'rest; in an export, give the whole as "value" and remove "truncated_from"';
      return { place, fault };
    }
    const fault =
      letter.origin === undefined ? pointFault(letter.value) : await this.#eventFault(letter, letter.origin);
    return fault === undefined ? { place, letter } : { place, fault };
  }

  async #eventFault(letter: DeadLetter, origin: Origin): Promise<string | undefined> {
    if (letter.value === null) return undefined;
    const { length } = await this.#eventsIn(recordOf(letter, origin));
    if (length === 0) return 'its value holds no event; to give the event up, set "value" to null';
    return length === 1 ? undefined : `its value holds ${length} events, and a dead letter stands for one; keep one`;
  }

  /** Fetches the event from its own topic, if the record there is still the one that the letter was cut from. */
  async #madeWhole(letter: DeadLetter): Promise<DeadLetter | undefined> {
    const { origin, truncatedFrom } = letter;
    if (origin === undefined) return undefined;
    const range = (span: PartitionSpan): [number, number] =>
      partitionName(span) === partitionName(origin) ? [origin.offset, origin.offset + 1] : [0, 0];
    for await (const record of scan((wake) => this.#reading.source(wake), systemClock, this.#signal, range)) {
      const value = record.value && (await this.#eventsIn(record))[origin.index];
      const start = letter.value ?? Buffer.alloc(0);
      if (!value || value.length !== truncatedFrom || !value.subarray(0, start.length).equals(start)) break;
      return { ...letter, value, key: record.key, headers: record.headers, truncatedFrom: undefined };
    }
    return undefined;
  }

  async #eventsIn(record: StoredRecord): Promise<Buffer[]> {
    await this.#decoder.prepare?.(batchOf([record]), this.#signal);
    const events: Buffer[] = [];
    const note = (row: Row): void => void events.push(row.bytes());
    this.#decoder.decode(viewOf(record), { event: note, fault: note });
    return events;
  }
}

function pointFault(value: Buffer | null): string | undefined {
  const line = value !== null && isUtf8(value) ? value.toString() : "";
  if (/^$|^[\s#]|[\r\n]/.test(line)) return "a point's value must be one line of line protocol";
  const point = parseLine(line);
  if (point instanceof Rejection) return `its value is ${point.message}`;
  // InfluxDB would stamp it on arrival, and a retry would make a second point.
  return pick(point, ["time"]) === null ? "its line has no time; end it with one, in milliseconds" : undefined;
}
