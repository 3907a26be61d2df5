// Jobs that run and are of no use. Each is told, with advice that is then followed.
import { describe, expect, test } from "vitest";
import { Log } from "../../simulator/topic.js";
import { START_MS } from "../../simulator/plan.js";
import { times, watch } from "./watched-job.js";

const SECRET = "customer-4711";
const VIEWERS = { GROUP_BY: "stream", AGGREGATES: "count_distinct(user_id) as viewers" };
const view = (more = {}) => ({ stream: "a", user_id: SECRET, ...more });

describe("events that are rejected", () => {
  test.each(["1", "2"])("for a misspelt TIME_FIELD, with %s shard(s)", (SHARDS) => {
    const feed = (second: number, time: number) =>
      times(second === 0 ? 682 : second > 90 ? 2 : 0, (at) => view({ time, on: at % 2 }));
    return watch({ env: { TIME_FIELD: "tiem", SHARDS }, feed, partitions: 2, seconds: [0, 130] }, async (job) => {
      const { headline, findings } = await job.expectAt(30, "events_rejected", "path_missing");
      expect(headline).toBe("682 of the last 682 events were rejected: their time is missing or unreadable (at tiem)");
      expect(findings[1]!.remedy).toBe("Did you mean time? Correct TIME_FIELD (with ON_JOB_CHANGE=rebuild).");
      expect(job.alerts.get("finding events_rejected")).toEqual({ what: headline, remedy: findings[0]!.remedy });
      expect(JSON.stringify([job.report, job.log])).not.toContain(SECRET);
      await job.restart();
      await job.expectAt(70, "events_rejected", "path_missing");
      await job.followAdvice({ TIME_FIELD: "time" });
      expect((await job.expectAt(120)).ledger!.aggregated).toBeGreaterThan(50);
    });
  });

  test("for a while, and the verdict and the alert are over once the producer is mended", () =>
    watch({ feed: (s) => times(2, () => (s >= 100 && s < 200 ? { raw: SECRET } : view())) }, async (job) => {
      await job.expectAt(110);
      expect((await job.expectAt(160, "events_rejected")).remedy).toContain("INPUT_FORMAT");
      await job.expectAt(280);
      expect([...job.alerts]).toEqual([]);
      expect(job.log).toEqual([
        expect.stringMatching(/^\d+ of the last \d+ events were rejected: they cannot be decoded\. Mend/),
        expect.stringMatching(/^Most events rejected: no longer, after /),
      ]);
    }));

  test("in one query, behind a selective WHERE", () => {
    const sql = (input: string) => `SELECT count() INTO n GROUP BY time(10s);
      SELECT sum(${input}) AS s INTO sales WHERE kind = 'sale' GROUP BY time(10s)`;
    const feed = () => [{ kind: "sale", amount: SECRET }, ...times(4, () => ({ kind: "view" }))];
    return watch({ env: { QUERIES: sql("amount") }, feed, seconds: [0, 70] }, async (job) => {
      const { headline, remedy, metrics } = await job.expectAt(20, "events_rejected");
      expect(headline).toMatch(/^Query "sales": (\d+) of the last \1 events .* wrong type \(at amount\)$/);
      expect(metrics).toMatchObject({ 'weir_query_problems{query="sales"}': 1, 'weir_query_problems{query="n"}': 0 });
      expect(remedy).toContain("number(…)");
      await job.followAdvice({ QUERIES: sql("number(amount)") });
      await job.expectAt(60);
    });
  });

  test("by an expression, whose literals need the token", () =>
    watch({ env: { AGGREGATES: `sum(replace(n, '${SECRET}', '')) as s` }, feed: () => ({ n: "x" }) }, async (job) => {
      await job.expectAt(20, "events_rejected");
      expect(JSON.stringify(job.report)).not.toContain(SECRET);
    }));

  test.each([
    ["MAX_FUTURE", {}, (_: number, nowMs: number) => ({ t: nowMs + 7_200_000 }), "3h"],
    ["MAX_GROUPS", { GROUP_BY: "k", MAX_GROUPS: "2" }, (k: number) => ({ k }), "100"],
  ])("for %s", (setting, env, feed, value) =>
    watch({ env, feed }, async (job) => {
      expect((await job.expectAt(30, "events_rejected")).remedy).toMatch(new RegExp(`aise ${setting}`));
      await job.restart({ [setting]: value });
      await job.expectAt(70);
    }),
  );
});

