// A job that the simulator has drawn, as it runs on real servers.
import { type DuplicateRule, duplicateSettingsOf } from "../../checker/duplicates.js";
import { type Job, jobsOf, type List, sqlSettingsOf, type Statement } from "../../checker/index.js";
import { queryOf } from "../../checker/job.js";
import { type RowQuery, rowSqlOf } from "../../checker/pass-through.js";
import { TAGS } from "../../checker/query.js";
import { KEYS } from "../workload.js";

const PACE = "pace";

export interface DrawnJob {
  /** It has the settings that the queries share, and says what the events are like. */
  readonly base: Job;
  readonly list: List;
  /** A query with no window. */
  readonly rows?: RowQuery;
  readonly deduplicate?: DuplicateRule;
  /** A plain query runs beside the others, so that every shard has points to write at all times. */
  readonly hasPace: boolean;
}

function paceOf({ graceMs, latenessMs, timestamp, zone, unnest }: Job): Statement {
  return { graceMs, latenessMs, timestamp, zone, unnest, measurement: PACE, sizeMs: 4000 };
}

export const isPaceLine = (line: string) => line.startsWith(`${PACE},`);

/** All that have windows. */
export function statementsOf({ base, list, hasPace }: DrawnJob): List {
  return hasPace ? [...list, paceOf(base)] : list;
}

export function drawnSettingsOf(job: DrawnJob): Record<string, string> {
  const { base, rows, deduplicate } = job;
  const statements = statementsOf(job);
  const { QUERIES, ...shared } = sqlSettingsOf(statements.length > 0 ? statements : [base]);
  return {
    ...shared,
    ...(deduplicate && duplicateSettingsOf(deduplicate)),
    QUERIES: [...(rows ? [rowSqlOf(rows)] : []), ...(statements.length > 0 ? [QUERIES] : [])].join(";\n"),
  };
}

/** How many series a query can have at one time. The simulator's tags count two keys. */
export function seriesOf(job: Job): number {
  const { tags } = queryOf(job);
  const ofKeys = tags.includes("half") ? 2 * KEYS : tags.includes("k") ? KEYS : 1;
  return tags.reduce((count, name) => count * (name === "k" || name === "half" ? 1 : TAGS[name].values), ofKeys);
}

export function destinationsOf({ list, rows }: DrawnJob): string[] {
  return [...new Set([...jobsOf(list), ...(rows ? [rows] : [])].flatMap(({ destination }) => destination ?? []))];
}
