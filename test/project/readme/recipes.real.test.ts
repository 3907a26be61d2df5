// Runs each recipe from the page's own text. The expected points are counted here, with no code of Weir's.
import { describe, expect, it } from "vitest";
import { assertSamePoints, type Point } from "../../support/index.js";
import { T0 } from "../../support/sums-job.js";
import { page, recipeJob, type RecipeJob } from "./recipe-job.js";

const MINUTE = 60_000;
const upTo = (count: number) => Array.from({ length: count }, (_, at) => at);
const sum = (values: number[]) => values.reduce((a, b) => a + b, 0);
const distinct = (values: unknown[]) => new Set(values.filter((it) => it !== undefined)).size;
const timeOf = ({ time }: { time: number }) => time;

/** A point for each window and each value of the tags. */
function pointsOf<Event extends { time: number }>(
  measurement: string,
  events: Event[],
  { minutes = 1, everyMinutes = minutes, atEnd = false }: { minutes?: number; everyMinutes?: number; atEnd?: boolean },
  tagsOf: (event: Event) => Point["tags"],
  fieldsOf: (group: Event[]) => Point["fields"],
): Point[] {
  return upTo(180 / everyMinutes).flatMap((step) => {
    const startMs = T0 + (step * everyMinutes - 60) * MINUTE;
    const endMs = startMs + minutes * MINUTE;
    const inside = events.filter(({ time }) => time >= startMs && time < endMs);
    return [...new Set(inside.map((it) => JSON.stringify(tagsOf(it))))].map((tags) => {
      const fields = fieldsOf(inside.filter((it) => JSON.stringify(tagsOf(it)) === tags));
      return { measurement, tags: JSON.parse(tags), fields, timeMs: atEnd ? endMs : startMs };
    });
  });
}

/** Ten minutes of them. Some viewers are not logged in. */
const PLAYS = upTo(600).map((n) => ({
  time: T0 + n * 1000,
  stream_id: `s${n % 3}`,
  user_id: n % 7 === 0 ? undefined : `u${(n * n) % 101}`,
  device_id: `d${n % 11}`,
  country: n % 5 < 2 ? "NL" : "BR",
  bytes: 1000 + n,
}));
const byStream = ({ stream_id }: { stream_id: string }) => ({ stream_id });

/** They hit every edge of Apdex and of the buckets. Some have no status or no duration, and one service has no error. */
const DURATIONS = [0, 0.4, 1, 2, 3, 8, 8.01, 64, 499, 500, 501, 1024, 2000, 2001, 4096, 65_536, undefined];
const REQUESTS = upTo(600).map((n) => ({
  time: T0 + n * 1000,
  service: n % 3 === 0 ? "search" : "cart",
  status: n % 3 === 0 ? 200 : [200, 404, 500, 200, 503, undefined, 499][n % 7],
  ms: DURATIONS[n % DURATIONS.length],
}));
const TIMED = REQUESTS.flatMap(({ ms, ...rest }) => (ms === undefined ? [] : { ms, ...rest }));
const byService = ({ service }: { service: string }) => ({ service });
const isError = ({ status = 0 }) => status >= 500;

const nanos = (second: number) => `${T0 + second * 1000}000000`;
const point = (measurement: string, tags: Point["tags"], fields: Point["fields"], second = 0) => {
  return { measurement, tags, fields, timeMs: T0 + second * 1000 };
};

async function drain<Event>(job: RecipeJob, events: Event[], stampOf?: (event: Event) => number) {
  job.saveSql();
  await job.send(events, stampOf);
  await job.run("weir run --drain");
}

