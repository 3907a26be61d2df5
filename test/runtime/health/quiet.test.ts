// Jobs that look odd and are healthy. None may be called a problem, not for a second.
import { expect, test } from "vitest";
import { Random } from "../../checker/index.js";
import { type Scene, times, watch } from "./watched-job.js";

const HOUR = 3600;
const random = new Random(7);
const oneIn = (count: number) => random.next() < 1 / count;
const isDay = (second: number) => (second + 240 * HOUR) % (24 * HOUR) >= 10 * HOUR;

const HEALTHY: Record<string, Scene & { readonly seconds: [number, number] }> = {
  "a sparse topic": { feed: () => oneIn(100) && { on: random.int(0, 2) }, partitions: 3, seconds: [0, 2000] },
  "a selective WHERE": {
    env: { WHERE: "status >= 500", AGGREGATES: "sum(cost)" },
    feed: () => times(10, () => (oneIn(300) ? { status: 500, cost: 1 } : { status: 200 })),
    seconds: [0, 300],
  },
  "errors that end": {
    env: { WHERE: "status >= 500" },
    feed: (s) => times(10, (at) => ({ status: s < 100 && at === 0 && s % 2 ? 500 : 200 })),
    seconds: [0, 300],
  },
  "junk beside a selective WHERE": {
    env: { WHERE: "status >= 500" },
    feed: (s) => [{ raw: "junk" }, ...times(9, (at) => ({ status: s % 20 === 0 && at === 0 ? 500 : 200 }))],
    seconds: [0, 120],
  },
  "optional fields": {
    env: { GROUP_BY: "referrer", AGGREGATES: "max(stall_ms)" },
    feed: () => times(10, () => ({ ...(oneIn(4) && { referrer: "a" }), ...(oneIn(100) && { stall_ms: 1 }) })),
    seconds: [0, 300],
  },
  "a field that comes in bursts": {
    env: { AGGREGATES: "max(retries)" },
    feed: (s) => times(5, () => (s >= 40 && s < 100 ? { retries: 1 } : {})),
    seconds: [0, 500],
  },
  "fields that the query provides for": {
    env: {
      WHERE: "deleted is null",
      GROUP_BY: "coalesce(error.code, 'none') as code",
      AGGREGATES: "count(crash) as crashes, max(wait) filter (where kind = 'stall') as worst",
    },
    feed: () => times(10, () => ({ kind: "play", http: { code: 200 } })),
    seconds: [0, 120],
  },
  "a coalesce with one living path at a time": {
    env: { AGGREGATES: "count_distinct(coalesce(user_id, userId, uid)) as viewers" },
    feed: (s) => times(10, () => (s < 100 ? { user_id: 1 } : { userId: 1 })),
    seconds: [0, 200],
  },
  "a third of the events late": {
    feed: (_, nowMs) => [{}, {}, { t: nowMs - 60_000 }],
    seconds: [0, 120],
  },
  "look-ups that know few keys": {
    env: { GROUP_BY: "lookup.plan", ENRICH_URL: "http://127.0.0.1/{u}" },
    feed: (u) => ({ u }),
    answer: (url) => (url.endsWith("0") ? { plan: "pro" } : null),
    seconds: [0, 300],
  },
  "an input that is 20 minutes old as a whole": {
    feed: (_, nowMs) => times(2, (on) => ({ on, t: nowMs - 1_200_000 })),
    partitions: 2,
    seconds: [0, 300],
  },
  "a partition that trails by less than the grace": {
    env: { WINDOW_GRACE: "10m" },
    feed: (_, nowMs) => [{}, { on: 1, t: nowMs - 300_000 }],
    partitions: 2,
    seconds: [0, 200],
  },
  "a partition with a wrong clock, whose events WHERE drops": {
    env: { WHERE: "t > 1000000000000" },
    feed: (_, nowMs) => [...times(3, () => ({})), { t: nowMs - 60_000 }, { on: 1, t: Date.UTC(2000, 0) }],
    partitions: 2,
    seconds: [0, 200],
  },
  "a partition that sends one old batch": {
    feed: (s, nowMs) => [...times(5, () => ({})), ...times(s === 100 ? 50 : 0, () => ({ on: 1, t: nowMs - 90_000 }))],
    partitions: 2,
    seconds: [0, 200],
  },
  "an empty partition": { feed: () => ({}), partitions: 2, seconds: [0, 300] },
  "a partition that pauses while a long window is far from its end": {
    env: { WINDOW_SIZE: "1d", IDLE_TIMEOUT: "off" },
    feed: (s) => (s < 10 ? [{}, { on: 1 }] : {}),
    partitions: 2,
    seconds: [0, 300],
  },
  "shards of which one has all the kept events, and one falls silent": {
    env: { SHARDS: "3", WHERE: "tenant = 1", GROUP_BY: "region", AGGREGATES: "sum(n)" },
    feed: (s) => [
      { tenant: 1, region: "a", n: 1 },
      ...times(10, () => ({ on: 1, tenant: 2 })),
      ...(s < 40 ? [{ on: 2 }] : []),
    ],
    partitions: 3,
    seconds: [0, 200],
  },
  "a night, after a backlog that had nights": {
    env: { WINDOW_SIZE: "1h" },
    feed: (s) => isDay(s) && (s > -60 || s % 600 === 0) && {},
    seconds: [-144 * HOUR, 600],
  },
};

