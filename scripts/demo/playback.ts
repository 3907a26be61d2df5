// The demo's events, and the points that they should give, worked out with none of Weir's code.
import type { Point } from "../../test/support/index.js";

export const WINDOW_MS = 5 * 60_000;
export const MEASUREMENT = "audience";

export const JOB = {
  TIME_FIELD: "time",
  GROUP_BY: "stream",
  AGGREGATES: "count() as events, count_distinct(user) as viewers, sum(bytes) as bytes",
  WINDOW_SIZE: "5m",
  WINDOW_GRACE: "5s",
  MEASUREMENT,
};

const EVENTS_PER_WINDOW = 10_000;
/** Less than the grace, so that events come out of order but none is late. */
const MAX_DELAY_MS = 3000;
const STREAMS = ["cup-final", "cup-final", "cup-final", "evening-news", "evening-news", "cooking-live"];

export interface Playback {
  readonly time: string;
  readonly stream: string;
  readonly user: string;
  readonly bytes: number;
}

const randomBelow = (limit: number): number => Math.floor(Math.random() * limit);

/** Random events of these windows, in the order in which they would reach Kafka. */
export function playbackEvents(fromMs: number, windows: number): Playback[] {
  const sent = Array.from({ length: windows * EVENTS_PER_WINDOW }, () => {
    const timeMs = fromMs + randomBelow(windows * WINDOW_MS);
    const user = randomBelow(6000);
    const event = {
      time: new Date(timeMs).toISOString(),
      stream: STREAMS[user % STREAMS.length]!,
      user: `user-${user}`,
      bytes: 200_000 + randomBelow(1_800_000),
    };
    return { event, arrivalMs: timeMs + randomBelow(MAX_DELAY_MS) };
  });
  return sent.sort((a, b) => a.arrivalMs - b.arrivalMs).map(({ event }) => event);
}

/** By time, then stream. */
export function expectedPoints(events: readonly Playback[]): Point[] {
  const groups = new Map<string, { timeMs: number; stream: string; members: Playback[] }>();
  for (const event of events) {
    const timeMs = Math.floor(Date.parse(event.time) / WINDOW_MS) * WINDOW_MS;
    const key = `${timeMs} ${event.stream}`;
    if (!groups.has(key)) groups.set(key, { timeMs, stream: event.stream, members: [] });
    groups.get(key)!.members.push(event);
  }
  return [...groups.values()]
    .sort((a, b) => a.timeMs - b.timeMs || a.stream.localeCompare(b.stream))
    .map(({ timeMs, stream, members }) => ({
      measurement: MEASUREMENT,
      tags: { stream },
      fields: {
        events: members.length,
        viewers: new Set(members.map((event) => event.user)).size,
        bytes: members.reduce((total, event) => total + event.bytes, 0),
      },
      timeMs,
    }));
}
