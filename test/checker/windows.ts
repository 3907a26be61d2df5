import { parseLine } from "../support/line-protocol.js";
import { diffPoints, type Point, pointKey } from "../support/points.js";
import { endOf, startOfStamp } from "./edges.js";
import type { Job } from "./job.js";
import { append, type Judged, pointsOf } from "./oracle.js";
import type { Run } from "./run.js";

/** All that is known of one window. */
interface Window {
  readonly startMs: number;
  readonly counted: Judged[];
  readonly replayed: Judged[];
  readonly sent: Point[];
  readonly stored: Point[];
  readonly refused: Point[];
  readonly recomputed: Point[];
}

/** A point that is sent again must be the same byte for byte, and not only in its values. */
export function checkSpellings(sentLines: readonly string[]): string[] {
  const spellings = new Map<string, string[]>();
  for (const line of new Set(sentLines)) {
    const point = parseLine(line);
    append(spellings, `${textOf(point)} ${point.timeMs}`, line);
  }
  return [...spellings.values()].flatMap((lines) =>
    lines.length > 1 ? `one point was sent as ${lines.join(" and as ")}` : [],
  );
}

/** Checks what was sent and what is stored. It gives back how many points the job had to make. */
export function checkWindows(run: Run, events: Judged[], replayed: Judged[], violations: string[]): number {
  const windows = new Map<number, Window>();
  const at = (startMs: number) => {
    if (!windows.has(startMs)) {
      windows.set(startMs, { startMs, counted: [], replayed: [], sent: [], stored: [], refused: [], recomputed: [] });
    }
    return windows.get(startMs)!;
  };
  const of = ({ timeMs }: Point) => at(startOfStamp(run.job, timeMs));
  const isOwn = (endMs: number) => endMs > (run.former?.closedMs ?? -Infinity) && endMs <= (run.closedMs ?? Infinity);
  const closed = ({ starts }: Judged) => starts.filter((startMs) => isOwn(endOf(run.job, startMs)));
  for (const it of events.filter(({ fate }) => fate === "counted"))
    for (const startMs of closed(it)) at(startMs).counted.push(it);
  for (const it of replayed) for (const startMs of closed(it)) at(startMs).replayed.push(it);
  for (const point of [...new Set(run.sentLines)].map(parseLine)) of(point).sent.push(point);
  for (const point of run.stored) of(point).stored.push(point);
  for (const point of run.recomputed ?? []) of(point).recomputed.push(point);
  const refusedLines = run.deadLetters.filter(({ reason }) => reason === "sink").map(({ value }) => String(value));
  for (const line of refusedLines)
    if (!run.refuses?.(line)) violations.push(`a dead letter holds a point that InfluxDB would take: ${line}`);
  for (const point of [...new Set(refusedLines)].map(parseLine)) of(point).refused.push(point);

  let points = 0;
  for (const window of windows.values()) {
    violations.push(...faultsOf(run, window));
    points += window.stored.length + window.refused.length;
  }
  return points;
}

function faultsOf(run: Run, window: Window): string[] {
  // One definition makes all of a window's points, and its repairs too.
  const job = definitionOf(run, window);
  // Each replay changes the window's points once more, and they may come in any order.
  const stages = window.replayed.reduce((sets, it) => sets.flatMap((set) => [[...set, it], set]), [window.counted]);
  const versions = stages.map((events) => pointsOf(job, window.startMs, events));
  const final = versions[0]!;
  const known = new Map<string, Point[]>();
  for (const point of versions.flat()) append(known, pointKey(point), point);
  const faults = window.sent
    .filter((point) => !known.get(pointKey(point))?.some((right) => isSame(point, right)))
    .map((point) => {
      const right = final.find((other) => pointKey(other) === pointKey(point));
      const wanted = right ? `the right value is ${JSON.stringify(right.fields)}` : "there is no such point";
      return `sent ${pointKey(point)} ${JSON.stringify(point.fields)}, but ${wanted}`;
    });

  // Floats may differ from the oracle's by rounding, but a point that a checkpoint held is sent again as it was.
  if (run.ledger && window.replayed.length === 0 && new Set(window.sent.map(pointKey)).size < window.sent.length)
    faults.push(`a point of ${window.startMs} was sent with two values`);

  const sent = new Set(window.sent.map(textOf));
  const refused = window.refused.filter((point) => sent.has(textOf(point)));
  if (refused.length < window.refused.length)
    faults.push(`a dead letter of ${window.startMs} holds no line that was sent`);
  for (const point of window.stored)
    if (!sent.has(textOf(point))) faults.push(`${pointKey(point)} is stored as it was never sent`);
  const isHeld = (point: Point) => window.stored.some((other) => isSame(other, point));
  // Each shard repairs its own series, so each point of a removed query may have got as far as another version.
  const due = !run.isRemoved
    ? final
    : [...known.values()].flatMap((all) => all.find(isHeld) ?? (all.length < versions.length ? [] : all.at(-1)!));
  const wanted = due.filter((point) => !refused.some((other) => isSame(other, point)));
  faults.push(...diffPoints(window.stored, wanted).map((difference) => `stored: ${difference}`));
  if (run.recomputed) faults.push(...diffPoints(window.recomputed, final).map((it) => `recomputed: ${it}`));
  return faults;
}

function definitionOf({ job, rebuilt, changes }: Run, { startMs, sent }: Window): Job {
  if (rebuilt && sent[0]?.measurement === rebuilt.measurement) return rebuilt;
  return changes?.findLast(({ closedMs }) => endOf(job, startMs) > closedMs)?.job ?? job;
}

export function isSame(point: Point, right: Point): boolean {
  return diffPoints([point], [right]).length === 0;
}

export function textOf({ measurement, tags, fields }: Point): string {
  const pairs = (values: object) => Object.entries(values).map(([name, value]) => `${name}=${value}`);
  return `${measurement} ${pairs(tags).sort().join()} ${pairs(fields).sort().join()}`;
}