/** By heading. Each follows its recipe, and gives the points that InfluxDB must hold then. */
const RECIPES: Record<string, (job: RecipeJob) => Promise<Point[]>> = {
  async "Unique viewers"(job) {
    await drain(job, PLAYS);
    const viewers = (group: typeof PLAYS) => ({ viewers: distinct(group.map((it) => it.user_id ?? it.device_id)) });
    return [
      ...pointsOf("viewers_1m", PLAYS, { atEnd: true }, byStream, viewers),
      ...pointsOf("viewers_1h", PLAYS, { minutes: 60, atEnd: true }, byStream, viewers),
      ...pointsOf("watching", PLAYS, { minutes: 5, everyMinutes: 1, atEnd: true }, () => ({}), viewers),
    ];
  },

  async "An error rate"(job) {
    await drain(job, REQUESTS);
    return pointsOf("errors", REQUESTS, {}, byService, (group) => {
      const [requests, errors] = [group.filter((it) => it.status !== undefined).length, group.filter(isError).length];
      return { requests, errors, error_rate: errors / requests };
    });
  },

  async Apdex(job) {
    await drain(job, REQUESTS);
    return pointsOf("apdex", TIMED, { minutes: 5 }, byService, (group) => {
      const within = (limitMs: number) => group.filter((it) => !isError(it) && it.ms <= limitMs).length;
      const [satisfied, tolerating] = [within(500), within(2000) - within(500)];
      return { requests: group.length, apdex: (satisfied + tolerating / 2) / group.length };
    });
  },

  async "A heatmap"(job) {
    await drain(job, REQUESTS);
    const bucket = ({ ms }: { ms: number }) => ({ up_to_ms: String(2 ** upTo(20).find((n) => ms <= 2 ** n)!) });
    const count = (group: unknown[]) => ({ requests: group.length });
    const range = `time >= ${T0}ms AND time < ${T0 + 10 * MINUTE}ms`;
    const series = await job.database.query(job.take("influxql")!.code.replace("$timeFilter", range));
    const cells = series.flatMap(({ name, tags, values }) =>
      values!.map(([timeMs, requests]) => ({ measurement: name, tags, fields: { requests }, timeMs }) as Point),
    );
    assertSamePoints(cells, pointsOf("latency", TIMED, { minutes: 5 }, bucket, count));
    return pointsOf("latency", TIMED, {}, bucket, count);
  },

  async "A billing day"(job) {
    // New York's clocks went forward early on the 8th of March, so 06:00 was 11:00 in UTC and then 10:00.
    const times = ["03-01T10:59", "03-07T11:00", "03-08T09:59", "03-08T10:00"].map((it) => Date.parse(`2026-${it}Z`));
    await drain(
      job,
      times.map((time, at) => ({ time, customer: "a", bytes: 2 ** at })),
    );
    const billed = (size: string, from: string, bytes: number) => ({
      ...point(`billed_${size}`, { customer: "a" }, { bytes }),
      timeMs: Date.parse(`2026-${from}Z`),
    });
    return [
      ...[billed("1d", "02-28T11:00", 1), billed("1d", "03-07T11:00", 6), billed("1d", "03-08T10:00", 8)],
      ...[billed("1mo", "02-01T11:00", 1), billed("1mo", "03-01T11:00", 14)],
    ];
  },

  async "Today so far"(job) {
    await drain(job, PLAYS);
    // They begin at 13:00 in Paris, eleven hours before its midnight.
    return upTo(11 * 12).map((step) => {
      const soFar = PLAYS.filter(({ time }) => time < T0 + (step + 1) * 5 * MINUTE);
      return point("viewers_today", {}, { viewers: distinct(soFar.map((it) => it.user_id)) }, step * 300);
    });
  },

  async "A top ten"(job) {
    await drain(job, PLAYS);
    const known = PLAYS.filter(({ user_id }) => user_id !== undefined);
    const bytes = (group: typeof PLAYS) => ({ bytes: sum(group.map((it) => it.bytes)) });
    const all = pointsOf("top_viewers", known, { minutes: 5 }, ({ user_id }) => ({ user_id: user_id! }), bytes);
    const isBefore = (a: Point, b: Point) =>
      (Number(b.fields.bytes) - Number(a.fields.bytes) || (a.tags.user_id! < b.tags.user_id! ? -1 : 1)) < 0;
    return all.filter((it) => all.filter((other) => other.timeMs === it.timeMs && isBefore(other, it)).length < 10);
  },

  async "Silent devices"(job) {
    const sentAt = { steady: [1, 6, 11, 16], broken: [2], back: [3, 17] };
    const events = Object.entries(sentAt).flatMap(([meter, all]) =>
      all.map((it) => ({ time: T0 + it * MINUTE, meter })),
    );
    await drain(
      job,
      events.sort((a, b) => a.time - b.time),
    );
    const silent = (meter: string, minute: number) => point("silent", { meter }, { readings: 0 }, 60 * minute);
    return [silent("broken", 5), silent("broken", 10), silent("broken", 15), silent("back", 5), silent("back", 10)];
  },

  async Visits(job) {
    const clicks = [
      [0, "ann", "NL"],
      [2, "bo", "NL"],
      [3, "cy", "BR"],
      [10, "ann", "NL"],
      [33, "cy", "BR"],
      [41, "ann", "NL"],
    ] as const;
    await drain(
      job,
      clicks.map(([minute, user_id, country]) => ({ time: T0 + minute * MINUTE, user_id, country })),
    );
    return [
      point("visits", { country: "NL" }, { visits: 2, mean_seconds: 300, bounce_rate: 0.5 }),
      point("visits", { country: "NL" }, { visits: 1, mean_seconds: 0, bounce_rate: 1 }, 3600),
      point("visits", { country: "BR" }, { visits: 1, mean_seconds: 1800, bounce_rate: 0 }, 3600),
    ];
  },

  async Energy(job) {
    const read = (minute: number, kwh: number, watts: number) => ({
      time: T0 + minute * MINUTE,
      meter: "a",
      kwh,
      watts,
    });
    await drain(job, [read(0, 100, 0), read(14, 101, 3000), read(31, 103, 0), read(40, 0.5, 0)]);
    return [
      point("energy", { meter: "a" }, { kwh: 1, watt_hours: 50, watts: 200 }),
      point("energy", { meter: "a" }, { watt_hours: 750, watts: 3000 }, 900),
      point("energy", { meter: "a" }, { kwh: 2.5, watt_hours: 50, watts: 200 }, 1800),
    ];
  },

  async Uptime(job) {
    const report = (minute: number, state: string) => ({ time: T0 + minute * MINUTE, host: "a", state });
    await drain(job, [report(0, "up"), report(5, "down"), report(10, "up"), report(55, "up"), report(70, "down")]);
    return [
      point("uptime", { host: "a" }, { share: 20 / 25, minutes_up: 20 }),
      point("uptime", { host: "a" }, { share: 5 / 15, minutes_up: 5 }, 3600),
    ];
  },

  async "Retried events"(job) {
    const orders = upTo(300).map((n) => ({ time: T0 + n * 1000, shop: `s${n % 2}`, order_id: n >> 1, cents: n }));
    await drain(
      job,
      orders.flatMap((it) => (it.cents % 7 === 0 ? [it, it] : [it])),
    );
    const fieldsOf = (group: typeof orders) => ({ orders: group.length, cents: sum(group.map((it) => it.cents)) });
    return pointsOf("orders", orders, {}, ({ shop }) => ({ shop }), fieldsOf);
  },

  async "Late uploads"(job) {
    const trips = upTo(300).map((n) => ({ time: T0 + n * 1000, fleet: `f${n % 2}`, km: n }));
    const onTime = trips.filter(({ km }) => km % 5 !== 0);
    const pointsFor = (all: typeof trips) =>
      pointsOf(
        "driven",
        all,
        {},
        ({ fleet }) => ({ fleet }),
        (group) => ({ km: sum(group.map((it) => it.km)) }),
      );
    // A drain makes final what is six hours old by the clock, so these trips were four hours ago.
    const shiftMs = (Math.floor(Date.now() / MINUTE) - 240) * MINUTE - T0;
    const sent = (all: typeof trips) => all.map((it) => ({ ...it, time: it.time + shiftMs }));
    const stored = (all: typeof trips) => pointsFor(all).map((it) => ({ ...it, timeMs: it.timeMs + shiftMs }));
    await drain(job, sent(onTime));
    assertSamePoints(await job.points(), stored(onTime));
    await job.send(sent(trips.filter((it) => !onTime.includes(it))));
    await job.run("weir run --drain");
    return stored(trips);
  },

  async Downsampling(job) {
    await drain(job, [
      `cpu,host=a usage=1 ${nanos(0)}`,
      `cpu,host=a usage=2 ${nanos(10)}`,
      `mem,host=a usage=9 ${nanos(0)}`,
    ]);
    return [
      point("cpu", { host: "a" }, { usage: 1 }),
      point("cpu", { host: "a" }, { usage: 2 }, 10),
      point("mem", { host: "a" }, { usage: 9 }),
      point("cpu_5m", { host: "a" }, { mean_usage: 1.5 }),
      point("mem_5m", { host: "a" }, { mean_usage: 9 }),
    ];
  },

  async "From Flink"(job) {
    const orders = upTo(300).map((n) => {
      const time = T0 + n * 3000;
      // Flink's JSON spells a TIMESTAMP(3) so.
      const placed = new Date(time).toISOString().replace("T", " ").slice(0, -1);
      return { time, placed, shop: `s${n % 2}`, customer: `c${(n * n) % 53}`, total: n / 4, paid: n % 5 > 0 };
    });
    await drain(
      job,
      orders.map((it) => ({ ...it, time: undefined })),
      (it) => Date.parse(`${it.placed}Z`),
    );
    const unwritten = orders.filter((it) => it.paid && it.time >= T0 + 5 * MINUTE);
    return pointsOf(
      "sales",
      unwritten,
      { minutes: 5 },
      ({ shop }) => ({ shop }),
      (group) => ({
        revenue: sum(group.map((it) => it.total)),
        customers: distinct(group.map((it) => it.customer)),
      }),
    );
  },

  async "From Telegraf"(job) {
    await drain(job, [
      `system,host=a load=0.5,users=2i,uptime_format="1 day" ${nanos(0)}\ninternal_agent,host=a errors=0i ${nanos(0)}`,
    ]);
    return [point("system", { host: "a", dc: "ams" }, { load: 0.5, users: 2 })];
  },

  async "From Kafka Connect"(job) {
    await drain(job, [{ schema: {}, payload: { placed: T0, items: 3, total: "BOI=", tags: { shop: "oslo" } } }]);
    return [point("orders", { shop: "oslo" }, { items: 3, total: 12.5 })];
  },

  async "Its events were rejected"(job) {
    const plays = PLAYS.slice(0, 240);
    const total = (group: typeof PLAYS) => ({ bytes: sum(group.map((it) => it.bytes)) });
    const isBad = ({ time }: { time: number }) => time >= T0 + 90_000 && time < T0 + 200_000;
    await drain(
      job,
      plays.map((it) => (isBad(it) ? { ...it, bytes: `${it.bytes} B` } : it)),
    );
    assertSamePoints(
      await job.points(),
      pointsOf(
        "traffic",
        plays.filter((it) => !isBad(it)),
        {},
        byStream,
        total,
      ),
    );
    await job.runCommands();
    return pointsOf("traffic", plays, {}, byStream, total);
  },

  async "Its events were counted wrongly"(job) {
    const plays = PLAYS.slice(0, 240);
    const mended = job.take("sql")!.code;
    job.saveSql(mended.replace("coalesce(user_id, userId)", "user_id"));
    const renamed = ({ user_id, ...rest }: (typeof PLAYS)[0]) => ({ ...rest, userId: user_id });
    await job.send(
      plays.map((it) => (it.time >= T0 + MINUTE ? renamed(it) : it)),
      timeOf,
    );
    await job.run("weir run --drain");
    expect((await job.points()).filter(({ fields }) => fields.viewers === 0)).toHaveLength(9);
    job.saveSql(mended);
    await job.runCommands();
    return pointsOf("viewers", plays, {}, byStream, (group) => ({ viewers: distinct(group.map((it) => it.user_id)) }));
  },

  async "A change of the job"(job) {
    // The old job has read up to 12:02:45. With its grace it has closed two windows, and holds the third.
    job.saveSql("SELECT count() AS plays INTO plays FROM playback GROUP BY time(1m), stream_id");
    await job.send(PLAYS.slice(0, 165), timeOf);
    const old = job.start("weir run");
    await old.waitFor(async () => (await job.points()).length === 6);
    expect((await old.stop()).code).toBe(0);
    await job.send(PLAYS.slice(165), timeOf);
    job.saveSql();
    const [checked] = await job.runCommands();
    expect(checked).toMatch(/"plays": .* read its open windows again[^]*"countries": It is new/);
    const [before, after] = [PLAYS.slice(0, 120), PLAYS.slice(120)];
    return [
      ...pointsOf("plays", before, {}, byStream, (group) => ({ plays: group.length })),
      ...pointsOf("plays", after, {}, byStream, (group) => ({
        plays: group.length,
        bytes: sum(group.map((it) => it.bytes)),
      })),
      ...pointsOf(
        "countries",
        after,
        {},
        ({ country }) => ({ country }),
        (group) => ({ viewers: distinct(group.map((it) => it.user_id)) }),
      ),
    ];
  },
};

it("knows every recipe of the page, and no other", () => {
  // The first block is the `.env` of them all, and one heading only leads to two recipes.
  expect([...new Set(page.blocks.slice(1).map(({ heading }) => heading))]).toEqual(Object.keys(RECIPES));
  expect(page.headings.filter((it) => !(it in RECIPES))).toEqual(["Recipes", "A bad producer release"]);
});

describe.concurrent("the recipe", () => {
  it.for(Object.entries(RECIPES))("%s", async ([heading, follow]) => {
    const job = await recipeJob(heading);
    const expected = await follow(job);
    expect(expected).not.toEqual([]);
    assertSamePoints(await job.points(), expected);
    expect(job.unusedBlocks()).toEqual([]);
  });
});
