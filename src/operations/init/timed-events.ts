/** Reads the sample as the job will, for what `TIME_FIELD` gives. */
import { Rejection, type Row, type Value } from "../../base/event.js";
import { shortDefinitionOf } from "../../config/definitions.js";
import type { Settings } from "../../config/settings.js";
import { eventId } from "../../engine/ledger/dead-letter.js";
import { compileQuery, type Query } from "../../query/query.js";
import { eventTimeReader } from "../../runtime/source/pipeline.js";
import type { SampledEvent } from "../disorder/lags.js";
import { decodeAll, type Records } from "./events.js";
import type { Shape } from "./shapes.js";

export interface TimeValue {
  readonly value: Value;
  readonly arrivalMs: number;
}

export function timeQueryOf(settings: Settings, { unnest }: Shape, where?: string): Query {
  const rows = unnest && `${unnest.list} as ${unnest.alias}`;
  return compileQuery({ ...shortDefinitionOf(settings), groupBy: "none", aggregates: "count()", where, unnest: rows });
}

function eachRow(input: Records, settings: Settings, query: Query, event: (row: Row) => void): Promise<void> {
  return decodeAll(input, settings, query, { event, fault: () => undefined });
}

/** Not yet read as times. Events that have none are left out. */
export async function timeValuesOf(input: Records, settings: Settings, query: Query): Promise<TimeValue[]> {
  const values: TimeValue[] = [];
  await eachRow(input, settings, query, (row) => {
    const value = query.time(row) as Value | Rejection;
    if (value === null || value === "" || value instanceof Rejection) return;
    values.push({ value, arrivalMs: row.record.timestampMs });
  });
  return values;
}

export async function timedEventsOf(input: Records, settings: Settings, query: Query): Promise<SampledEvent[]> {
  const timeOf = eventTimeReader(query, settings);
  const events: SampledEvent[] = [];
  await eachRow(input, settings, query, (row) => {
    const timeMs = timeOf(row);
    if (timeMs instanceof Rejection) return;
    const { topic, partition, timestampMs } = row.record;
    const earliestMs = Math.min(timeMs, ...(query.rowTimes?.(row, "all") ?? []));
    const isFiltered = query.keeps(row) === false;
    events.push({ id: eventId(row.record, row.index), topic, partition, timestampMs, timeMs, earliestMs, isFiltered });
  });
  return events;
}
