// The demo's events, and the points that they should give, worked out with none of Weir's code.
import { fileURLToPath } from "node:url";
import type { Point } from "../../test/support/index.js";

const MINUTE_MS = 60_000;
/** The longest of the job's windows. */
export const WINDOW_MS = 5 * MINUTE_MS;

export const JOB = {
  TIME_FIELD: "time",
  WINDOW_GRACE: "5s",
  QUERIES_FILE: fileURLToPath(new URL("../../examples/dashboard.sql", import.meta.url)),
};

const EVENTS_PER_WINDOW = 10_000;
/** Less than the grace, so that events come out of order but none is late. */
const MAX_DELAY_MS = 3000;
const STREAMS = ["cup-final", "cup-final", "cup-final", "evening-news", "evening-news", "cooking-live"];
const COUNTRIES = ["BR", "DE", "IN", "JP", "US"];

export interface Playback {
  readonly time: string;
  readonly stream_id: string;
  readonly user_id: string;
  readonly geo: { readonly country: string };
  readonly bytes: number;
  readonly buffering_ms: number;
}

const randomBelow = (limit: number): number => Math.floor(Math.random() * limit);

/** Random events of these windows, in the order in which they would reach Kafka. */
export function playbackEvents(fromMs: number, windows: number): Playback[] {
  const sent = Array.from({ length: windows * EVENTS_PER_WINDOW }, () => {
    const timeMs = fromMs + randomBelow(windows * WINDOW_MS);
    const user = randomBelow(6000);
    const event = {
      time: new Date(timeMs).toISOString(),
      stream_id: STREAMS[user % STREAMS.length]!,
      user_id: `user-${user}`,
      geo: { country: COUNTRIES[user % COUNTRIES.length]! },
      bytes: 200_000 + randomBelow(1_800_000),
      buffering_ms: Math.round(-120 * Math.log(1 - Math.random())),
    };
    return { event, arrivalMs: timeMs + randomBelow(MAX_DELAY_MS) };
  });
  return sent.sort((a, b) => a.arrivalMs - b.arrivalMs).map(({ event }) => event);
}

/** The points of each query in examples/dashboard.sql, by its measurement. */
export function expectedPoints(events: readonly Playback[]): Map<string, Point[]> {
  const byStream = ({ stream_id }: Playback) => ({ stream_id });
  const byCountry = ({ geo }: Playback) => ({ country: geo.country });
  const viewers = (members: Playback[]) => ({ viewers: new Set(members.map((event) => event.user_id)).size });
  const bytes = (members: Playback[]) => ({ bytes: members.reduce((total, event) => total + event.bytes, 0) });
  const stalled = events.filter((event) => event.buffering_ms > 500);
  const stalls = aggregate(stalled, MINUTE_MS, byStream, (members) => ({ stalls: members.length }));
  const queries = Object.entries({
    viewers_1m: aggregate(events, MINUTE_MS, byStream, viewers),
    viewers_5m: aggregate(events, WINDOW_MS, byStream, viewers),
    traffic: aggregate(events, MINUTE_MS, byCountry, bytes),
    stalls: stalls.filter(({ fields }) => Number(fields.stalls) >= 3),
  });
  return new Map(queries.map(([measurement, points]) => [measurement, points.map((it) => ({ ...it, measurement }))]));
}

/** By time, then tags. */
function aggregate(
  events: readonly Playback[],
  sizeMs: number,
  tagsOf: (event: Playback) => Point["tags"],
  fieldsOf: (members: Playback[]) => Point["fields"],
): Omit<Point, "measurement">[] {
  const groups = new Map<string, { timeMs: number; tags: Point["tags"]; members: Playback[] }>();
  for (const event of events) {
    const [timeMs, tags] = [Math.floor(Date.parse(event.time) / sizeMs) * sizeMs, tagsOf(event)];
    const key = `${timeMs} ${JSON.stringify(tags)}`;
    if (!groups.has(key)) groups.set(key, { timeMs, tags, members: [] });
    groups.get(key)!.members.push(event);
  }
  return [...groups]
    .sort(([a], [b]) => a.localeCompare(b))
    .map(([, { timeMs, tags, members }]) => ({ tags, fields: fieldsOf(members), timeMs }));
}
