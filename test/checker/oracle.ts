// What a job must make of its input, worked out the slow and plain way. Nothing here comes from src/.
import type { Point } from "../support/points.js";
import { endOf, startsAt } from "./edges.js";
import { idOf, type InputEvent, type Job, MAX_FUTURE_MS, MEASUREMENT, queryOf, stampOf } from "./job.js";
import { type Body, FIELDS, FILTERS, HAVINGS, NotANumber, TAGS } from "./query.js";
import { rowsOf, timed } from "./unnest.js";
import { wildcardFields } from "./wildcards.js";

export interface Judged {
  readonly id: string;
  readonly event: InputEvent;
  /** `counted` (in one window or more), `filtered`, `partial`, or the reason of its dead letter, provided that no idle time-out closed its windows. */
  readonly fate: string;
  /** The starts of the windows that its own partition's watermark left open to it, oldest first. */
  readonly starts: readonly number[];
  /** Those of its windows that it came too late for. */
  readonly missed: readonly number[];
  /** Those of all its windows in which it has a row that the filter may keep. */
  readonly wanted?: readonly number[];
  readonly body?: Body;
  /** The query that this one took over from has its dead letter, for the windows that it missed. */
  readonly wasLate?: true;
}

/** Judges every event by what came before it in its own partition. They come back in the order of their offsets. */
export function judge(job: Job, events: readonly InputEvent[]): Judged[] {
  const watermarks = new Map<string, number>();
  const inOrder = [...events].sort((a, b) => a.offset - b.offset || (a.index ?? 0) - (b.index ?? 0));
  return inOrder.map((event) => {
    const watermarkMs = watermarks.get(partitionOf(event)) ?? -Infinity;
    const judged = judgeOne(job, event, watermarkMs);
    if (judged.body) {
      const shownMs = Math.min(judged.body.t as number, arrivalOf(event)) - job.graceMs;
      watermarks.set(partitionOf(event), Math.max(watermarkMs, shownMs));
    }
    return judged;
  });
}

export function judgeOne(job: Job, event: InputEvent, watermarkMs: number): Judged {
  const timeless = (fate: string) => ({ id: idOf(event), event, fate, starts: [], missed: [] });
  if (event.value === null) return timeless("filtered");
  if (!event.value.startsWith("{")) return timeless("decode");
  const parsed = JSON.parse(event.value) as Body;
  const body = {
    ...timed(job, parsed),
    plan: job.planOf?.(parsed.u),
    zone: job.zone,
    ...(event.isDuplicate && { isDuplicate: event.isDuplicate }),
  };
  const isDropped = filterBeforeLookup(job, body) === false;
  if (typeof body.t !== "number") return timeless(isDropped ? "filtered" : "time");
  if (body.t > arrivalOf(event) + MAX_FUTURE_MS) return timeless(isDropped ? "filtered" : "future");

  const rows = rowsOf(job, body);
  const all = windowsOf(job, [body, ...rows]);
  const isLateForSessions = job.kind?.gapMs !== undefined && body.t < watermarkMs;
  const starts = all.filter((startMs) => endOf(job, startMs) > watermarkMs && !isLateForSessions);
  const missed = all.filter((startMs) => !starts.includes(startMs));
  const wanted = windowsOf(
    job,
    rows.filter((row) => filterOfRow(job, row) === true),
  );
  return { id: idOf(event), event, fate: fateOf(job, body, starts, missed), starts, missed, wanted, body };
}

/** The starts of the whole windows in which any of these lies, oldest first. */
function windowsOf(job: Job, rows: readonly Body[]): number[] {
  const starts = new Set(rows.flatMap((row) => startsAt(job, row.t as number)));
  return [...starts].sort((a, b) => a - b);
}