test.each([
  ["TIME_ZONE", "Asia/Tokyo", (nowMs: number) => new Date(nowMs + 9 * 3_600_000).toISOString().slice(0, 19)],
  [
    "TIME_FORMAT",
    "%Y_%m_%d_%H_%M_%S",
    (nowMs: number) => new Date(nowMs).toISOString().slice(0, 19).replace(/\D/g, "_"),
  ],
])("times that need %s", (setting, value, write) =>
  watch({ feed: (_, nowMs) => ({ t: write(nowMs) }) }, async (job) => {
    expect((await job.expectAt(20, "events_rejected")).remedy).toContain(setting);
    await job.followAdvice({ [setting]: value });
    expect((await job.expectAt(50)).ledger!.aggregated).toBeGreaterThan(20);
  }),
);

test.each([
  ["s", "ms", 1, "events_rejected"],
  ["ms", "us", 1000, "events_rejected"],
  ["ms", "s", 0.001, "events_misdated"],
  ["ns", "ms", 1, "events_misdated"],
])("TIME_UNIT=%s for times in %s", (TIME_UNIT, right, perMs, cause) =>
  watch({ env: { TIME_UNIT }, feed: (_, nowMs) => ({ t: nowMs * perMs }) }, async (job) => {
    expect((await job.expectAt(20, cause)).remedy).toContain("TIME_UNIT");
    await job.followAdvice(cause === "events_misdated" ? {} : { TIME_UNIT: right });
    expect((await job.expectAt(50)).ledger!.aggregated).toBeGreaterThan(20);
  }),
);

test("UNNEST of a list that is always empty", () => {
  const sql = (list: string) => ({
    QUERIES: `SELECT sum(r.v) AS v INTO m FROM UNNEST(${list}) AS r GROUP BY time(10s)`,
  });
  const feed = () => times(10, () => ({ errors: [], readings: [{ v: 1 }] }));
  return watch({ env: sql("errors"), feed, seconds: [0, 130] }, async (job) => {
    expect((await job.expectAt(75, "all_filtered")).remedy).toContain("correct UNNEST");
    await job.followAdvice(sql("readings"));
    expect((await job.expectAt(120)).ledger!.written).toBeGreaterThan(0);
  });
});

