// A query over a query: the inner one's points become the events of a second job, which reads them all in order.
import { firstOpenMs, startsAt } from "./edges.js";
import { fieldsTextOf, type Job, queryOf, stampOf } from "./job.js";
import type { Clauses, DuePoint, FilledWindow, Kind } from "./kind.js";
import { append, isKept, pointOf } from "./oracle.js";
import { type Body, HAVINGS } from "./query.js";
import { selectOf, windowOf } from "./sql.js";

/** The inner query must have the fields `n` and `last_user`, and the tag `k`. */
const MEMBERS: Readonly<Record<string, string>> = { v: "n", w: "n", u: "last_user", t: "timestamp()" };

export interface OuterOptions {
  readonly inner: Kind | undefined;
  /** Its tags are some of the inner query's. */
  readonly job: Job;
  /** With this, `WHERE` drops the rows that have that many events. */
  readonly dropsCount?: number;
}

/** One point for each group of each window. */
const PLAIN: Kind = {
  name: "plain",
  clauses: (plain) => plain,
  points: (job, windows) =>
    windows.flatMap(({ startMs, groups }) =>
      [...groups]
        .filter(([, rows]) => isKept(job, rows))
        .map(([tags, rows]) => ({ ...pointOf(job, tags, rows, stampOf(job, startMs)), dueMs: startMs + job.sizeMs })),
    ),
};

const roundUp = (ms: number, stepMs: number, offsetMs = 0) => Math.ceil((ms - offsetMs) / stepMs) * stepMs + offsetMs;
const rowTimeOf = ({ rowMs, dueMs }: DuePoint) => rowMs ?? dueMs - 1;

export function outerKind(options: OuterOptions): Kind {
  const { inner = PLAIN, job: given, dropsCount } = options;
  const outer = given.kind ?? PLAIN;

  /** From when on the inner query gives all rows: after the last window that it does not see whole. */
  function outerJobOf(job: Job): Job {
    const { sizeMs, slideMs = sizeMs, wholeFromMs = -Infinity, measurement, timestamp } = job;
    const fromMs = roundUp(wholeFromMs, job.periodMs ?? slideMs);
    const rowsFromMs = inner.gapMs === undefined ? fromMs - slideMs + sizeMs : fromMs + 2 * inner.gapMs;
    return { ...given, measurement, timestamp, wholeFromMs: rowsFromMs };
  }

  function windowsOf(job: Job, rows: readonly DuePoint[]): FilledWindow[] {
    const windows = new Map<number, Map<string, Body[]>>();
    const kept = rows.filter(({ fields }) => fields.n !== dropsCount);
    // Of rows with one time, the least value is the first.
    for (const row of kept.sort((a, b) => rowTimeOf(a) - rowTimeOf(b) || Number(a.fields.n) - Number(b.fields.n))) {
      const { n, last_user } = row.fields as { n: number; last_user: string };
      const body = { t: rowTimeOf(row), k: row.tags.k!, v: n, w: n, u: last_user, kind: "" };
      const tags = queryOf(job).tags.flatMap((name) => (row.tags[name] ? [[name, row.tags[name]]] : []));
      for (const startMs of startsAt(job, body.t)) {
        if (!windows.has(startMs)) windows.set(startMs, new Map());
        append(windows.get(startMs)!, JSON.stringify(Object.fromEntries(tags)), body);
      }
    }
    return [...windows].map(([startMs, groups]) => ({ startMs, groups })).sort((a, b) => a.startMs - b.startMs);
  }

  return {
    name: JSON.stringify([
      inner.name,
      outer.name,
      given.sizeMs,
      given.slideMs,
      given.periodMs,
      given.query,
      dropsCount,
    ]),
    settings: { ...inner.settings, ...outer.settings },
    gapMs: inner.gapMs,
    hasOuterSessions: outer.gapMs !== undefined,
    clauses(plain, job) {
      const { tags, having } = queryOf(given);
      const own: Clauses = {
        ...{
          select: fieldsTextOf(queryOf(given)),
          into: plain.into,
          from: "",
          window: windowOf(given),
          tags,
          tail: "",
        },
        where: dropsCount === undefined ? "" : `v != ${dropsCount}`,
        having: having ? HAVINGS[having].text : "",
      };
      const { select, where, tail, ...rest } = outer.clauses(own, given);
      const read = (text: string) => text.replace(/\b[vwut]\b/g, (name) => MEMBERS[name]!);
      const from = `FROM (${selectOf({ ...inner.clauses(plain, job), into: "" })})`;
      return { ...rest, from, select: read(select), where: read(where), having: read(rest.having), tail: read(tail) };
    },
    points(job, windows) {
      const { sizeMs, slideMs = sizeMs, inputEndMs = Infinity } = job;
      const rows = inner.points(job, windows).filter(({ isFiller, dueMs }) => !isFiller || dueMs <= inputEndMs);
      const own = outerJobOf(job);
      const filled = windowsOf(own, rows);
      // At the end of a file, a window is given whole if it has any row, or begins before that end.
      return outer.points(own, filled).flatMap((point) => {
        const startMs = point.dueMs - own.sizeMs;
        const isFiller = point.isFiller === true && !filled.some((it) => it.startMs === startMs);
        if (isFiller && startMs >= inputEndMs) return [];
        return {
          ...point,
          dueMs: roundUp(point.dueMs, slideMs, sizeMs),
          isFiller: isFiller && inputEndMs === Infinity,
        };
      });
    },
    firstOpenMs: (closedMs) => firstOpenMs(given, closedMs),
    refusedRows(job, windows) {
      const rows = (inner.withheld?.(job, windows) ?? []).map((row) => ({ ...row, timeMs: rowTimeOf(row) }));
      return rows.filter(({ timeMs }) => startsAt(outerJobOf(job), timeMs).length > 0);
    },
  };
}
