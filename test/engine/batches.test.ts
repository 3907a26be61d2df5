// A job takes most events in batches, from rows or from vectors. It must give what each of its queries gives when it
// takes them one by one.
import { expect, it, vi } from "vitest";
import { systemClock } from "../../src/base/clock.js";
import { batchOf, type Delivery, type RecordBatch, type StoredRecord } from "../../src/base/record.js";
import { definitionsOf } from "../../src/config/definitions.js";
import { readSettings } from "../../src/config/load.js";
import { BatchCursor } from "../../src/connectors/kafka/consumer/cursor.js";
import { Send } from "../../src/connectors/kafka/producer/send.js";
import { Batch } from "../../src/connectors/kafka/protocol/batches.js";
import { EventBatch } from "../../src/engine/input/event-batch.js";
import { QueryInput } from "../../src/engine/input/input.js";
import { emptySnapshot } from "../../src/engine/state/state.js";
import { openDecoder } from "../../src/formats/open.js";
import { compileQueries } from "../../src/query/query.js";
import { engineOf, eventTimeReader } from "../../src/runtime/source/pipeline.js";
import { Random } from "../checker/random.js";

const START_MS = Date.UTC(2026, 2, 10, 12);
const NOW_MS = START_MS + 86_400_000;
const FIELDS = [
  "last(cast(u as text)) as who, arg_max(upper(u), v) as peak, percentile(v, 40) as p",
  "count() AS n, sum(v) AS total, count_distinct(u) AS users",
  "first(v) AS earliest, last(v) AS latest, stddev(v) AS spread, count(u) FILTER (WHERE v > 50) AS n",
  "min(v) AS least, max(v) AS most, count_distinct(id) AS kinds, count(k) AS n",
  "count() FILTER (WHERE v > 50) AS n, count_distinct(u) FILTER (WHERE v > 50) AS a, count_distinct(u) FILTER (WHERE v < 70) AS b",
  "sum(v) FILTER (WHERE k = 'k2') AS a, sum(v) FILTER (WHERE k != 'k3') AS b, max(v) AS c, count_distinct(id) FILTER (WHERE k = 'k2') AS d",
  "p95(v) AS high, approx_distinct(u) AS users, max(big) AS most, sum(big) AS total",
];
const WINDOWS = ["time(10s)", "time(1m)", "time(1h)", "hop(10s, 30s)", "hop(5s, 20s)", "cumulate(10s, 1m)"];

/** Some of these nest in each other, and some do not. */
const DASHBOARD_WINDOWS = ["time(2s)", "time(4s)", "time(6s)", "time(12s)", "hop(6s, 12s)", "time(1m)", "time(1h)"];

function drawQueries(random: Random): string[] {
  const fields = [random.pick(FIELDS), random.pick(FIELDS)];
  return Array.from({ length: random.int(1, 6) }, (_, at) => {
    const where = random.pick(["", "", "WHERE v > 30", "WHERE k = 'k1'"]);
    const tags = random.pick(["", ", k", ", k", ", id", ", k, u"]);
    return `SELECT ${random.pick(fields)} INTO q${at} ${where} GROUP BY ${random.pick(WINDOWS)}${tags};`;
  });
}

/** Queries that differ only in their tags and their windows. */
function drawDashboard(random: Random): string[] {
  const fields = `${FIELDS[0]}, count_distinct(k) FILTER (WHERE v > 80) AS kinds`;
  const where = random.pick(["", "WHERE v > 30"]);
  return ["", ", k"]
    .flatMap((tags) => DASHBOARD_WINDOWS.filter(() => random.chance(0.6)).map((windows) => windows + tags))
    .map((groupBy, at) => `SELECT ${fields} INTO q${at} ${where} GROUP BY ${groupBy};`)
    .toReversed();
}

const SIMPLE_FIELDS = [
  "count() AS n, sum(v) AS total, count_distinct(u) AS users, count(v) AS vs, count(k) AS ks",
  "min(v) AS least, max(-v) AS most, count_distinct(id) AS kinds, first(v) AS earliest",
  "sum(v * 8 - id) AS a, mean(v / id) AS b, max(id % 7) AS c, min(v % 2.5) AS d, sum(id * id) AS e",
  "count() FILTER (WHERE v > 50) AS n, count_distinct(u) FILTER (WHERE v > 50) AS a, count_distinct(u) FILTER (WHERE v <= 7) AS b",
  "sum(v) FILTER (WHERE k = 'k2') AS a, sum(v + 1) FILTER (WHERE k != 'k3') AS b, p95(v) AS c, approx_distinct(id) AS d",
];
const SIMPLE_TESTS = [
  "v >= 30",
  "k = 'k1' OR id = 7",
  "k IN ('k1', 'k22', '') AND NOT v < 0",
  "id NOT IN (0, 10) AND v BETWEEN -5 AND 50",
  "id != 0 AND v / id > 1",
  "u != '7'",
];

