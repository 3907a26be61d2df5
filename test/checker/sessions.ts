// Sessions: all of a group's rows in the order of their times, cut wherever a pause is longer than the gap.
import type { Job } from "./job.js";
import type { DuePoint, FilledWindow, Kind } from "./kind.js";
import { append, isKept, pointOf } from "./oracle.js";
import type { Body } from "./query.js";
import { fieldsOverTime, type OverTime, selectOverTime } from "./series.js";

const timeOf = (row: Body | undefined) => row!.t as number;

function cut(rows: readonly Body[], gapMs: number): Body[][] {
  const starts = rows.flatMap((row, at) => (at === 0 || timeOf(row) - timeOf(rows[at - 1]) > gapMs ? at : []));
  return starts.map((start, at) => rows.slice(start, starts[at + 1]));
}

/** With those that may have begun before the job did. */
function sessionsOf(job: Job, panes: readonly FilledWindow[], gapMs: number, overTime?: OverTime) {
  const groups = new Map<string, Body[]>();
  for (const pane of panes) for (const [tags, rows] of pane.groups) for (const row of rows) append(groups, tags, row);
  const fromMs = Math.ceil((job.wholeFromMs ?? -Infinity) / job.sizeMs) * job.sizeMs;
  return [...groups].flatMap(([tags, all]) =>
    cut(all, gapMs).map((rows) => {
      const [firstMs, lastMs] = [timeOf(rows[0]), timeOf(rows.at(-1))];
      const plain = pointOf(job, tags, rows, firstMs);
      const own = overTime && fieldsOverTime(overTime, { startMs: firstMs, endMs: lastMs, earlier: [], rows });
      const point: DuePoint = {
        ...{ ...plain, fields: { ...plain.fields, ...own, seconds: (lastMs - firstMs) / 1000 } },
        rowMs: lastMs + gapMs,
        dueMs: (Math.floor((lastMs + gapMs) / job.sizeMs) + 1) * job.sizeMs,
      };
      return { point, isKept: isKept(job, rows), isWhole: firstMs - gapMs >= fromMs };
    }),
  );
}

/** The job's windows are its panes. */
export function sessionKind(gapMs: number, overTime?: OverTime): Kind {
  return {
    name: `session(${gapMs})${overTime ? JSON.stringify(overTime) : ""}`,
    ...(overTime && { settings: { STALE_AFTER: `${overTime.staleMs}ms` } }),
    gapMs,
    clauses: (plain) => ({
      ...plain,
      select: [plain.select, "duration() as seconds", ...selectOverTime(overTime)].join(", "),
      window: `session(${gapMs}ms)`,
    }),
    points: (job, panes) =>
      sessionsOf(job, panes, gapMs, overTime).flatMap((it) => (it.isKept && it.isWhole ? it.point : [])),
    withheld: (job, panes) => sessionsOf(job, panes, gapMs).flatMap((it) => (it.isWhole ? [] : it.point)),
  };
}
