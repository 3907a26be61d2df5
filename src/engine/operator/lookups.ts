import { pick, type Rejection, type Row, type Value } from "../../base/event.js";
import type { StoredRecord } from "../../base/record.js";
import { recordDataBytes, valueBytes } from "../../base/size.js";
import type { Query } from "../../query/query.js";
import type { WaitingState } from "../state/state.js";

export interface WaitingEvent extends WaitingState {
  readonly row: Row;
  readonly sizeBytes: number;
}

/** What the objects of an event take that is kept whole. */
const EVENT_BYTES = 1300;

export function keptEventBytes(record: StoredRecord, values: readonly Value[] = []): number {
  return values.reduce<number>((sum, value) => sum + valueBytes(value), EVENT_BYTES + recordDataBytes(record));
}

/** What the engine knows of look-ups. Their answers come back through `Engine.resume`. */
export interface Lookups {
  /** The name under which expressions read the answer. */
  readonly as: string;
  /** The answer, if it is at hand. */
  known(row: Row): Value | Rejection | undefined;
  ask(event: WaitingEvent): void;
}

/** `WHERE` in two halves. It is judged before the look-up, which saves the call, unless it reads the answer. */
export interface SplitWhere {
  readonly beforeLookup: (row: Row) => boolean | Rejection;
  readonly afterLookup: (row: Row) => boolean | Rejection;
  /** Which rows of an event may count, as far as is known before the look-up. */
  readonly wantedRows: "all" | "kept";
}

export function splitWhere({ query, lookups }: { readonly query: Query; readonly lookups?: Lookups }): SplitWhere {
  const [keeps, keepsAll] = [(row: Row): boolean | Rejection => query.keeps(row), (): boolean => true];
  const readsAnswer = (part: "unnest" | "where"): boolean => query.pathsOf[part].some(([name]) => name === lookups?.as);
  if (lookups === undefined || !(readsAnswer("unnest") || readsAnswer("where"))) {
    return { beforeLookup: keeps, afterLookup: keepsAll, wantedRows: "kept" };
  }
  const [{ ids }, hasRow] = [query, readsAnswer("unnest") ? keepsAll : (query.hasAnyRow ?? keepsAll)];
  // That a duplicate is not kept is known with no answer.
  const beforeLookup = ids ? (row: Row): boolean | Rejection => (ids.isDuplicate ? keeps(row) : hasRow(row)) : hasRow;
  return { beforeLookup, afterLookup: keeps, wantedRows: "all" };
}

/** Gives the row its values at the paths that lead into the answer. */
export function fillAnswer(row: Row, answer: Value, { paths }: Pick<Query, "paths">, { as }: Lookups): void {
  paths.forEach((path, slot) => path[0] === as && (row.values[slot] = pick(answer, path, 1)));
}
