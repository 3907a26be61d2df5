import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { assertSamePoints } from "../../support/points.js";
import { drafted, ndjson, refusal, START_MS, times } from "./drafted.js";
import { expectedPoints } from "./expected.js";

const MINUTE_MS = 60_000;
const msAt = (at: number) => START_MS + at * 1000;
const isoAt = (at: number) => new Date(msAt(at)).toISOString();

describe("what a member becomes", () => {
  test.for<[string, (at: number) => unknown, string]>([
    ["temperature", (at) => 20 + (at % 7) / 2, "numbers"],
    ["quantity", (at) => at % 3, "numbers"],
    ["quoted", (at) => `${at}.5`, "numbers"],
    ["user_count", (at) => at % 4, "numbers"],
    ["number_of_stores", (at) => at % 4, "numbers"],
    ["bytes_per_user", (at) => at % 4, "numbers"],
    ["price", (at) => 19_999 + (at % 2) * 10_000, "numbers"],
    ["humid", (at) => at % 50, "numbers"],
    ["odometer", (at) => 100_000 + (at >> 5), "numbers"],
    ["cpu_user", (at) => at % 50, "numbers"],
    ["cpu_time_ns", (at) => 1_500_000_000 + at * 7, "numbers"],
    ["event", (at) => ["play", "stop"][at % 2], "tags"],
    ["room", (at) => ["#dev", "#ops"][at % 2], "tags"],
    ["status", (at) => [200, 404, 500][at % 3], "tags"],
    ["httpStatusCode", (at) => [200, 404][at % 2], "tags"],
    ["device_id", (at) => at % 5, "tags"],
    ["deviceid", (at) => at % 5, "tags"],
    ["Zählernummer", (at) => at % 5, "tags"],
    ["branch", (at) => `00${at % 5}`, "tags"],
    ["mpan", (at) => 40_210 + (at % 5) * 7, "tags"],
    ["version", (at) => `1.${at % 3}0`, "tags"],
    ["specversion", () => "1.0", "tags"],
    ["is_open", (at) => at % 2 === 0, "tags"],
    ["user_id", (at) => at % 5, "distinct"],
    ["order_id", (at) => at % 5, "distinct"],
    ["client_ip", (at) => `10.0.0.${at % 5}`, "distinct"],
    ["page", (at) => `/p/${at % 250}`, "distinct"],
    ["id", (at) => at, "left out"],
    ["ref", (at) => `${4_111_111_111_111_111n + BigInt((at * 7919) % 1000)}`, "left out"],
    ["seq", (at) => at, "left out"],
    ["lat", (at) => 52 + at / 1000, "left out"],
    ["cost", (at) => `$${at % 3}.50`, "left out"],
    ["weight", (at) => `${at % 3},5`, "left out"],
    ["sum", () => ({ value: "1250", scale: 2 }), "left out"],
    ["order_date", (at) => 20_522 + (at % 2), "left out"],
    ["unset", () => null, "left out"],
    ["month", () => 3, "left out"],
    ["expires", (at) => isoAt(at % 2), "left out"],
    ["http_user_agent", () => "curl/8.1", "left out"],
    ["Remarks", () => "checked", "left out"],
    ["what", (at) => `this is a long sentence about event ${at % 2}`, "left out"],
    ["labels", (at) => [at % 2], "left out"],
  ])("%s", async ([name, valueAt, role]) => {
    const { report, ledger } = await drafted(
      "a.json",
      ndjson(times(400, (at) => ({ time: isoAt(at), [name]: valueAt(at) }))),
    );
    expect(report.split("\n").filter((line) => line.includes(`: ${name}`))).toEqual([
      expect.stringMatching(`^${role}: `),
    ]);
    expect(ledger.aggregated).toBe(400);
  });
});

test("nested members, and JSON in a text, give their points", async () => {
  const events = times(300, (at) => ({
    meta: { time: msAt(at), geo: { country: ["NL", "DE"][at % 2] }, user: { id: at % 7 } },
    cpu: { value: at % 11 },
    mem: { value: at % 13 },
    body: JSON.stringify({ bytes: at }),
  }));
  const readings = events.map(({ meta, cpu, mem }, at) => ({
    ...{ measurement: "a_1m", timeMs: meta.time, tags: { meta_geo_country: meta.geo.country! } },
    ...{ levels: { cpu_value: cpu.value, mem_value: mem.value }, amounts: { body_bytes: at } },
    ids: { meta_user_id: meta.user.id },
  }));
  assertSamePoints((await drafted("a.json", ndjson(events))).points, expectedPoints(readings, MINUTE_MS));
});

test("no value of a member that may be a secret is shown or written", async () => {
  const secrets = {
    password: "hunter2",
    apiKey: "hunter2",
    auth: { access_token: "hunter2" },
    secret: { a: "hunter2" },
  };
  const outcome = await drafted("a.json", ndjson(times(50, (at) => ({ time: isoAt(at), ...secrets, tokens: at % 9 }))));
  expect(JSON.stringify(outcome)).not.toContain("hunter2");
  expect(outcome.sql).toContain("max(tokens)");
});

test("a word for no value is skipped, and any other text among numbers is a dead letter", async () => {
  const withText = (text: string) => ndjson(times(10, (at) => ({ time: isoAt(at), load: at === 9 ? text : at })));
  expect(await drafted("a.json", withText("n/a"))).toMatchObject({
    points: [{ fields: { events: 10, load_mean: 4 } }],
  });
  expect(await drafted("a.json", withText("<0.5"))).toMatchObject({ ledger: { aggregated: 9, rejected: 1 } });
});