export function fateOf(job: Job, body: Body, starts: readonly number[], missed: readonly number[]): string {
  const { fields, having } = queryOf(job);
  const kept = filterBeforeLookup(job, body);
  if (kept === false) return "filtered";
  if (starts.length === 0) return missed.length === 0 ? "partial" : "late";
  if (kept === "type") return "type";
  if (job.planOf && body.plan === undefined) return "enrich";
  const rows = keptRows(job, body);
  if (rows.length === 0) return "filtered";
  // Each row by itself, since one with no number is a fault even where `arg_min` would pick another.
  const measure = () =>
    rows.map((row) => [fields.map((name) => FIELDS[name][1]([row])), having && HAVINGS[having].keeps([row])]);
  return orTypeFault(measure) === "type" ? "type" : "counted";
}

export function keptRows(job: Job, body: Body): Body[] {
  return rowsOf(job, body).filter((row) => FILTERS[queryOf(job).filter].keeps(row));
}

export function filterBeforeLookup(job: Job, body: Body): boolean | "type" {
  if (body.isDuplicate) return false;
  const verdicts = rowsOf(job, body).map((row) => filterOfRow(job, row));
  return verdicts.includes("type") ? "type" : verdicts.includes(true);
}

/** An event that is late is not looked up, so a filter that needs the look-up has no say in its fate. */
function filterOfRow(job: Job, body: Body): boolean | "type" {
  const { text, keeps } = FILTERS[queryOf(job).filter];
  return text.includes("lookup.") || orTypeFault(() => keeps(body));
}

function orTypeFault<T>(compute: () => T): T | "type" {
  try {
    return compute();
  } catch (error) {
    if (error instanceof NotANumber) return "type";
    throw error;
  }
}

export function partitionOf({ topic, partition }: InputEvent): string {
  return `${topic}:${partition}`;
}

function arrivalOf({ timestampMs }: InputEvent): number {
  return timestampMs ?? Date.now();
}

/** The points of one window that holds these events. */
export function pointsOf(job: Job, startMs: number, events: readonly Judged[]): Point[] {
  const kept = [...groupsOf(job, startMs, events)].filter(([, bodies]) => isKept(job, bodies));
  return kept.map(([tags, bodies]) => pointOf(job, tags, bodies, stampOf(job, startMs)));
}

/** A window's rows by their tags as JSON, in the order that `first` and `last` go by. */
export function groupsOf(job: Job, startMs: number, events: readonly Judged[]): Map<string, Body[]> {
  const query = queryOf(job);
  const groups = new Map<string, Body[]>();
  const rows = events.flatMap((it) => keptRows(job, it.body!).map((body) => ({ ...it, body })));
  const inside = rows.filter(({ body }) => windowsOf(job, [body]).includes(startMs));
  for (const { body } of inside.sort(byTimeAndPlace)) {
    const tags = query.tags.map((name) => [name, TAGS[name].of(body)]).filter(([, value]) => value);
    append(groups, JSON.stringify(Object.fromEntries(tags)), body);
  }
  return groups;
}

/** Whether `HAVING` keeps a group. */
export function isKept(job: Job, bodies: readonly Body[]): boolean {
  const { having } = queryOf(job);
  return !having || HAVINGS[having].keeps(bodies);
}

export function pointOf(job: Job, tags: string, bodies: readonly Body[], timeMs: number): Point {
  const query = queryOf(job);
  const fields = [...query.fields.map((name) => [name, FIELDS[name][1](bodies)]), ...wildcardFields(query, bodies)];
  return {
    measurement: job.measurement ?? MEASUREMENT,
    tags: { ...JSON.parse(tags), ...(job.isSecond && { life: "second" }) },
    fields: Object.fromEntries(fields.filter(([, value]) => value !== undefined)),
    timeMs,
  };
}

function byTimeAndPlace({ body: one, event: a }: Judged, { body: other, event: b }: Judged): number {
  return (
    (one!.t as number) - (other!.t as number) ||
    Number(a.topic > b.topic) - Number(a.topic < b.topic) ||
    a.partition - b.partition ||
    a.offset - b.offset ||
    (a.index ?? 0) - (b.index ?? 0)
  );
}

export function append<K, V>(lists: Map<K, V[]>, key: K, value: V): void {
  const list = lists.get(key);
  if (list) list.push(value);
  else lists.set(key, [value]);
}