/** Queries that vectors can serve. */
function drawSimple(random: Random): string[] {
  return Array.from({ length: random.int(1, 3) }, (_, at) => {
    if (random.chance(0.2)) return `SELECT v, u INTO q${at} WHERE v > 97 AND k != 'k1' GROUP BY k;`;
    const where = random.chance(0.5) ? `WHERE ${random.pick(SIMPLE_TESTS)}` : "";
    const groupBy = random.pick([...WINDOWS, "session(5s)"]) + random.pick(["", ", k", ", id", ", k, id"]);
    return `SELECT ${random.pick(SIMPLE_FIELDS)} INTO q${at} ${where} GROUP BY ${groupBy};`;
  });
}

/** As from Kafka, in batches of up to 300 records. The first record lies before the offset that was asked for. */
function fromKafka(records: StoredRecord[], baseTimeMs: number): RecordBatch {
  const all = [records[0]!, ...records];
  const batches = Array.from({ length: Math.ceil(all.length / 300) }, (_, at) => {
    const { batch: bytes, length: count } = Send.of(all.slice(300 * at, 300 * (at + 1)));
    const baseOffset = records[0]!.offset - 1 + 300 * at;
    const offsets = { count, baseOffset, nextOffset: baseOffset + count };
    return { bytes, start: Batch.headerBytes, end: bytes.length, ...offsets, baseTimeMs, stampedByBroker: false };
  });
  return () => new BatchCursor(records[0]!, batches);
}

function draw(random: Random, queries: string[], isSimple = false) {
  const env = { TIME_FIELD: "t", WINDOW_GRACE: "3s", MAX_GROUPS: random.pick(["5", "300", "100000", "100000"]) };
  const oddOneIn = random.pick(isSimple ? [20, 200] : [8, 2000]);
  const [stepMs, users] = [random.pick([2, 40, 3000]), random.pick([20, 5000])];
  const [disorderMs, isIso] = [random.pick([0, 2500]), random.chance(0.5)];
  const spelt = (timeMs: number) => (isIso ? new Date(timeMs) : timeMs);
  const event = (timeMs: number) => {
    const sound = {
      ...{ t: spelt(timeMs - random.int(0, disorderMs)), k: `k${random.int(0, 7)}`, u: `u${random.int(0, users)}` },
      ...{
        id: random.pick(isSimple && random.chance(0.98) ? [7, 10, 4096] : [0, 7, 10, 4096, 2 ** 31 - 1]),
        v: isSimple ? random.int(-1000, 10_000) / random.pick([100, 100, 10_000]) : random.int(0, 100_000) / 997,
        big: `9007199254740${random.int(993, 999)}`,
      },
    };
    if (random.int(1, oddOneIn) > 1) return JSON.stringify(sound);
    const times = [spelt(timeMs - random.int(0, 90_000)), spelt(NOW_MS + 86_400_000), "soon", null];
    const odd = [...times.map((t) => ({ t })), { v: "n/a" }, { v: null }, { u: null }, { u: undefined }, { more: 1 }];
    const numbers = [
      { id: random.pick([-1, 0.5, 2 ** 31, 1e15 - 1, 2 ** 53 + 2, "7", "", true]) },
      { v: random.pick([50, 7, 30, 1e-7, 1e21, "31", 0.1 + 0.2]) },
      { u: random.pick([7, "7", "é", 'a"b']) },
      { k: random.pick(["k".repeat(random.int(57, 65)), "k22", 1]) },
    ];
    const long = [{ k: "k".repeat(random.pick([2000, 70_000])) }, { u: "u".repeat(random.pick([60_000, 70_000])) }];
    return random.pick([null, "{", ...[...odd, ...numbers, ...long].map((it) => JSON.stringify({ ...sound, ...it }))]);
  };
  const offsets = [0, 0];
  let timeMs = START_MS;
  const deliveries = Array.from({ length: 6 }, (_, at): Delivery => {
    const id = { topic: "t", partition: at % 2 };
    const records = Array.from({ length: random.pick([3, 200, 200, 1200]) }, () => {
      const text = event((timeMs += random.int(0, stepMs)));
      const value = text === null ? null : Buffer.from(text);
      return { ...id, offset: offsets[id.partition]!++, timestampMs: -1, key: null, headers: [], value };
    });
    const nextOffset = offsets[id.partition]!;
    return {
      ...id,
      records: at < 2 && !isSimple ? batchOf(records) : fromKafka(records, random.pick([-1, timeMs - 2000])),
      nextOffset,
      endOffset: Infinity,
      askedAtMs: NOW_MS,
      final: at >= 4,
    };
  });
  // A query that has read ahead of the others takes no part in the first delivery.
  const ahead = new Set(queries.filter((_, at) => at === 0 && random.chance(0.5)));
  return { queries, ahead, env, deliveries, wholeFromMs: random.pick([null, null, START_MS + 5000]) };
}

