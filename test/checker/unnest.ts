// Events that hold a list of readings, and the rows that UNNEST makes of them.
import type { Job } from "./job.js";
import type { Body } from "./query.js";
import { Random } from "./random.js";

export const MAX_READINGS = 4;

/** An expression as a query spells it that takes `v`, and perhaps the time, from the element. */
export function spelled({ unnest }: Pick<Job, "unnest">, text: string): string {
  return unnest === undefined
    ? text
    : text.replace(/\bv\b/g, "r.v").replace(/\bt\b/g, unnest === "timed" ? "coalesce(r.at, t)" : "t");
}

/** In the elements' order. Without UNNEST the event is its only row. */
export function rowsOf({ unnest }: Job, body: Body): Body[] {
  if (unnest === undefined) return [body];
  return (body.rs ?? []).map(({ v, at }) => ({ ...body, v, t: unnest === "timed" ? (at ?? body.sent) : body.t }));
}

/** The event with its `t` as the job reads it: that of its latest row, provided that all have one. */
export function timed(job: Job, parsed: Body): Body {
  if (job.unnest !== "timed") return parsed;
  const body = { ...parsed, sent: parsed.t };
  const times = rowsOf(job, body).map(({ t }) => t);
  const areKnown = times.length > 0 && times.every((t) => typeof t === "number");
  return { ...body, t: areKnown ? Math.max(...times) : undefined };
}

/** Gives an event's text a list. One reading has the event's own `v` and time, and the others are up to two windows older. */
export function withReadings({ unnest, sizeMs }: Job, text: string): string {
  if (unnest === undefined || !text.startsWith("{")) return text;
  const event = JSON.parse(text) as Body;
  const random = new Random(Buffer.from(text).reduce((hash, byte) => (hash * 31 + byte) % 1_000_003, 0));
  if (random.chance(0.08)) return JSON.stringify({ ...event, rs: random.pick([[], null, undefined]) });
  const others = Array.from({ length: random.int(0, MAX_READINGS - 1) }, () => {
    const at = Number(event.t ?? 0) - random.pick([0, 500, random.int(0, sizeMs), random.int(0, 2 * sizeMs)]);
    return { v: random.int(-50, 1000), at: random.chance(0.01) ? "soon" : random.pick([at, at, at, undefined]) };
  });
  return JSON.stringify({ ...event, rs: others.toSpliced(random.int(0, others.length), 0, { v: event.v }) });
}