test.each(Object.entries(HEALTHY))("%s", (_, scene) =>
  watch(scene, async (job) => {
    await job.runTo(scene.seconds[1]);
    expect(job.alarms[0]).toBeUndefined();
    expect(job.report.ledger!.aggregated).toBeGreaterThan(0);
    expect(job.log).toEqual([]);
  }),
);

test("a slow backlog, with a partition that ended long ago and a field that is newer than most events", () => {
  const feed = (s: number) => [s < -600 ? {} : { stall: 1 }, ...(s < -2000 ? [{ on: 1 }] : [])];
  return watch({ env: { AGGREGATES: "max(stall)" }, feed, partitions: 2, seconds: [-3000, 600] }, async (job) => {
    job.topic.batchRecords = 20;
    for (const log of job.topic.logs) log.fetchMs = 1000;
    await job.runTo(100);
    expect(job.report.headline).toMatch(/^Catching up/);
    await job.expectAt(590);
    expect(job.alarms[0]).toBeUndefined();
  });
});

test("a start in mid-stream, whose events are all partial or filtered for a long time", () => {
  const env = { KAFKA_START_FROM: "latest", WINDOW_SIZE: "1d", WHERE: "kind = 1" };
  const feed = () => [{ raw: "junk" }, ...times(15, (at) => ({ kind: at % 3 }))];
  return watch({ env, feed, seconds: [-5, 100] }, async (job) => {
    expect((await job.expectAt(95)).ledger).toMatchObject({ aggregated: 0, partial: expect.toSatisfy((n) => n > 400) });
    expect(job.alarms[0]).toBeUndefined();
  });
});

test("a restart forgets neither a rare field nor a rare match, and its own pause is no silence", () => {
  const QUERIES =
    "SELECT max(stall) INTO a GROUP BY time(10s); SELECT count() INTO b WHERE stall > 0 GROUP BY time(10s)";
  const feed = (s: number) => times(10, (at) => (s + at === 0 ? { stall: 1 } : {}));
  return watch({ env: { QUERIES }, feed, seconds: [0, 400] }, async (job) => {
    await job.runTo(60);
    await job.restart({ WINDOW_GRACE: "6s" }, 200);
    await job.expectAt(390);
    expect(job.alarms[0]).toBeUndefined();
    await job.expectAt(540, "input_silent");
  });
});

test("pauses that were told once are usual from then on", () =>
  watch({ feed: (s) => s % 400 < 40 && {}, seconds: [0, 1300] }, async (job) => {
    await job.expectAt(300, "input_silent");
    await job.expectAt(420);
    job.alarms.length = 0;
    await job.runTo(1200);
    expect(job.alarms[0]).toBeUndefined();
  }));

test("producers that upload in turn, under an IDLE_TIMEOUT that waits for them, are quiet after their first round", () => {
  const feed = (s: number, nowMs: number) =>
    s % 150 === 0 && times(30, (at) => ({ on: (s / 150) % 2, t: nowMs - 10_000 * (29 - at) }));
  return watch({ env: { IDLE_TIMEOUT: "10m" }, feed, partitions: 2, seconds: [0, 1500] }, async (job) => {
    await job.runTo(460);
    job.alarms.length = 0;
    await job.restart();
    await job.runTo(1400);
    expect(job.alarms[0]).toBeUndefined();
  });
});