describe("any names", () => {
  const ODD =
    "time none select from group end in between filter timestamp not null events count _x __proto__ 1 -- ; * a.b a'b a\"b a\\ $x #x = é 😀 p95 hop unnest".split(
      " ",
    );
  const name = fc.oneof(
    fc.constantFrom(...ODD, "a b", " a", "/*"),
    fc.string({ minLength: 1, unit: fc.constantFrom(..."ab_ '\"\\`$#,.;[]()-é") }),
  );
  const names = fc.uniqueArray(name, { minLength: 4, maxLength: 4 }).filter(([, , number]) => number !== "timestamp");

  test("give a job that groups and aggregates by just those members", async () => {
    const property = fc.asyncProperty(names, async ([time, tag, number, holder]) => {
      const events = times(12, (at) =>
        Object.fromEntries([
          [time, isoAt(at)],
          [tag, "xy"[at % 2]],
          [holder, Object.fromEntries([[number, at + 0.5]])],
        ]),
      );
      const { points } = await drafted("a.json", ndjson(events));
      expect(points.map(({ tags, fields }) => [...Object.values(tags), ...Object.values(fields)]).sort()).toEqual([
        expect.arrayContaining(["x", 6, 5.5, 10.5]),
        expect.arrayContaining(["y", 6, 6.5, 11.5]),
      ]);
    });
    await fc.assert(property, { numRuns: 150 });
  });
});

test("thousands of members give a job within the limits", async () => {
  const wide = (at: number) =>
    Object.fromEntries(times(2500, (column) => [`the reading of sensor ${column}x`, at + 0.5]));
  const { ledger, report } = await drafted("a.json", ndjson(times(3, (at) => ({ time: isoAt(at), ...wide(at) }))));
  expect([ledger.aggregated, report]).toEqual([3, expect.stringContaining("the query is long enough")]);
});

test("a large file that is sorted by a member is sampled all over", async () => {
  const rows = times(25_000, (at) => `${isoAt(at % 30)},u${Math.floor(at / 30)},${at < 24_000 ? "" : at}\n`);
  const { report } = await drafted("a.csv", `time,unit,late_column\n${rows.join("")}`);
  expect(report).toMatch(/numbers: late_column\n/);
});

test("the settings for one query go into the SQL", async () => {
  const events = times(120, (at) => ({ time: isoAt(at), host: "ab"[at % 2], dc: "x", from: at }));
  const { points, env } = await drafted("a.json", ndjson(events), {
    ...{ GROUP_BY: "upper(host) as h", AGGREGATES: "max(from) as top", WHERE: "host = 'a'" },
    ...{ MEASUREMENT: "my data", WINDOW_SIZE: "2m", WINDOW_SLIDE: "2m", TAGS: "env=prod" },
  });
  expect(points).toEqual([
    { measurement: "my data", tags: { h: "A", env: "prod" }, fields: { top: 118 }, timeMs: START_MS },
  ]);
  expect(env).toEqual({ INPUT_FORMAT: "json", TIME_FIELD: "time", TAGS: "env=prod" });
});

describe("CSV", () => {
  const table = (header: string, ...cells: string[]) =>
    [header, ...cells.map((it, at) => `${isoAt(at)};${it}`), ""].join("\r\n");

  test("finds decimal commas, and keeps them for later files", async () => {
    const { points, env } = await drafted("a.csv", table('Zeit;"Menge\n(kWh)";', "1,5;", "1.000;", "-;"));
    expect([points[0]!.fields, env.CSV_DECIMAL]).toEqual([
      { events: 3, Menge_kWh_sum: 1001.5, Menge_kWh_mean: 500.75, Menge_kWh_max: 1000 },
      ",",
    ]);
  });

  test("does not guess a decimal mark", async () => {
    const content = table("time;load", "1.250", "2");
    expect(await refusal("a.csv", content)).toMatch(/--csv-decimal , +it is 1250\n.*--csv-decimal \. +it is 1.25\n/);
    expect((await drafted("a.csv", content, { CSV_DECIMAL: "," })).points[0]!.fields.load_max).toBe(1250);
  });

  test("names the flag for a file with no header, or in another encoding", async () => {
    const bare = table("", "1", "2").trimStart();
    expect(await refusal("a.csv", bare)).toContain("--csv-columns");
    expect((await drafted("a.csv", bare, { CSV_COLUMNS: "time,load" })).points[0]!.fields.load_max).toBe(2);
    for (const header of ["time;Größe;city", "time;size;city"]) {
      const latin = Buffer.from(table(header, "1;Bonn", "2;Köln", "3;Bonn"), "latin1");
      expect(await refusal("a.csv", latin)).toContain("--input-encoding");
      expect((await drafted("a.csv", latin, { INPUT_ENCODING: "windows-1252" })).points[1]!.tags).toEqual({
        city: "Köln",
      });
    }
  });

  test("says that it leaves out columns that share a name", async () => {
    const { report, points } = await drafted("a.csv", table("time;v;v;load", "1;2;3"));
    expect([report, points[0]!.fields.load_max]).toEqual([
      expect.stringContaining("v: the name of several columns"),
      3,
    ]);
  });

  test("of examples for a topic gives what the topic's records need", async () => {
    const { env } = await drafted("a.csv", table('time;"load, net"', "1,5", "2"), { KAFKA_TOPICS: "meters.v1" });
    expect(env).toMatchObject({
      KAFKA_GROUP_ID: "weir-meters_v1",
      CSV_COLUMNS: "time,load net",
      CSV_DELIMITER: ";",
      WINDOW_GRACE: "30s",
    });
  });
});

test("a file that is empty, or in no format, is refused", async () => {
  expect(await refusal("a.csv", "time,load\n")).toContain("has no event");
  expect(await refusal("a.txt", "one\ntwo\n")).toContain("2 of 2 events cannot be read as json");
});
