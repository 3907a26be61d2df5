// Checks the points of a query that has a kind, all at once.
import { parseLine } from "../support/line-protocol.js";
import { diffPoints, type Point, pointKey } from "../support/points.js";
import { edgeBy, firstOpenMs } from "./edges.js";
import type { Job } from "./job.js";
import type { DuePoint } from "./kind.js";
import { append, groupsOf, type Judged } from "./oracle.js";
import type { Run } from "./run.js";
import { isSame, textOf } from "./windows.js";

/** Checks what was sent and what is stored. It gives back how many points the job had to make. */
export function checkKind(run: Run, events: Judged[], replayed: Judged[], violations: string[]): number {
  const counted = events.filter(({ fate }) => fate === "counted");
  // A replay's repair looks like one of a join.
  const stagedMs = (replayed.length === 0 ? run.stagedMs : undefined) ?? Infinity;
  const reachedMs = Math.min(run.closedMs ?? run.reachedMs ?? Infinity, stagedMs);
  const dueOf = (replays: readonly Judged[]) => pointsBy(run, [...counted, ...replays]);
  const all = dueOf(replayed);
  const final = all.filter(({ dueMs }) => dueMs <= reachedMs);
  const owed = all.find(({ dueMs, isFiller }) => dueMs > reachedMs && !isFiller);
  if (owed && run.closedMs === undefined) violations.push(`the job has stopped short of ${pointKey(owed)}`);

  const sent = [...new Set(run.sentLines)].map(parseLine);
  const letters = run.deadLetters.filter(({ reason }) => reason === "sink").map(({ value }) => String(value));
  const rows = new Set(letters.filter((line) => run.job.kind!.refusedRows && /^\S+ \d+$/.test(line)));
  if (replayed.length === 0 && !run.changes?.length) {
    const due = pointsBy(run, counted, "refusedRows").filter(({ dueMs }) => dueMs <= reachedMs);
    const given = [...rows].map((line) => pointKey(parseLine(line.replace(" ", " none=0 "))));
    const [seen, wanted] = [given, due.map(pointKey)].map((keys) => keys.sort().join("; "));
    if (seen !== wanted) violations.push(`the outer query has left out [${seen}], and not [${wanted}]`);
  }
  const refusedLines = letters.filter((line) => !rows.has(line));
  for (const line of refusedLines)
    if (!run.refuses?.(line)) violations.push(`a dead letter holds a point that InfluxDB would take: ${line}`);
  const refused = [...new Set(refusedLines)].map(parseLine);
  const texts = new Set(sent.map(timedText));
  for (const point of [...refused, ...run.stored])
    if (!texts.has(timedText(point))) violations.push(`${pointKey(point)} is stored or refused as it was never sent`);

  let unexplained = lacking(sent, final);
  for (const replays of versionsOf(replayed)) {
    if (unexplained.length === 0) break;
    unexplained = lacking(
      unexplained,
      dueOf(replays).filter(({ dueMs }) => dueMs <= reachedMs),
    );
  }
  for (const point of unexplained) {
    const right = final.find((other) => pointKey(other) === pointKey(point));
    const wanted = right ? `the right value is ${JSON.stringify(right.fields)}` : "there is no such point";
    violations.push(`sent ${pointKey(point)} ${JSON.stringify(point.fields)}, but ${wanted}`);
  }
  if (replayed.length === 0 && new Set(sent.map(pointKey)).size < sent.length)
    violations.push("a point was sent with two values");

  // The repairs of a removed query may have got any part of the way.
  if (!run.isRemoved || replayed.length === 0)
    violations.push(...diffPoints(run.stored, lacking(final, refused)).map((it) => `stored: ${it}`));
  if (run.recomputed) {
    const given = new Set(run.recomputed.map(pointKey));
    const wanted = final.filter((point) => given.has(pointKey(point)) || !mayBeUnjudged(run, point));
    violations.push(...diffPoints(run.recomputed, wanted).map((it) => `recomputed: ${it}`));
  }
  return run.stored.length + refused.length + rows.size;
}

/** An audit leaves out a point whose time is of an earlier definition's window, or of one that may get more points. */
function mayBeUnjudged({ job, changes = [], reachedMs }: Run, { timeMs, dueMs }: DuePoint): boolean {
  const isEarlier = (closedMs: number) => timeMs < closedMs + (job.timestamp === "end" ? job.sizeMs : 0);
  const isOpen = timeMs === reachedMs || timeMs >= firstPendingMs(job, reachedMs);
  return isOpen || changes.some(({ closedMs }) => isEarlier(closedMs) && dueMs > closedMs);
}

/** An audit goes by an inner query's windows. The first that it skips is open, or has the time of an open outer one. */
function firstPendingMs(job: Job, closedMs = Infinity): number {
  if (job.kind!.firstOpenMs === undefined || !Number.isFinite(closedMs)) return Infinity;
  if (job.timestamp === "end" && !job.kind!.hasOuterSessions) return closedMs;
  const withOuterMs = edgeBy(job, job.slideMs ?? job.sizeMs, job.kind!.firstOpenMs(closedMs));
  return Math.min(firstOpenMs(job, closedMs), withOuterMs);
}

/** A definition makes the points that are due while it holds, as if it had always held. */
function pointsBy(
  { job, changes = [] }: Run,
  events: readonly Judged[],
  which: "points" | "refusedRows" = "points",
): DuePoint[] {
  const byWindow = new Map<number, Judged[]>();
  for (const it of events) for (const startMs of it.starts) append(byWindow, startMs, it);
  const versions = [{ closedMs: -Infinity, job }, ...changes];
  return versions.flatMap((version, at) => {
    const own = { ...version.job, wholeFromMs: job.wholeFromMs };
    const windows = [...byWindow]
      .map(([startMs, inside]) => ({ startMs, groups: groupsOf(own, startMs, inside) }))
      .filter(({ groups }) => groups.size > 0)
      .sort((a, b) => a.startMs - b.startMs);
    const untilMs = versions[at + 1]?.closedMs ?? Infinity;
    return (own.kind![which]?.(own, windows) ?? []).filter(({ dueMs }) => dueMs > version.closedMs && dueMs <= untilMs);
  });
}

/** A replay counts at once in its open windows, and in the closed ones when they are repaired. */
function* versionsOf([first, ...rest]: readonly Judged[]): Generator<Judged[]> {
  if (first === undefined) return yield [];
  for (const others of versionsOf(rest))
    for (let from = first.starts.length; from >= 0; from--)
      yield [{ ...first, starts: first.starts.slice(from) }, ...others];
}

function lacking<T extends Point>(points: readonly T[], among: readonly Point[]): T[] {
  const known = new Map<string, Point[]>();
  for (const point of among) append(known, pointKey(point), point);
  return points.filter((point) => !known.get(pointKey(point))?.some((other) => isSame(point, other)));
}

const timedText = (point: Point) => `${textOf(point)} ${point.timeMs}`;
