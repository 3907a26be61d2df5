/** Offers as a spool holds them: the length of a list in JSON, that list, and the bytes whose lengths it gives. */
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import type { Offer } from "../dead-letters/offers.js";

const LENGTH_BYTES = 4;
/** About what a row takes. */
const ROW_BYTES = 128;

type Rare = Pick<DeadLetter, "truncatedFrom" | "countedFromMs" | "queries" | "outcomes" | "destination"> & {
  readonly countedFromByQuery?: [string, number][];
};

type Row = [
  place: string,
  id: string,
  reason: DeadLetter["reason"],
  errorClass: string,
  timeMs: number,
  attempts: number,
  origin: [topic: string, partition: number, offset: number, index: number, timestampMs: number] | null,
  key: number,
  value: number,
  headers: [key: string, value: number][],
  rare: Rare,
];

export class OfferPage {
  /** About how large it will be. */
  bytes = 0;
  readonly #rows: Row[] = [];
  readonly #fields: Buffer[] = [];

  add({ place, letter }: Offer): void {
    const { id, reason, errorClass, timeMs, attempts, origin } = letter;
    const { truncatedFrom, countedFromMs, queries, outcomes, destination } = letter;
    const countedFromByQuery = letter.countedFromByQuery && [...letter.countedFromByQuery];
    this.bytes += ROW_BYTES + (queries?.reduce((sum, name) => sum + name.length, 0) ?? 0);
    this.#rows.push([
      place,
      id,
      reason,
      errorClass,
      timeMs,
      attempts,
      origin ? [origin.topic, origin.partition, origin.offset, origin.index, origin.timestampMs] : null,
      this.#field(letter.key),
      this.#field(letter.value),
      letter.headers.map(({ key, value }) => [key, this.#field(value)]),
      { truncatedFrom, countedFromMs, queries, countedFromByQuery, outcomes, destination },
    ]);
    for (const { key } of letter.headers) this.bytes += key.length;
  }

  finish(): Buffer {
    const rows = Buffer.from(JSON.stringify(this.#rows));
    const page = Buffer.concat([Buffer.alloc(LENGTH_BYTES), rows, ...this.#fields]);
    page.writeUInt32BE(rows.length);
    return page;
  }

  #field(bytes: Buffer | null): number {
    if (bytes === null) return -1;
    this.#fields.push(bytes);
    this.bytes += bytes.length;
    return bytes.length;
  }
}

/** Their bytes lie in the page. */
export function* offersOn(page: Buffer): Generator<Offer, void> {
  let at = LENGTH_BYTES + page.readUInt32BE();
  const rows = JSON.parse(page.toString("utf8", LENGTH_BYTES, at)) as Row[];
  const field = (length: number): Buffer | null => (length < 0 ? null : page.subarray(at, (at += length)));
  for (const [place, id, reason, errorClass, timeMs, attempts, from, key, value, headers, rare] of rows) {
    const letter: DeadLetter = {
      id,
      reason,
      errorClass,
      message: "",
      stack: "",
      timeMs,
      attempts,
      origin: from
        ? { topic: from[0], partition: from[1], offset: from[2], index: from[3], timestampMs: from[4] }
        : undefined,
      key: field(key),
      value: field(value),
      headers: headers.map(([name, length]) => ({ key: name, value: field(length) })),
    };
    const { countedFromByQuery: counted } = rare;
    yield { place, letter: Object.assign(letter, rare, counted && { countedFromByQuery: new Map(counted) }) };
  }
}
