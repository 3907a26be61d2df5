import { expect, it } from "vitest";
import { CUMULATE } from "../../checker/cumulate.js";
import { checkJob, type List } from "../../checker/index.js";
import { outerKind } from "../../checker/outer.js";
import { seriesKind } from "../../checker/series.js";
import { sessionKind } from "../../checker/sessions.js";
import { produce, startWeir } from "../../support/index.js";
import { newJob } from "../../support/job.js";
import { event, exported, ndjson, QUICK, replay, run, T0 } from "../../support/sums-job.js";
import { listJob } from "./list-job.js";

const MINUTE = 60_000;
/** The events come in three parts. */
const PART = 400;
const staleMs = 3 * MINUTE;
const plain = { sizeMs: MINUTE, graceMs: 5000 };
const query = { tags: ["k", "early"], filter: "data", fields: ["n", "total", "users", "last_user"] } as const;
const hourly = {
  sizeMs: 10 * MINUTE,
  graceMs: 0,
  query: { tags: ["k"], filter: "none", fields: ["n", "most"] },
} as const;

const LIST: List = [
  { ...plain, query, measurement: "so_far", periodMs: 20 * MINUTE, kind: CUMULATE },
  { ...plain, query, measurement: "counters", kind: seriesKind({ staleMs, fields: ["up", "k1_area"] }) },
  { ...plain, query, measurement: "filled", sizeMs: 10_000, kind: seriesKind({ staleMs, fields: [], fill: 0 }) },
  {
    ...{ ...plain, query, measurement: "top" },
    kind: seriesKind({ staleMs, fields: [], top: { order: "busiest", limit: 2, isByTag: false } }),
  },
  { ...plain, query, measurement: "visits", sizeMs: 2000, kind: sessionKind(20_000) },
  { ...plain, query, measurement: "per_k", sizeMs: 2000, kind: outerKind({ inner: sessionKind(20_000), job: hourly }) },
];

it.concurrent("takes a query of each kind through SIGKILLs and an InfluxDB outage, and an audit agrees", async () => {
  const job = await listJob(LIST, { minutes: 50, partEvents: PART });
  const { database, recorder, proxy, events, feed } = job;

  const hasRead = (count: number) => async () => (await job.status())?.ledger.events === count;

  // Each dies in mid-period, with sessions open: the first as it writes, and the second while it cannot.
  await feed(0);
  const first = startWeir(["run"], job.env);
  await first.waitFor(() => recorder.writes.length > 0);
  await first.kill();
  proxy.set("refuse");
  const second = startWeir(["run"], job.env);
  await feed(1);
  await second.waitFor(hasRead(2 * PART));
  await second.kill();
  await feed(2);
  const third = startWeir(["run", "--drain"], job.env);
  await third.waitForLog("InfluxDB takes no writes");
  proxy.set("pass");
  expect((await third.exit).code, third.stderr).toBe(0);

  const { ledger, queries } = await job.status();
  const stored = await Promise.all(LIST.map(({ measurement }) => database.points(measurement!)));
  expect(stored.map((points) => points.length > 5)).toEqual(LIST.map(() => true));
  const start = { events, wholeFromMs: -Infinity };
  const violations = checkJob({
    ...{ stages: [{ jobs: LIST }], startsOf: () => [start], earliestOf: () => start, replayed: [], ledger },
    outputs: new Map([
      [undefined, { sentLines: recorder.writes.flatMap(({ lines }) => lines), stored: stored.flat() }],
    ]),
    deadLetters: await job.letters(),
    ledgers: new Map(queries.map((it: any) => [it.name, it.ledger])),
    reachedMs: new Map(queries.map((it: any) => [it.name, it.closedThroughMs])),
  });
  expect(violations).toEqual([]);

  // From the middle, so that each query's stages must be warmed.
  const range = ["--from", "2020-01-01T00:25Z", "--to", "2020-01-01T00:45Z"];
  expect((await run(["audit", ...range], job.env)).stdout).toMatch(/^Checked 1,798 points .*: all are right/m);
});

it.concurrent("mends a replay's neighbours, and explains a step, a session and an outer point", async () => {
  const QUERIES =
    "SELECT sum(n) AS total INTO so_far GROUP BY cumulate(1m, 4m);" +
    "SELECT sum(n) AS total INTO visits GROUP BY session(1m), host;" +
    "SELECT count() AS visits INTO hours FROM (SELECT sum(n) AS total GROUP BY session(1m), host) GROUP BY time(1h)";
  const job = await newJob({ ...QUICK, QUERIES, TIME_FIELD: "time", WINDOW_GRACE: "0s" });
  await produce(job.topic, [event(10, "a", 1), event(60, "a", "two"), event(110, "a", 4), event(200, "a", 8)]);
  await run(["run", "--drain"], job.env);
  const letters = await exported(job.env);
  await replay(["-"], job.env, 0, ndjson(letters.map((it) => ({ ...it, value: event(60, "a", 2) }))));

  const valuesOf = async (measurement: string) =>
    (await job.database.points(measurement)).map(({ timeMs, fields }) => [
      (timeMs - T0) / 1000,
      Object.values(fields)[0],
    ]);
  expect(await valuesOf("so_far")).toEqual([
    [0, 1],
    [60, 7],
    [120, 7],
    [180, 15],
  ]);
  expect(await valuesOf("visits")).toEqual([
    [10, 7],
    [200, 8],
  ]);
  expect(await valuesOf("hours")).toEqual([[0, 2]]);

  const explained = async (name: string, time: string, ...tags: string[]) =>
    JSON.parse(
      (await run(["explain", "--json", "--query", name, "--at", `2026-03-10T${time}Z`, ...tags], job.env)).stdout,
    );
  const [step, session, outer] = await Promise.all([
    explained("so_far", "12:02"),
    explained("visits", "12:00:10", "host=a"),
    explained("hours", "12:30"),
  ]);
  const window = (start: string, end: string) => ({ start: `2026-03-10T${start}Z`, end: `2026-03-10T${end}Z` });
  const three = { fields: { total: 7 }, differing: [], counts: { counted: 3, replayed: 1 } };
  expect(step).toMatchObject({ ...three, window: window("12:00:00", "12:03:00") });
  expect(session).toMatchObject({ ...three, window: window("12:00:10", "12:01:50.001") });
  expect(outer).toMatchObject({
    fields: { visits: 2 },
    differing: [],
    rows: 2,
    window: window("12:00:00", "13:00:00"),
  });
});