/** For each query: its points, its dead letters, and its state after each delivery. */
async function run(
  sql: string[],
  { ahead, env, deliveries, wholeFromMs }: ReturnType<typeof draw>,
  isUnbatched = false,
) {
  const { settings } = readSettings({ env: { ...env, QUERIES: sql.join("\n") } }, { definition: true });
  const queries = compileQueries(definitionsOf(settings));
  const context = { clock: systemClock, leavesTextInPlace: true, problem: () => undefined };
  const decoder = await openDecoder({ format: "json" }, queries[0].paths, context);
  const options = { queries, decoder, maxGroups: settings.maxGroups, timeOf: eventTimeReader(queries[0], settings) };
  const starts = sql.map((text) => {
    const offsets = [ahead.has(text) ? deliveries[0]!.nextOffset + 1 : 0, 0];
    const partitions = offsets.map((nextOffset, partition) => ({
      topic: "t",
      partition,
      nextOffset,
      watermarkMs: null,
    }));
    return emptySnapshot({ partitions, wholeFromMs });
  });
  const engine = engineOf({ ...options, isUnbatched }, settings, starts, NOW_MS);
  const seen = queries.map(() => ({ points: [] as string[], letters: [] as string[], states: [] as unknown[] }));

  for (const delivery of deliveries) {
    const isWanted = delivery !== deliveries[0] || !sql.every((text) => ahead.has(text));
    for (let rest = isWanted ? engine.take(delivery, NOW_MS) : undefined; rest !== undefined;)
      rest = engine.take(rest.delivery, NOW_MS);
    for (const { id, reason, queries: names } of engine.ledger.takeLetters()) {
      engine.queries.forEach(({ name }, at) => names?.includes(name) !== false && seen[at]!.letters.push(id + reason));
    }
    for (const window of engine.takePoints()) {
      for (const { line } of window.query.points(window)) seen[queries.indexOf(window.query)]!.points.push(line);
    }
    engine.queries.forEach((query, at) => {
      const { core, windows, lineage } = query.snapshot();
      const counts = windows.map(({ startMs, extents, aggregated, filtered }) => [
        startMs,
        extents,
        aggregated,
        filtered,
      ]);
      seen[at]!.states.push(JSON.stringify({ core, counts, lineage }));
      for (let steps = query.nextClosed(NOW_MS), step; (step = steps.next()).done !== true || step.value;) {
        if (step.done !== true) continue;
        for (const { line } of query.query.points(step.value!)) seen[at]!.points.push(line);
        steps = query.nextClosed(NOW_MS);
      }
    });
  }
  return { seen, events: engine.ledger.events.events };
}

it.each([
  ["any queries", drawQueries, 14],
  ["a dashboard's queries", drawDashboard, 6],
  ["simple queries", drawSimple, 16],
])("%s that take their events in batches give what each gives alone", async (_, drawSql, seeds) => {
  const batches = vi.spyOn(QueryInput.prototype, "admitAll");
  const stretches = vi.spyOn(EventBatch.prototype, "addAll");
  for (let seed = 0; seed < seeds; seed++) {
    const random = new Random(seed);
    const job = draw(random, drawSql(random), drawSql === drawSimple);
    const together = await run(job.queries, job);
    for (const [at, sql] of job.queries.entries()) {
      const alone = await run([sql], job, true);
      expect(together.seen[at], `seed ${seed}: ${sql}`).toEqual(alone.seen[0]);
      if (!job.ahead.has(sql)) expect(together.events).toBe(alone.events);
    }
  }
  expect(batches.mock.calls.length).toBeGreaterThan(300);
  const inVectors = stretches.mock.calls.map(([, , from], at) => (stretches.mock.results[at]!.value as number) - from);
  if (drawSql === drawSimple) expect(inVectors.reduce((sum, count) => sum + count, 0)).toBeGreaterThan(500 * seeds);
  vi.restoreAllMocks();
});

it.each([
  { DEDUPLICATE_BY: "u" },
  { TIME_UNIT: "ms", TIME_ZONE: "Asia/Tokyo" },
  { TIME_FORMAT: "%Y-%m-%dT%H:%M:%S.%LZ" },
  { ALLOWED_LATENESS: "20s" },
])("queries with and without a window give what they give one event at a time: %o", async (settings) => {
  const sql = [
    "SELECT v INTO a WHERE v > 90 GROUP BY k;",
    "SELECT count() AS n, sum(v) AS total INTO b WHERE k != 'k1' GROUP BY time(10s), k;",
  ];
  for (let seed = 0; seed < 4; seed++) {
    const drawn = draw(new Random(seed), sql, true);
    const job = { ...drawn, env: { ...drawn.env, ...settings } };
    expect(await run(sql, job), `seed ${seed}`).toEqual(await run(sql, job, true));
  }
});

it.each([
  "hop(2s, 5s), k",
  // Where the clocks go forward, one such window ends just with its pane.
  "hop(60d, 2879h), k tz('Europe/Berlin')",
])("a query whose windows end within a pane gives what it gives one event at a time: %s", async (groupBy) => {
  const sql = [`SELECT count() AS n, stddev(v) AS spread INTO q GROUP BY ${groupBy};`];
  const job = draw(new Random(1), sql);
  const batches = vi.spyOn(QueryInput.prototype, "admitAll");
  expect(await run(sql, job)).toEqual(await run(sql, job, true));
  expect(batches.mock.calls.length).toBe(0);
  batches.mockRestore();
});
