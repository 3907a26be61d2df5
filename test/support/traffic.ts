// A small job whose right answer is easy to work out: one event a second, summed by the minute.
import { newJob } from "./job.js";
import { assertSamePoints, emptyFolder, type Env, type Point, produce, startWeir, weir } from "./index.js";
import { expect } from "vitest";

const START_MS = Date.parse("2020-01-01T00:00:00Z");

export const timeAt = (second: number) => START_MS + second * 1000;
export const seconds = (from: number, to: number) => Array.from({ length: to - from }, (_, at) => from + at);

const eventAt = (second: number) => ({ host: `h${second % 3}`, zone: `z${second % 2}`, bytes: second });
export const textAt = (second: number) => JSON.stringify({ time: timeAt(second), ...eventAt(second) });

export const QUICK = { CHECKPOINT_MIN_PAUSE: "50ms", BATCH_FREQ_MS: "50", RESTART_DELAY: "200ms", HTTP_PORT: "off" };

export const SUMS = {
  ...QUICK,
  TIME_FIELD: "time",
  GROUP_BY: "host",
  AGGREGATES: "count() as n, sum(bytes) as bytes",
  MEASUREMENT: "sums",
  WINDOW_SIZE: "1m",
  WINDOW_GRACE: "0s",
  IDLE_TIMEOUT: "off",
};

/** The points for the events of these seconds. */
export function sums(of: number[], { byZone = false, withMax = false, size = 60, slide = size }: Shape = {}): Point[] {
  const points = new Map<string, Point & { fields: Record<string, number> }>();
  for (const second of of) {
    const { host, zone, bytes } = eventAt(second);
    const tags: Record<string, string> = byZone ? { host, zone } : { host };
    for (let start = second - (second % slide); start + size > second; start -= slide) {
      const key = JSON.stringify([start, tags]);
      const point = points.get(key) ?? { measurement: "sums", tags, timeMs: timeAt(start), fields: { n: 0, bytes: 0 } };
      const fields: Record<string, number> = point.fields;
      fields.n!++;
      fields.bytes! += bytes;
      if (withMax) fields.most = Math.max(fields.most ?? 0, bytes);
      points.set(key, { ...point, fields });
    }
  }
  return [...points.values()];
}

interface Shape {
  byZone?: boolean;
  withMax?: boolean;
  size?: number;
  slide?: number;
}

export async function sumsJob(settings: Record<string, string> = {}, { partitions = 1 } = {}) {
  const folder = emptyFolder();
  const job = await newJob({ ...SUMS, SAVEPOINT_URL: folder, ...settings }, { partitions });

  /** Runs a command that must succeed. */
  async function ok(args: string[], env: Env = {}) {
    const outcome = await weir(args, { ...job.env, ...env });
    expect(outcome.code, outcome.stderr).toBe(0);
    return outcome;
  }

  /** Whether InfluxDB has taken a point of the window that starts at this second. */
  const hasWritten = (second: number) =>
    job.recorder.writes.some(
      ({ status, lines }) => status === 204 && lines.some((it) => it.endsWith(` ${timeAt(second)}`)),
    );

  const start = (env: Env = {}) => startWeir(["run"], { ...job.env, ...env });

  return {
    ...job,
    ...{ folder, ok, hasWritten, start },
    /** A number is the event of that second, and a text is a record as it is. */
    feed: (events: (number | string)[]) =>
      produce(
        job.topic,
        events.map((it) => (typeof it === "string" ? it : { value: textAt(it), timestampMs: timeAt(it) })),
        { partition: (index) => index % partitions },
      ),
    /** Runs until the window that starts at this second is written, and stops with the next one open. */
    async runThrough(second: number, env: Env = {}) {
      const running = start(env);
      await running.waitFor(() => hasWritten(second));
      const outcome = await running.stop();
      expect(outcome.code, outcome.stderr).toBe(0);
      return outcome;
    },
    drain: (env: Env = {}) => ok(["run", "--drain"], env),
    async savepoints() {
      const { stdout } = await ok(["savepoint", "list", "--json"]);
      return stdout.split("\n").flatMap((line) => (line ? [JSON.parse(line).name as string] : []));
    },
    /** InfluxDB holds these points, and was never sent another value for any. */
    async expectOnly(points: Point[]) {
      assertSamePoints(await job.database.points("sums"), points);
      assertSamePoints(job.recorder.points(), points);
    },
  };
}

/** The ledger in the last line of a run's log. */
export const ledgerOf = ({ logs }: { logs: readonly Record<string, unknown>[] }) =>
  logs.findLast((it) => it.ledger)?.ledger;
