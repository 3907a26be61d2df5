import { isUtf8 } from "node:buffer";
import { systemClock } from "../../base/clock.js";
import { parseLine } from "../../formats/line-protocol/decode.js";
import { pick, Rejection, type Row } from "../../base/event.js";
import { formatCount } from "../../base/format.js";
import type { PartitionSpan } from "../../runtime/ports/ports.js";
import { scan } from "../../runtime/source/scan.js";
import type { Reading } from "../../runtime/ports/world.js";
import { batchOf, partitionName, type StoredRecord, viewOf } from "../../base/record.js";
import { type DeadLetter, type Origin, recordOf } from "../../engine/ledger/dead-letter.js";
import type { Offer, Unfit } from "../dead-letters/offers.js";
import type { Match } from "./match.js";
import type { Log } from "../../base/log.js";

/** Sees to it that a replay is one whole event or one whole point. Whether that is a good one is for the job to say. */
export async function* examine(
  all: AsyncIterable<Match>,
  reading: Reading,
  log: Log,
  signal: AbortSignal,
): AsyncGenerator<Match, void> {
  const decoder = await reading.openDecoder([], {
    clock: reading.clock,
    problem: (problem) => problem && log.warn({}, `${problem.message} ${problem.remedy}`),
  });
  for await (const match of all) yield "letter" in match ? await examineOffer(match) : match;

  async function examineOffer({ place, letter: offered }: Offer): Promise<Offer | Unfit> {
    const letter = offered.truncatedFrom === undefined ? offered : await madeWhole(offered);
    if (letter === undefined) {
      const fault =
        `it was cut short from ${formatCount(offered.truncatedFrom ?? 0, "byte")}, and its topic does not have the ` +
        'rest; in an export, give the whole as "value" and remove "truncated_from"';
      return { place, fault };
    }
    const fault = letter.origin === undefined ? pointFault(letter.value) : await eventFault(letter, letter.origin);
    return fault === undefined ? { place, letter } : { place, fault };
  }

  async function eventFault(letter: DeadLetter, origin: Origin): Promise<string | undefined> {
    if (letter.value === null) return undefined;
    const { length } = await eventsIn(recordOf(letter, origin));
    if (length === 0) return 'its value holds no event; to give the event up, set "value" to null';
    return length === 1 ? undefined : `its value holds ${length} events, and a dead letter stands for one; keep one`;
  }

  /** Fetches the event from its own topic, if the record there is still the one that the letter was cut from. */
  async function madeWhole(letter: DeadLetter): Promise<DeadLetter | undefined> {
    const { origin, truncatedFrom } = letter;
    if (origin === undefined) return undefined;
    const range = (span: PartitionSpan): [number, number] =>
      partitionName(span) === partitionName(origin) ? [origin.offset, origin.offset + 1] : [0, 0];
    for await (const record of scan((wake) => reading.source(wake), systemClock, signal, range)) {
      const value = record.value && (await eventsIn(record))[origin.index];
      const start = letter.value ?? Buffer.alloc(0);
      if (!value || value.length !== truncatedFrom || !value.subarray(0, start.length).equals(start)) break;
      return { ...letter, value, key: record.key, headers: record.headers, truncatedFrom: undefined };
    }
    return undefined;
  }

  async function eventsIn(record: StoredRecord): Promise<Buffer[]> {
    await decoder.prepare?.(batchOf([record]), signal);
    const events: Buffer[] = [];
    const collect = (row: Row): void => void events.push(row.bytes());
    decoder.decode(viewOf(record), { event: collect, fault: collect });
    return events;
  }
}

function lineEndsIn(text: string): number {
  return text.match(/[\r\n]/g)?.length ?? 0;
}

function pointFault(value: Buffer | null): string | undefined {
  const line = value !== null && isUtf8(value) ? value.toString() : "";
  const point = parseLine(line);
  const fields = point instanceof Rejection ? [] : Object.values(pick(point, ["fields"]) as object);
  // Only a string may hold a line end.
  if (/^$|^[\s#]/.test(line) || lineEndsIn(line) > lineEndsIn(fields.join())) {
    return "a point's value must be one line of line protocol";
  }
  if (point instanceof Rejection) return `its value is ${point.message}`;
  // InfluxDB would stamp it on arrival, and a retry would make a second point.
  return pick(point, ["time"]) === null ? "its line has no time; end it with one, in milliseconds" : undefined;
}
