import { Rejection, type Row } from "../../base/event.js";
import type { Input } from "../../query/aggregates/column.js";
import { InputBuffer } from "../../query/aggregates/input-buffer.js";
import type { Key } from "../../query/aggregates/key.js";
import { takesKeys } from "../../query/aggregates/kinds.js";
import { SampleList } from "../../query/aggregates/sample-list.js";
import type { Query } from "../../query/query.js";
import type { BatchedEvents } from "../operator/operator.js";
import { assignerOf } from "../windows/kinds.js";
import type { QueryInput } from "./input.js";
import { KeptFlags } from "./kept-events.js";

/** How long a series may be depends on the query's name. Queries agree on those up to this many bytes. */
const SERIES_BYTES_MAX = 1024;

/** The queries of one lane, in one list for each GROUP BY. */
type Members = readonly (readonly QueryInput[])[];

/** Queries that differ only in their windows and their names. */
interface Grouping {
  readonly query: Query;
  readonly seriesBytesMax: number;
  readonly samples: SampleList;
  /** From the shortest window to the longest, each with whether those of the one before nest in its own. */
  readonly members: readonly { readonly input: QueryInput; readonly isOuter: boolean }[];
}

export function lanesOf(inputs: readonly QueryInput[]): Members[] {
  const lanes = grouped(inputs, ({ meaning, columns }, { duplicates }) => [
    duplicates && inputs.findIndex((it) => it.duplicates === duplicates),
    meaning.FROM,
    meaning.WHERE,
    meaning.AGGREGATES,
    meaning.HAVING,
    meaning.ORDER_BY,
    columns,
    meaning.WINDOW_ZONE,
  ]);
  return lanes.map((lane) =>
    grouped(lane, ({ meaning, eventNames }) => [
      meaning.GROUP_BY,
      eventNames.measurement && meaning.MEASUREMENT,
      eventNames.tags && meaning.TAGS,
    ]),
  );
}

/** About how many values a lane holds for each event. */
export function cellsOfEvent(members: Members): number {
  return members.length + queryOf(members[0] as QueryInput[]).columns.length;
}

/** The samples of a batch for the queries that differ only in their tags, their windows and their names. */
export class Lane {
  readonly #batch: BatchedEvents;
  readonly #kept: KeptFlags;
  readonly #inputs: readonly InputBuffer[];
  readonly #all: readonly Grouping[];
  /** The queries that take the delivery, and the groupings that have any of them. */
  #taking: ReadonlySet<QueryInput> = new Set();
  #groupings: readonly Grouping[] = [];

  constructor(members: Members, batch: BatchedEvents) {
    const { columns } = queryOf(members[0] as QueryInput[]);
    this.#batch = batch;
    this.#kept = new KeptFlags(batch);
    this.#inputs = columns.map((kind) => new InputBuffer(batch.timesMs.length, takesKeys(kind)));
    this.#all = members.map((inputs) => groupingOf(inputs, new SampleList(batch, this.#inputs)));
  }

  /** For each delivery. Says whether any of the lane's queries takes it. */
  begin(taking: ReadonlySet<QueryInput>): boolean {
    this.#taking = taking;
    this.#groupings = this.#all.filter(({ members }) => members.some(({ input }) => taking.has(input)));
    return this.#groupings.length > 0;
  }

  /** Copies what the queries need of an event. Gives whether `WHERE` keeps it, or nothing where one cannot use it. */
  sample(row: Row, event: number): boolean | undefined {
    const groupings = this.#groupings;
    const first = groupings[0] as Grouping;
    const isKept = first.query.keeps(row);
    if (typeof isKept !== "boolean" || (isKept && !this.#measure(first, row, event))) return undefined;
    for (let at = 1; at < groupings.length; at++) {
      const grouping = groupings[at] as Grouping;
      const { query } = grouping;
      if (query.faultIn(row) !== undefined) return undefined;
      if (isKept && !setSeries(grouping, event, query.series(row))) return undefined;
    }
    this.#kept.flags[event] = isKept ? 1 : 0;
    return isKept;
  }

  /** Gives the batch to the queries, and empties the lane. */
  flush(): void {
    if (this.#batch.size > 0) {
      this.#kept.count();
      for (const grouping of this.#groupings) this.#handOver(grouping);
    }
    for (const { samples } of this.#groupings) samples.clear();
    for (const { keys } of this.#inputs) keys.clear();
  }

  #measure(grouping: Grouping, row: Row, event: number): boolean {
    // The batch has the time.
    const sample = grouping.query.measure(row, 0);
    if (sample instanceof Rejection) return false;
    const inputs = this.#inputs;
    for (let at = 0; at < inputs.length; at++) {
      if (!(inputs[at] as InputBuffer).set(event, sample.inputs[at] as Input)) return false;
    }
    return setSeries(grouping, event, sample.series);
  }

  #handOver({ members, samples }: Grouping): void {
    const reachesAll = members.every(({ input }) => this.#taking.has(input));
    for (const { input, isOuter } of members) {
      if (!this.#taking.has(input)) continue;
      if (!(reachesAll && isOuter)) samples.offer(this.#batch.size, reachesAll);
      input.admitAll(this.#batch, samples, this.#kept);
    }
  }
}

function groupingOf(inputs: readonly QueryInput[], samples: SampleList): Grouping {
  const members = inputs
    .map((input) => ({ input, assigner: assignerOf(input.query.definition) }))
    .sort((a, b) => a.assigner.longestMs - b.assigner.longestMs)
    .map(({ input, assigner }, at, all) => ({ input, isOuter: all[at - 1]?.assigner.nestsIn(assigner) === true }));
  const seriesBytesMax = Math.min(SERIES_BYTES_MAX, ...inputs.map(({ query }) => query.safeKeyBytes));
  return { query: queryOf(inputs), seriesBytesMax, samples, members };
}

function setSeries({ samples, seriesBytesMax }: Grouping, event: number, series: Key | undefined): boolean {
  return series !== undefined && series.end - series.start <= seriesBytesMax && samples.setSeries(event, series);
}

function queryOf(inputs: readonly QueryInput[]): Query {
  return (inputs[0] as QueryInput).query;
}

function grouped(
  inputs: readonly QueryInput[],
  partsOf: (query: Query, input: QueryInput) => unknown[],
): QueryInput[][] {
  const groups = new Map<string, QueryInput[]>();
  for (const input of inputs) {
    const key = JSON.stringify(partsOf(input.query, input));
    if (groups.get(key)?.push(input) === undefined) groups.set(key, [input]);
  }
  return [...groups.values()];
}
