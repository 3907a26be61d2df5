// With ALLOWED_LATENESS a point is sent again as late events come. Its last value is checked as any other point is.
import { parseLine } from "../support/line-protocol.js";
import { type Point, pointKey } from "../support/points.js";
import { endOf, firstOpenMs, stampOf, startOfStamp } from "./edges.js";
import type { Job } from "./job.js";
import { append, groupsOf, judge, type Judged, partitionOf, pointsOf } from "./oracle.js";
import type { Run } from "./run.js";
import { isSame, textOf } from "./windows.js";

/** Of one point. Where there are more, it is checked only by its count. */
const TRIES_MAX = 200;

/** Events that reach a window in this order, each with how many rows it has in one group. */
type Sequence = readonly { readonly it: Judged; readonly rows: number }[];

/** Checks the values that were not a point's last, and gives the run without them. Its queries count their rows as `n`. */
export function withLastValues(run: Run, events: Judged[], replayed: Judged[], violations: string[]): Run {
  const { job, closedMs = Infinity } = run;
  const timedText = (point: Point) => `${textOf(point)} ${point.timeMs}`;
  // What a query had given of its open windows stays when it is removed.
  const stored = job.kind
    ? closedOfKind(run, events, replayed)
    : run.stored.filter(({ timeMs }) => endOf(job, startOfStamp(job, timeMs)) <= closedMs);
  const last = new Set(stored.map(timedText));
  const sent = [...new Set(run.sentLines)].map((line) => ({ line, point: parseLine(line) }));
  const earlier = job.kind ? [] : sent.filter(({ point }) => !last.has(timedText(point)));
  const counted = events.filter(({ fate }) => fate === "counted");
  const onTime = run.passesByWatermarks ? judge({ ...job, graceMs: job.graceMs - job.latenessMs! }, run.events) : [];
  const startsOnTime = new Map(onTime.map(({ id, starts }) => [id, starts]));
  const versions = [job, ...(run.rebuilt ? [run.rebuilt] : []), ...(run.changes ?? []).map((it) => it.job)];
  for (const { line, point } of earlier) {
    const startMs = startOfStamp(job, point.timeMs);
    const inside = (all: Judged[]) => all.filter(({ starts }) => starts.includes(startMs));
    const isOnTime = (it: Judged) => counted.includes(it) && startsOnTime.get(it.id)?.includes(startMs) === true;
    if (!versions.some((version) => isOfPrefix(point, version, inside(counted), inside(replayed), isOnTime)))
      violations.push(`sent ${line}, which no beginning of the input gives that has all that came on time`);
  }
  const sentLines = sent.filter(({ point }) => last.has(timedText(point))).map(({ line }) => line);
  return { ...run, stored, sentLines };
}

function closedOfKind({ job, stored, closedMs }: Run, events: Judged[], replayed: Judged[]): readonly Point[] {
  if (closedMs === undefined) return stored;
  const starts = [...new Set([...events, ...replayed].flatMap((it) => it.starts))].sort((a, b) => a - b);
  const counted = [...events.filter(({ fate }) => fate === "counted"), ...replayed];
  const groupsAt = (startMs: number) =>
    groupsOf(
      job,
      startMs,
      counted.filter((it) => it.starts.includes(startMs)),
    );
  const windows = starts.map((startMs) => ({ startMs, groups: groupsAt(startMs) })).filter((it) => it.groups.size > 0);
  const open = job.kind!.points(job, windows).filter(({ dueMs }) => dueMs > closedMs);
  const fromMs = Math.min(
    ...open.map(({ timeMs }) => timeMs),
    closedMs > -Infinity ? stampOf(job, firstOpenMs(job, closedMs)) : closedMs,
  );
  return stored.filter(({ timeMs }) => timeMs < fromMs);
}

function isOfPrefix(point: Point, job: Job, counted: Judged[], replayed: Judged[], isOnTime: (it: Judged) => boolean) {
  const startMs = startOfStamp(job, point.timeMs);
  const { life: _, ...tags } = point.tags;
  const isItsGroup = ([text]: [string, unknown]) =>
    pointKey({ ...point, tags: JSON.parse(text) }) === pointKey({ ...point, tags });
  const sequences = new Map<string, Sequence[number][]>();
  for (const it of [...counted, ...replayed]) {
    const rows = [...groupsOf(job, startMs, [it])].find(isItsGroup)?.[1].length ?? 0;
    // Replays and the answers of look-ups come in any order.
    const isReplay = replayed.includes(it);
    if (rows > 0)
      append(sequences, job.planOf || isReplay ? `${it.id} ${isReplay}` : partitionOf(it.event), { it, rows });
  }
  const all = [...sequences.values()];
  const missing = all.flat().reduce((sum, { rows }) => sum + rows, 0) - Number(point.fields.n);
  let tries = 0;
  for (const prefix of prefixesWithout(missing, all, isOnTime)) {
    if (++tries > TRIES_MAX || pointsOf(job, startMs, prefix).some((right) => isSame(point, right))) return true;
  }
  return false;
}

/** Each way to leave out so many rows from the ends of these sequences. */
function* prefixesWithout(
  rows: number,
  [first, ...rest]: Sequence[],
  mustStay: (it: Judged) => boolean,
): Generator<Judged[]> {
  if (first === undefined) return rows === 0 ? yield [] : undefined;
  for (let end = first.length; rows >= 0; rows -= first[--end]!.rows) {
    for (const others of prefixesWithout(rows, rest, mustStay))
      yield [...first.slice(0, end).map(({ it }) => it), ...others];
    if (end === 0 || mustStay(first[end - 1]!.it)) return;
  }
}

/** The lines of one point as they took effect, of which a deletion has no fields. Under one definition a count only grows. */
export function checkGrowth(lines: readonly string[]): string[] {
  const counts = lines.flatMap((line) => /[ ,]n=(\d+)i/.exec(line)?.[1] ?? []).map(Number);
  return counts.some((count, at) => count < counts[at - 1]!) ? [`a count stepped back: ${lines.join(", then ")}`] : [];
}
