// A job's queries as the user writes them.
import { fieldsTextOf, type Job, MEASUREMENT, queryOf, sharedSettingsOf } from "./job.js";
import type { Clauses } from "./kind.js";
import { FILTERS, HAVINGS, TAGS } from "./query.js";
import { spelled } from "./unnest.js";

/** One `SELECT`. With `sizesMs` it stands for a tumbling query of each size, which its measurement ends in. */
export interface Statement extends Job {
  readonly sizesMs?: readonly number[];
}

/** Its statements agree in the settings that are the job's. */
export type List = readonly Statement[];

const durationOf = (ms: number) => (ms % 1000 === 0 ? `${ms / 1000}s` : `${ms}ms`);

/** Each query as a job by itself. */
export function jobsOf(list: List): Job[] {
  return list.flatMap(({ sizesMs, ...job }) => {
    if (sizesMs === undefined) return job;
    const named = (sizeMs: number) => `${job.measurement ?? MEASUREMENT}_${durationOf(sizeMs)}`;
    return sizesMs.map((sizeMs) => ({ ...job, measurement: named(sizeMs), sizeMs, slideMs: sizeMs }));
  });
}

export function windowOf({ sizesMs, sizeMs, slideMs = sizeMs, periodMs, offsetMs }: Statement): string {
  const offset = offsetMs === undefined ? "" : `, ${durationOf(offsetMs)}`;
  const [size, slide] = [sizeMs, slideMs].map(durationOf);
  if (sizesMs) return `time([${sizesMs.map(durationOf).join(", ")}]${offset})`;
  if (periodMs) return `cumulate(${size}, ${durationOf(periodMs)}${offset})`;
  return slideMs === sizeMs ? `time(${size}${offset})` : `hop(${slide}, ${size}${offset})`;
}

function sqlOf(statement: Statement): string {
  const { measurement = MEASUREMENT, destination, from, sizesMs } = statement;
  const { tags, filter, having } = queryOf(statement);
  const clauses: Clauses = {
    select: fieldsTextOf(queryOf(statement)),
    into: `${destination ? `${destination}.` : ""}${measurement}${sizesMs ? "_{window}" : ""}`,
    from: [from && `FROM ${from}`, statement.unnest && ", UNNEST(rs) AS r"].filter(Boolean).join(" "),
    where: FILTERS[filter].text,
    window: windowOf(statement),
    tags: [...tags.map((name) => `${TAGS[name].text} AS ${name}`), ...(statement.isSecond ? ["'second' AS life"] : [])],
    having: having ? HAVINGS[having].text : "",
    tail: "",
  };
  return selectOf(statement.kind?.clauses(clauses, statement) ?? clauses);
}

export function selectOf({ select, into, from, where, window, tags, having, tail }: Clauses): string {
  const groupBy = [window, ...tags].join(", ");
  return [
    `SELECT ${select}`,
    into && `INTO ${into}`,
    from,
    where && `WHERE ${where}`,
    `GROUP BY ${groupBy}`,
    having && `HAVING ${having}`,
    tail,
  ]
    .filter(Boolean)
    .join(" ");
}

/** The job as environment variables. */
export function sqlSettingsOf(list: List): Record<string, string> {
  return {
    ...sharedSettingsOf(list[0]!),
    ...Object.assign({}, ...list.map(({ kind }) => kind?.settings)),
    TIME_FIELD: spelled(list[0]!, "t"),
    QUERIES: list.map((it) => spelled(it, sqlOf(it))).join(";\n"),
  };
}
