// The events of a drawn job. Their time runs fast, so that the simulator's windows of seconds close as often as a
// fault needs.
import { eventText, jobsOf, type Random, withReadings } from "../../checker/index.js";
import { REAL_ZONES } from "../../checker/edges.js";
import { drawDelayMs, type EventSource, KEYS, type Workload } from "../workload.js";
import { destinationsOf, type DrawnJob, drawnSettingsOf, isPaceLine, seriesOf, statementsOf } from "./job.js";

export const SPEED = 10;
/** So often by the clock, event time leaps: far enough to end every session, and to make every series stale. */
const [LEAP_EVERY_MS, LEAP_MS] = [4000, 35_000];
/** The zone's clocks go back while the first faults strike. */
const FIRST_MS = REAL_ZONES["Europe/Berlin"][1][0] - 300_000;

/**
 * A copy comes in the partition of its original, and long before that one's id may be forgotten. So the log alone says
 * which events are duplicates.
 */
export const DUPLICATES_WITHIN_MS = 600_000;
const COPY_WITHIN_MS = 60_000;

export function drawnWorkload(job: DrawnJob): Workload {
  const jobs = jobsOf(statementsOf(job));
  const latenessMs = job.base.latenessMs ?? 0;
  // What a stage gives at one time has no simple bound, and nor has one fetch of a query with no window.
  const isBounded = job.rows === undefined && jobs.every(({ kind }) => kind === undefined);
  return {
    settings: () => drawnSettingsOf(job),
    startSource: (random) => sourceOf(job, random),
    showsProgress: (line) => !job.hasPace || isPaceLine(line),
    overshoot: isBounded ? Math.max(...jobs.map(seriesOf)) * (latenessMs > 0 ? 2 : 1) : Infinity,
    latenessMs,
    hasDestination: destinationsOf(job).length > 0,
  };
}

function sourceOf(job: DrawnJob, random: Random): EventSource {
  const startMs = Date.now();
  const nowMs = () => {
    const elapsedMs = Date.now() - startMs;
    return FIRST_MS + SPEED * elapsedMs + LEAP_MS * Math.floor(elapsedMs / LEAP_EVERY_MS);
  };
  const keepsTypes = job.rows !== undefined || job.list.some(({ query }) => query?.every?.includes("lasts"));
  const times = new Set<number>();
  let originals: { partition: number; atMs: number; id: string; text: string }[] = [];

  // InfluxDB merges the points of one series and time, so no two events share a time.
  function drawText(id: string | undefined): string {
    let timeMs = nowMs() - drawDelayMs(random, job.base);
    while (times.has(timeMs)) timeMs--;
    times.add(timeMs);
    const text = eventText(random, timeMs, { badShare: 0.08, keys: KEYS, optional: true });
    if (!text.startsWith("{")) return text;
    const event = JSON.parse(text);
    return withReadings(job.base, JSON.stringify({ ...event, ...(keepsTypes && asNumbers(event)), id }));
  }

  function next(partition: number): string {
    if (job.deduplicate === undefined || random.chance(0.1)) return drawText(undefined);
    const atMs = nowMs();
    originals = originals.filter((it) => atMs - it.atMs < COPY_WITHIN_MS);
    const near = originals.filter((it) => it.partition === partition);
    if (near.length > 0 && random.chance(0.25)) {
      const { id, text } = random.pick(near);
      return random.chance(0.5) ? text : drawText(id);
    }
    const id = `e${times.size}`;
    originals.push({ partition, atMs, id, text: drawText(id) });
    return originals.at(-1)!.text;
  }
  return { nowMs, next };
}

/** For queries that write a member as it came: InfluxDB refuses a field whose type has changed. */
function asNumbers({ v, w }: { v: unknown; w: unknown }) {
  return { v: Number(v) || 0, w: typeof w === "string" ? Number(w) : w };
}
