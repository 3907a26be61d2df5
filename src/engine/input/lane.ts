import type { Row } from "../../base/event.js";
import type { EventVectors, Vector } from "../../formats/decoder/vectors.js";
import { SURE_KEY_BYTES } from "../../query/aggregates/key-list.js";
import { SampleList } from "../../query/aggregates/sample-list.js";
import type { VectorSteps } from "../../query/events/vector-steps.js";
import { hasNoWindow } from "../../query/plan/definition.js";
import type { Query } from "../../query/query.js";
import type { BatchedEvents } from "../operator/operator.js";
import { assignerOf } from "../windows/kinds.js";
import { BarePaths } from "./bare-paths.js";
import type { QueryInput } from "./input.js";
import { KeptFlags } from "./kept-events.js";
import { LaneInputs } from "./lane-inputs.js";
import { LaneVectors, type VectorRange } from "./lane-vectors.js";

/** How long a series may be depends on the query's name. Queries agree on those up to this many bytes. */
const SERIES_BYTES_MAX = 1024;

/** The queries of one lane, in one list for each GROUP BY. */
type Members = readonly (readonly QueryInput[])[];

/** Queries that differ only in their windows and their names. */
interface Grouping {
  readonly query: Query;
  /** Where a row has the only tag, if that is a bare path. */
  readonly slot: number | undefined;
  readonly seriesBytesMax: number;
  readonly samples: SampleList;
  /** From the shortest window to the longest, each with whether those of the one before nest in its own. */
  readonly members: readonly { readonly input: QueryInput; readonly isOuter: boolean }[];
}

export function lanesOf(inputs: readonly QueryInput[]): Members[] {
  const lanes = grouped(inputs, ({ definition, meaning, columns }, { duplicates }) => [
    hasNoWindow(definition),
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
  readonly #inputs: LaneInputs;
  readonly #bare: BarePaths;
  /** Whether the lane has one grouping, and nothing in it is computed. */
  readonly #isAllBare: boolean;
  /** A lane of queries with no window takes only the events that `WHERE` drops. */
  readonly #hasNoWindow: boolean;
  readonly #all: readonly Grouping[];
  /** The queries that take the delivery, and the groupings that have any of them. */
  #taking: ReadonlySet<QueryInput> = new Set();
  #groupings: readonly Grouping[] = [];
  #vectors: LaneVectors | undefined;

  constructor(members: Members, batch: BatchedEvents) {
    const capacity = batch.timesMs.length;
    const query = queryOf(members[0] as QueryInput[]);
    const inputs = (this.#inputs = new LaneInputs(query, capacity));
    this.#hasNoWindow = hasNoWindow(query.definition);
    this.#batch = batch;
    this.#kept = new KeptFlags(batch);
    this.#all = members.map((queries) => groupingOf(queries, new SampleList(batch, inputs.buffers)));
    const series = this.#all.flatMap(({ slot, samples }) => (slot === undefined ? [] : { slot, target: samples }));
    this.#bare = new BarePaths(capacity, inputs.barePaths, series);
    this.#isAllBare = members.length === 1 && series.length === 1 && inputs.areAllBare;
  }

  /** For each delivery. Says whether any of the lane's queries takes it. */
  begin(taking: ReadonlySet<QueryInput>): boolean {
    this.#taking = taking;
    this.#groupings = this.#all.filter(({ members }) => members.some(({ input }) => taking.has(input)));
    return this.#groupings.length > 0;
  }

  /** Copies what the queries need of an event. Gives whether `WHERE` keeps it, or nothing where one cannot use it. */
  sample(row: Row, event: number): boolean | undefined {
    const isKept = (this.#groupings[0] as Grouping).query.keeps(row);
    if (typeof isKept !== "boolean" || (isKept && this.#hasNoWindow)) return undefined;
    const hasBare = isKept && this.#bare.read(row, event);
    if (!(hasBare && this.#isAllBare) && !this.#evaluate(row, event, isKept, hasBare)) return undefined;
    this.#kept.flags[event] = isKept ? 1 : 0;
    return isKept;
  }

  /** Gets ready for vectors, and gives the steps of one of its queries. Gives nothing if any has none. */
  openVectors(): VectorSteps | undefined {
    const all = new Map<SampleList, VectorSteps>();
    for (const { query, samples, seriesBytesMax } of this.#all) {
      const steps = query.vectorSteps();
      if (steps === undefined || query.ids !== undefined || seriesBytesMax < SURE_KEY_BYTES) return undefined;
      all.set(samples, steps);
    }
    this.#vectors = new LaneVectors(all, this.#inputs.buffers);
    return [...all.values()][0];
  }

  compute(events: EventVectors, timesMs: Vector): void {
    (this.#vectors as LaneVectors).compute(events, timesMs);
  }

  /** As `sample`, for events that `compute` has found usable. Gives the flags of those that `WHERE` keeps. */
  sampleAll(range: VectorRange): Uint8Array {
    const vectors = this.#vectors as LaneVectors;
    vectors.copyInputs(range, this.#kept.flags);
    for (const { samples } of this.#groupings) vectors.copySeries(range, samples);
    return this.#kept.flags;
  }

  /** Gives the batch to the queries, and empties the lane. */
  flush(): void {
    this.#bare.settle();
    if (this.#batch.size > 0) {
      this.#kept.count();
      for (const grouping of this.#groupings) this.#handOver(grouping);
    }
    for (const { samples } of this.#all) samples.clear();
    this.#inputs.clear();
  }

  /** Copies what `BarePaths` has not. Says whether every query can use the event. */
  #evaluate(row: Row, event: number, isKept: boolean, hasBare: boolean): boolean {
    const groupings = this.#groupings;
    if (isKept && !this.#inputs.read((groupings[0] as Grouping).query, row, event, hasBare)) return false;
    for (let at = 0; at < groupings.length; at++) {
      const { query, slot, samples, seriesBytesMax } = groupings[at] as Grouping;
      if (at > 0 && query.faultIn(row) !== undefined) return false;
      if (!isKept || (hasBare && slot !== undefined)) continue;
      const series = query.series(row);
      if (series === undefined || series.end - series.start > seriesBytesMax) return false;
      if (!samples.setSeries(event, series)) return false;
    }
    return true;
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
  const query = queryOf(inputs);
  const slot = seriesBytesMax >= SURE_KEY_BYTES ? query.slots.series : undefined;
  return { query, slot, seriesBytesMax, samples, members };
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
