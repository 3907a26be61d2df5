/** What became of the events of one group in one window. */
import { type Reason, Rejection, type Row } from "../../base/event.js";
import { batchOf } from "../../base/record.js";
import { type DeadLetter, eventId, type Origin, recordOf } from "../../engine/ledger/dead-letter.js";
import { decodeStored } from "../../formats/decoder/decoder.js";
import type { Key } from "../../query/aggregates/key.js";
import { readsElement } from "../../query/expressions/elements.js";
import { planOf } from "../../query/plan/plan.js";
import type { Query, SeriesName } from "../../query/query.js";
import type { Pipeline } from "../../runtime/source/pipeline.js";

/** The list ends at either. The counts go on. */
const LISTED = { eventsMax: 100_000, charsMax: 64 * 2 ** 20 };

/** A `replayed` event counts in the point too. */
export type EventFate = "counted" | "replayed" | "filtered" | "duplicate" | "late" | "rejected";

export interface ExplainedEvent {
  readonly id: string;
  readonly fate: EventFate;
  /** Null where it cannot be read. */
  readonly timeMs: number | null;
  /** Set for one that did not count, and may be of any group or window. */
  readonly isGroupUnknown?: true;
  /** Of its dead letter. */
  readonly reason?: Reason;
  readonly message?: string;
  readonly value: string;
}

export interface GroupScope {
  readonly startMs: number;
  readonly endMs: number;
  readonly isGroup: (series: SeriesName) => boolean;
  /** Whether the window was made of offsets among which this one lies. */
  readonly isAmongOffsets: (origin: Origin) => boolean;
  readonly lists: boolean;
}

type Verdict = Pick<ExplainedEvent, "id" | "fate" | "reason" | "message">;

export class GroupEvents {
  readonly counts = { counted: 0, replayed: 0, filtered: 0, duplicate: 0, late: 0, rejected: 0, ofUnknownGroup: 0 };
  readonly listed: ExplainedEvent[] = [];
  /** How many found no room in the list. */
  unlisted = 0;
  /** The ids of the events that replays stand for in this window. */
  readonly replayed = new Set<string>();
  readonly #scope: GroupScope;
  #chars = 0;

  constructor(scope: GroupScope) {
    this.#scope = scope;
  }

  /** The pipeline's query, for the engine that computes the window again. So it is that engine which says what counts. */
  watching(pipeline: Pipeline): Query {
    const [query] = pipeline.queries;
    const addUncounted = this.#adderOfUncounted(pipeline);
    return {
      ...query,
      keeps: (row) => {
        const kept = query.keeps(row);
        const fate = query.ids?.isDuplicate === true ? "duplicate" : "filtered";
        if (kept === false) addUncounted(row, { id: eventId(row.record, row.index), fate });
        return kept;
      },
      measure: (row, timeMs) => {
        const sample = query.measure(row, timeMs);
        if (sample instanceof Rejection) return sample;
        const own = (sample.rows ?? [sample]).find((it) => this.#covers(it.timeMs) && this.#isOwn(query, it.series));
        if (own === undefined) return sample;
        const id = eventId(row.record, row.index);
        this.#add({ id, fate: this.replayed.has(id) ? "replayed" : "counted", timeMs: own.timeMs }, row.bytes());
        return sample;
      },
    };
  }

  /** Takes the query's open dead letters that keep their events out of this window. */
  async addLetters(letters: AsyncIterable<DeadLetter>, pipeline: Pipeline, signal: AbortSignal): Promise<void> {
    const addUncounted = this.#adderOfUncounted(pipeline);
    for await (const letter of letters) {
      const { id, reason, message, origin, value } = letter;
      if (origin === undefined || value === null) continue;
      const verdict = { id, fate: reason === "late" ? "late" : "rejected", reason, message } as const;
      const addTimeless = (): void => {
        if (this.#scope.isAmongOffsets(origin)) this.#add({ ...verdict, timeMs: null, isGroupUnknown: true }, value);
      };
      const record = recordOf(letter, origin);
      await pipeline.decoder.prepare?.(batchOf([record]), signal);
      decodeStored(pipeline.decoder, record, origin.index, {
        event: (row) => (pipeline.timeOf(row) instanceof Rejection ? addTimeless() : addUncounted(row, verdict)),
        fault: addTimeless,
      });
    }
  }

  /** An event that did not count has had no look-up, and its rows were not walked. Tags that need either are not known. */
  #adderOfUncounted({ queries: [query], timeOf, lookups }: Pipeline): (row: Row, verdict: Verdict) => void {
    const { groupBy, unnests } = planOf(query.definition);
    const hasOwnTags =
      !query.pathsOf.groupBy.some(([name]) => name === lookups?.as) &&
      !groupBy.some(({ expression }) => readsElement(expression, unnests));
    return (row, verdict) => {
      const times = query.rowTimes?.(row, "all") ?? [timeOf(row)];
      const timeMs = times.find((it) => typeof it === "number" && this.#covers(it)) as number | undefined;
      if (timeMs === undefined) return;
      const series = hasOwnTags ? query.series(row) : undefined;
      if (series === undefined) this.#add({ ...verdict, timeMs, isGroupUnknown: true }, row.bytes());
      else if (this.#isOwn(query, series)) this.#add({ ...verdict, timeMs }, row.bytes());
    };
  }

  #covers(timeMs: number): boolean {
    return timeMs >= this.#scope.startMs && timeMs < this.#scope.endMs;
  }

  #isOwn(query: Query, series: Key): boolean {
    return this.#scope.isGroup(query.seriesName(series));
  }

  #add(event: Omit<ExplainedEvent, "value">, bytes: Buffer): void {
    this.counts[event.isGroupUnknown ? "ofUnknownGroup" : event.fate]++;
    if (event.fate === "replayed") this.counts.counted++;
    if (!this.#scope.lists) return;
    if (this.listed.length >= LISTED.eventsMax || this.#chars >= LISTED.charsMax) return void this.unlisted++;
    this.#chars += bytes.length;
    this.listed.push({ ...event, value: bytes.toString() });
  }
}