describe("late events", () => {
  const feed = (_: number, nowMs: number) => times(5, (at) => ({ t: nowMs - 45_000 * at }));

  test("get a grace that takes them", () =>
    watch({ feed, seconds: [0, 410] }, async (job) => {
      expect((await job.expectAt(30, "events_late")).remedy).toMatch(/^Set WINDOW_GRACE=5m /);
      await job.followAdvice();
      // The watermark does not go back, so the events that trail by 3 minutes are late for that much longer.
      const { ledger } = await job.expectAt(220);
      expect((await job.expectAt(400)).ledger!.late).toBe(ledger!.late);
    }));

  test.each([
    ["1", "goes on", () => [{}, { on: 1 }]],
    ["2", "goes on", () => [{}, { on: 1 }]],
    ["1", "goes on, and one partition trails", (_: number, nowMs: number) => [{}, { on: 1, t: nowMs - 40_000 }]],
    ["1", "pauses", (s: number) => s < 29 && [{}, { on: 1 }]],
  ])("a raised grace closes no window early, with %s shard(s), where the input %s", (SHARDS, _, feed) =>
    watch({ env: { SHARDS }, feed, partitions: 2 }, async (job) => {
      await job.runTo(30);
      await job.restart({ WINDOW_GRACE: "3m" });
      await job.runTo(45);
      const { closedThroughMs } = job.report;
      await job.runTo(110);
      await job.restart();
      await job.runTo(200);
      expect(job.report.closedThroughMs).toBe(closedThroughMs);
      await job.runTo(260);
      expect(job.report.closedThroughMs).toBeGreaterThan(closedThroughMs!);
    }),
  );

  test.each([
    ["falls 20 minutes behind", "1", (s: number) => (s < 20 ? 0 : 1_200_000), "20 min", "30m"],
    ["is behind by more than MAX_SKEW", "2", () => 7_200_000, "120 min", "3h"],
  ])("of one partition whose clock %s, with %s shard(s)", (_, SHARDS, behindMs, span, grace) => {
    const feed = (s: number, nowMs: number) => [{}, {}, { on: 1, t: nowMs - (s < 200 ? behindMs(s) : 0) }];
    return watch({ env: { SHARDS }, feed, partitions: 2 }, async (job) => {
      expect(await job.expectAt(170, "events_late")).toMatchObject({
        headline: `The events of partition in:1 are late: they trail by ${span}`,
        remedy: expect.stringContaining(`WINDOW_GRACE=${grace}`),
        partition: "in:1",
      });
      await job.expectAt(215);
    });
  });

  test("of one partition get a grace that takes them", () => {
    const feed = (s: number, nowMs: number) => [{}, {}, s < 20 ? { on: 1 } : { on: 1, t: nowMs - 100_000 }];
    return watch({ env: { MAX_SKEW: "1m" }, feed, partitions: 2, seconds: [0, 420] }, async (job) => {
      await job.expectAt(170, "events_late");
      await job.followAdvice();
      const { ledger } = await job.expectAt(290);
      expect((await job.expectAt(410)).ledger!.late).toBe(ledger!.late);
    });
  });

  test("count where they are dropped too", () =>
    watch({ env: { LATE_EVENTS: "drop" }, feed }, async (job) => void (await job.expectAt(30, "events_late"))));

  test("of the year 2000 get none", () =>
    watch({ feed: () => [{}, ...times(2, () => ({ t: Date.UTC(2000, 0) }))] }, async (job) => {
      expect((await job.expectAt(30, "events_late")).remedy).toMatch(/^Check the producers' clocks/);
    }));
});

describe("a filter that keeps nothing", () => {
  const sql = (level: string) => ({ QUERIES: `SELECT count() INTO n WHERE level = '${level}' GROUP BY time(10s)` });
  const FILTERED = { QUERIES: "SELECT count() FILTER (WHERE level = 'EROR') AS n INTO n GROUP BY time(10s)" };

  test.each([
    [{ WHERE: "level = 'EROR'" }, /^Compare WHERE with/, { WHERE: "level = 'ERROR'" }],
    [sql("EROR"), /^Compare the query's WHERE clause with/, sql("ERROR")],
    [sql("EROR"), /count\(\) FILTER/, FILTERED],
  ])("from the start, case %#", (env, remedy, mended) =>
    watch({ env, feed: () => times(10, () => ({ level: "ERROR" })), seconds: [0, 160] }, async (job) => {
      expect(await job.expectAt(75, "all_filtered")).toMatchObject({
        headline: "All events are filtered",
        remedy: expect.stringMatching(remedy),
      });
      await job.followAdvice(mended);
      await job.expectAt(150);
    }),
  );

  test("from some moment on", () => {
    const feed = (s: number) => [{ kind: s >= 60 && s < 130 ? "PLAY" : "play" }, { kind: "stop" }, { kind: "seek" }];
    return watch({ env: { WHERE: "kind = 'play'" }, feed }, async (job) => {
      expect((await job.expectAt(110, "all_filtered")).headline).toMatch(/^All events since \S+Z are filtered$/);
      await job.expectAt(145);
    });
  });
});

describe("a path that matches nothing", () => {
  test.each([
    ["userId", "1", 125, "Did you mean userId? Mend"],
    ["userId", "2", 130, "Did you mean userId? Mend"],
    ["who", "1", 145, "Mend"],
  ])("after a producer has renamed it to %s, with %s shard(s)", (name, SHARDS, toldAt, opening) => {
    const feed = (s: number) => times(4, (at) => ({ on: at % 2, stream: "a", [s < 100 ? "user_id" : name]: SECRET }));
    return watch({ env: { ...VIEWERS, SHARDS }, feed, partitions: 2, seconds: [0, 260] }, async (job) => {
      await job.expectAt(99);
      const { headline, remedy } = await job.expectAt(toldAt, "path_missing");
      expect(headline).toBe(
        `No event since ${new Date(START_MS + 100_000).toISOString().slice(0, 18)}0Z has a value at user_id`,
      );
      expect(remedy).toContain(`${opening} the producer, or correct AGGREGATES`);
      await job.restart();
      await job.expectAt(170, "path_missing");
      await job.followAdvice({ AGGREGATES: `count_distinct(coalesce(user_id, ${name})) as viewers` });
      await job.expectAt(250);
    });
  });

  test("is told again when the producer breaks it a second time", () => {
    const feed = (s: number) => times(4, () => (Math.floor(s / 60) % 2 === 0 ? view() : { stream: "a" }));
    return watch({ env: VIEWERS, feed, seconds: [0, 240] }, async (job) => {
      await job.expectAt(110, "path_missing");
      await job.expectAt(135);
      await job.expectAt(230, "path_missing");
    });
  });

  test("from the start and like no other, until the query says that it is rare", () => {
    const sql = (input: string) => `SELECT count() INTO n GROUP BY time(10s);
      SELECT max(${input}) AS worst INTO stalls_{window} GROUP BY time([10s, 1m])`;
    return watch(
      { env: { QUERIES: sql("stall") }, feed: () => times(10, () => view()), seconds: [0, 170] },
      async (job) => {
        expect(await job.expectAt(75, "path_missing")).toMatchObject({
          headline: 'Queries "stalls_10s", "stalls_1m": No event has a value at stall',
          remedy:
            "Correct the query's SELECT (with ON_JOB_CHANGE=rebuild). If it may stay away, write coalesce(stall, null).",
        });
        await job.followAdvice({ QUERIES: sql("coalesce(stall, null)") });
        await job.expectAt(165);
      },
    );
  });

  test.each([
    [{ GROUP_BY: "coalesce(contry, 'none') as c" }, "contry", "country"],
    [{ GROUP_BY: "coalesce(contry, lnad) as c" }, "contry or lnad", "country"],
    [{ GROUP_BY: "key().devcie" }, "key().devcie", "key().device"],
    [{ QUERIES: "SELECT sum(r.valeu) AS v INTO m FROM UNNEST(rows) AS r GROUP BY time(10s)" }, "r.valeu", "r.value"],
    [{ QUERIES: "SELECT contry INTO m", TIME_FIELD: "t" }, "contry", "country"],
    [{ GROUP_BY: "lookup.taem", ENRICH_URL: "http://127.0.0.1/{u}" }, "lookup.taem", "lookup.team"],
  ])("in %j", (env, path, meant) => {
    const feed = (u: number) => ({ u, country: "DE", key: { device: 1 }, rows: [{ value: 1 }] });
    return watch({ env, feed, answer: "ENRICH_URL" in env ? () => ({ team: "a" }) : undefined }, async (job) => {
      const { headline, remedy } = await job.expectAt(25, "path_missing");
      expect([headline, remedy.split("? ")[0]]).toEqual([`No event has a value at ${path}`, `Did you mean ${meant}`]);
    });
  });
});

test("every look-up is a 404", () => {
  const env = { GROUP_BY: "lookup.plan", ENRICH_URL: "http://127.0.0.1/user/{u}" };
  const answer = (url: string) => (url.includes("/users/") ? { plan: "pro" } : null);
  return watch({ env, feed: (u) => ({ u }), answer }, async (job) => {
    const { headline, remedy } = await job.expectAt(45, "lookups_empty");
    expect([headline, remedy]).toEqual([
      "Every look-up has found nothing (404)",
      expect.stringContaining("ENRICH_URL"),
    ]);
    await job.restart({ ENRICH_URL: "http://127.0.0.1/users/{u}" });
    await job.expectAt(70);
  });
});

test("every look-up is a 404 from some moment on", () => {
  const env = { GROUP_BY: "lookup.plan", ENRICH_URL: "http://127.0.0.1/{u}" };
  return watch({ env, feed: (u) => ({ u }), answer: (_, s) => (s < 30 ? { plan: "pro" } : null) }, async (job) => {
    expect((await job.expectAt(75, "lookups_empty")).headline).toMatch(/^Every look-up since \S+Z has found nothing/);
  });
});

test("a topic does not exist, until it is made", () =>
  watch(
    { env: { QUERIES: 'SELECT count() INTO n FROM "in" GROUP BY time(10s)' }, feed: () => false, partitions: 0 },
    async (job) => {
      const { headline, remedy } = await job.expectAt(10, "topic_missing");
      expect([headline, remedy]).toEqual(["Kafka has no topic in", expect.stringContaining("the query's FROM")]);
      job.topic.logs.push(new Log());
      await job.expectAt(30);
    },
  ));

test("a topic is deleted, and then taken out of the job", () =>
  watch({ env: { KAFKA_TOPICS: "in,other" }, feed: () => ({}) }, async (job) => {
    job.other.logs.push(new Log());
    await job.expectAt(20);
    job.other.logs[0]!.createdAtMs = Infinity;
    const { headline, findings } = await job.expectAt(40, "topic_missing", "partition_missing");
    expect(headline).toBe("Kafka has no topic other");
    for (const { remedy } of findings) expect(remedy).toContain("KAFKA_TOPICS (with ON_JOB_CHANGE=rebuild)");
    await job.followAdvice({ KAFKA_TOPICS: "in" });
    expect((await job.expectAt(90)).closedThroughMs).toBeGreaterThan(START_MS + 60_000);
  }));

test("InfluxDB refuses most points", () =>
  watch({ env: { GROUP_BY: "k" }, feed: () => times(5, (k) => ({ k })) }, async (job) => {
    job.cluster.influx.refuses = (line) => !line.includes("k=0");
    expect((await job.expectAt(45, "points_refused")).headline).toMatch(
      /^InfluxDB refused \d+ of the last \d+ points$/,
    );
    job.cluster.influx.refuses = () => false;
    await job.expectAt(130);
  }));

describe("a window is overdue", () => {
  test.each([
    ["10m", "1"],
    ["off", "2"],
  ])("for a silent partition, with IDLE_TIMEOUT=%s and %s shard(s)", (IDLE_TIMEOUT, SHARDS) => {
    const feed = (s: number) => (s < 20 ? [{}, { on: 1 }] : {});
    return watch({ env: { IDLE_TIMEOUT, SHARDS }, feed, partitions: 2 }, async (job) => {
      await job.expectAt(120);
      expect(await job.expectAt(200, "window_overdue")).toMatchObject({
        headline: "A window is 3 min overdue: partition in:1 is silent",
        partition: "in:1",
      });
      await job.followAdvice();
      expect((await job.expectAt(340)).closedThroughMs).toBeGreaterThan(START_MS + 300_000);
    });
  });

  test.each(["1", "2"])("for a clock that is 20 minutes behind, with %s shard(s)", (SHARDS) =>
    watch(
      {
        env: { SHARDS },
        feed: (_, nowMs) => [{}, {}, { on: 1, t: nowMs - 1_200_000 }],
        partitions: 2,
        seconds: [0, 300],
      },
      async (job) => {
        expect(await job.expectAt(120, "window_overdue")).toMatchObject({
          headline: "A window is 20 min overdue: the events of partition in:1 are 20 min behind the others",
          partition: "in:1",
        });
        for (let second = 121; second < 135; second++) await job.expectAt(second, "window_overdue");
        await job.followAdvice();
        await job.runTo(290);
        expect(job.report.closedThroughMs).toBeGreaterThan(START_MS + 250_000);
        expect(job.report.findings).toMatchObject([{ cause: "events_late", partition: "in:1" }]);
      },
    ),
  );

  test("for a partition that trails by design, until the grace is raised above that", () => {
    const feed = (_: number, nowMs: number) => [{}, {}, { on: 1, t: nowMs - 1_200_000 }];
    return watch({ feed, partitions: 2 }, async (job) => {
      await job.expectAt(120, "window_overdue");
      await job.restart({ WINDOW_GRACE: "30m" });
      await job.expectAt(300);
    });
  });

  test("for a partition that cannot be read", () =>
    watch({ feed: () => [{}, { on: 1 }], partitions: 2 }, async (job) => {
      await job.runTo(20);
      job.topic.logs[1]!.unreachableUntilMs = START_MS + 200_000;
      expect((await job.expectAt(180, "window_overdue")).headline).toMatch(/partition in:1 cannot be read$/);
      await job.expectAt(225);
    }));
});

test.each(["1", "2"])("the input falls silent, with %s shard(s), through a restart and until it is back", (SHARDS) =>
  watch({ env: { SHARDS }, feed: (s) => (s < 60 || s > 260) && [{}, { on: 1 }], partitions: 2 }, async (job) => {
    await job.expectAt(170);
    expect((await job.expectAt(200, "input_silent")).headline).toBe("No record has come from in for 2 min");
    await job.restart();
    await job.expectAt(240, "input_silent");
    await job.expectAt(280);
  }),
);

test("the input falls silent after a backlog in which one record is stamped in nanoseconds", () =>
  watch({ feed: () => ({}), seconds: [-60, 5] }, async (job) => {
    Object.assign(job.topic.records[30]!, { timestampMs: START_MS * 1e6 });
    await job.expectAt(140, "input_silent");
  }));

test("all events are duplicates, since a producer has begun to send one id", () => {
  const feed = (s: number) => times(2, (at) => ({ id: s < 10 ? 2 * s + at : 0 }));
  return watch({ env: { DEDUPLICATE_BY: "id" }, feed, seconds: [0, 60] }, async (job) => {
    expect((await job.expectAt(55, "all_filtered")).remedy).toContain("DEDUPLICATE_BY");
  });
});

test("a write hangs", () =>
  watch({ feed: () => ({}) }, async (job) => {
    job.cluster.fateOf = (_, what) => (what === "write" ? "zombie" : "served");
    while (job.alarms.length === 0 && job.second < 60) await job.runTo(job.second + 1);
    expect(job.alarms[0]).toMatch(/: InfluxDB not answering for [5-7] s; /);
    const toldAt = job.second;
    await job.expectAt(toldAt + 10, "influxdb_timeout");
    expect((await job.expectAt(toldAt + 35, "influxdb_timeout")).headline).toMatch(
      /^InfluxDB not answering for 4[0-3] s/,
    );
    job.cluster.fateOf = () => "served";
    await job.expectAt(toldAt + 100);
  }));
