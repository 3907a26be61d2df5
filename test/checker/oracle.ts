// What a job must make of its input, worked out the slow and plain way. Nothing here comes from src/.
import type { Point } from "../support/points.js";
import { idOf, type InputEvent, type Job, MAX_FUTURE_MS, MEASUREMENT } from "./job.js";

export interface Judged {
  readonly id: string;
  readonly event: InputEvent;
  /** `counted` (in one window or more), `filtered`, or the reason of its dead letter, provided that no idle time-out closed its windows. */
  readonly fate: string;
  /** The starts of the windows that its own partition's watermark left open to it, oldest first. */
  readonly starts: readonly number[];
  /** Those of its windows that it came too late for. */
  readonly missed: readonly number[];
  readonly body?: Body;
}

interface Body {
  readonly t?: unknown;
  readonly k: string;
  readonly u: string;
  readonly v: number;
  readonly kind: string;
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
  const body = JSON.parse(event.value) as Body;
  if (typeof body.t !== "number") return timeless("time");
  if (body.t > arrivalOf(event) + MAX_FUTURE_MS) return timeless("future");

  const slideMs = job.slideMs ?? job.sizeMs;
  const starts: number[] = [];
  const missed: number[] = [];
  for (let startMs = Math.floor(body.t / slideMs) * slideMs; startMs + job.sizeMs > body.t; startMs -= slideMs) {
    (startMs + job.sizeMs > watermarkMs ? starts : missed).unshift(startMs);
  }
  return { id: idOf(event), event, fate: fateOf(job, body, starts), starts, missed, body };
}

function fateOf(job: Job, body: Body, starts: readonly number[]): string {
  if (body.kind !== "data") return "filtered";
  if (starts.length === 0) return "late";
  if (job.planOf && job.planOf(body.u) === undefined) return "enrich";
  return typeof body.v === "number" ? "counted" : "type";
}

export function partitionOf({ topic, partition }: InputEvent): string {
  return `${topic}:${partition}`;
}

function arrivalOf({ timestampMs }: InputEvent): number {
  return timestampMs ?? Date.now();
}

/** The points of one window that holds these events. */
export function pointsOf(job: Job, startMs: number, events: readonly Judged[]): Point[] {
  const groups = new Map<string, Body[]>();
  for (const { body } of events) append(groups, `${body!.k} ${job.planOf?.(body!.u)}`, body!);
  return [...groups.values()].map((bodies) => {
    const { k, u } = bodies[0]!;
    const values = bodies.map(({ v }) => v);
    const fields = {
      n: bodies.length,
      total: values.reduce((a, b) => a + b),
      least: values.reduce((a, b) => Math.min(a, b)),
      most: values.reduce((a, b) => Math.max(a, b)),
      users: new Set(bodies.map((body) => body.u)).size,
    };
    const tags: Point["tags"] = job.planOf ? { k, plan: job.planOf(u)! } : { k };
    return { measurement: MEASUREMENT, tags, fields, timeMs: startMs };
  });
}

export function append<K, V>(lists: Map<K, V[]>, key: K, value: V): void {
  const list = lists.get(key);
  if (list) list.push(value);
  else lists.set(key, [value]);
}
