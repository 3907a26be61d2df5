import { describe, expect, it } from "vitest";
import { definitionsOf } from "../../src/config/definitions.js";
import { readSettings } from "../../src/config/load.js";
import { loadConfig, settingsFromOptions } from "../../src/config/options.js";
import { nameOf, readsTopic } from "../../src/query/plan/definition.js";
import { compileQuery } from "../../src/query/query.js";
import { faultsOf, fileOf, JOB, read } from "./read.js";

const query = (into: string, from?: string) =>
  `SELECT count() INTO ${into} ${from === undefined ? "" : `FROM ${from}`} GROUP BY time(5m);\n`;
const TWO = query("a") + query("b");
const faults = (env: Record<string, string | undefined>) => faultsOf(() => read(env));
const definitions = (env: Record<string, string | undefined>) => definitionsOf(read(env).settings);

describe("QUERIES_FILE", () => {
  const text = `-- Zähler\r\n${query('"Zähler"')}`;

  it.each([
    ["UTF-8 with a mark", Buffer.from(`\ufeff${text}`), undefined],
    ["UTF-16", Buffer.from(`\ufeff${text}`, "utf16le"), undefined],
    ["Windows-1252", Buffer.from(text, "latin1"), "windows-1252"],
  ])("is read in %s", (_, bytes, INPUT_ENCODING) => {
    expect(definitions({ QUERIES_FILE: fileOf(bytes), INPUT_ENCODING }).map(nameOf)).toEqual(["Zähler"]);
  });

  it("is named in its faults, with the file's own lines", () => {
    expect(faults({ QUERIES_FILE: fileOf("\n\nSELECT") })[0]).toMatch(/^QUERIES_FILE: line 3, column 7/);
    expect(faults({ QUERIES_FILE: "no.sql", KAFKA_TOPICS: "" })).toEqual([
      expect.stringContaining('"no.sql" names no file'),
    ]);
    expect(faults({ QUERIES_FILE: fileOf(Buffer.from(text, "latin1")) })[0]).toContain("save it as UTF-8");
    expect(faults({ QUERIES_FILE: fileOf(TWO), QUERIES: TWO })[0]).toContain("keep one of them");
  });

  it("is suggested where QUERIES holds a path", () => {
    expect(faults({ QUERIES: "jobs/dashboard.sql" })[0]).toContain("give a file as QUERIES_FILE");
  });

  it("gives the library's option", () => {
    const options = loadConfig({ ...JOB, QUERIES_FILE: fileOf(TWO) });
    expect(definitionsOf(settingsFromOptions(options, { definition: true })).map(nameOf)).toEqual(["a", "b"]);
    expect(faultsOf(() => settingsFromOptions({ queries: "SELECT count() INTO m WHERE" }, {}))[0]).toMatch(
      /^queries: line 1.*\n {2}SELECT count\(\) INTO m WHERE\n/,
    );
  });
});

it.each(
  Object.entries({
    GROUP_BY: "k",
    AGGREGATES: "count()",
    WHERE: "a",
    MEASUREMENT: "m",
    WINDOW_SIZE: "1m",
    WINDOW_SLIDE: "1h",
  }),
)("refuses %s beside QUERIES", (name, value) => {
  expect(faults({ QUERIES: TWO, [name]: value })).toEqual([
    expect.stringMatching(`^${name}: is set together with QUERIES`),
  ]);
});

it("reports a fault of the job's settings once, and a clash with TAGS at its query", () => {
  expect(faults({ QUERIES: TWO, TIME_FIELD: "'x'", TAGS: "env" }).map((it) => it.split(":")[0])).toEqual([
    "TIME_FIELD",
    "TAGS",
  ]);
  expect(faults({ QUERIES: `${TWO}SELECT sum(v) AS env INTO c GROUP BY time(1m)`, TAGS: "env=x" })).toEqual([
    expect.stringMatching(/line 3.*TAGS.*"env"/),
  ]);
});

describe("topics", () => {
  it("are those that the queries name, where KAFKA_TOPICS is not set", () => {
    const env = {
      KAFKA_TOPICS: "",
      QUERIES: query("a", "play") + query("b", "/^PL/i") + query("c") + query("d", "ads"),
    };
    expect(read(env).settings.kafkaTopics).toEqual(["play", /^PL/i, "ads"]);
    expect(definitions(env).map((it) => it.topics)).toEqual([["play"], ["/^PL/i"], ["/^PL/i", "ads", "play"], ["ads"]]);
    expect(definitions(env).map((it) => readsTopic(it, "play"))).toEqual([true, true, true, false]);
    expect(faults({ KAFKA_TOPICS: "", QUERIES: TWO })).toEqual([expect.stringMatching(/^KAFKA_TOPICS.*FROM/)]);
  });

  it.each([
    ["a,b", "a", ["a"], ""],
    ["a1,a2,b", "/^a/", ["a1", "a2"], ""],
    ["/^a/,/^b/", "a1", ["/^a/"], "a1"],
    ["/^a/,b,c1", "/1$/", ["/^a/", "c1"], "/1$/"],
    ["/^a/,a-dlq,a1", "/^a/", ["/^a/", "a-dlq"], ""],
  ])("of %s, FROM %s may read %j", (KAFKA_TOPICS, from, topics, meaning) => {
    const [definition] = definitions({ KAFKA_TOPICS, QUERIES: query("m", from) });
    expect([definition.topics, compileQuery(definition).meaning.FROM]).toEqual([topics, meaning]);
  });

  it("leave a job as it was when it goes from the settings to SQL", () => {
    const [[before], [after]] = [
      definitions({}),
      definitions({ KAFKA_TOPICS: "", QUERIES: query("viewers", "playback") }),
    ];
    expect([after.topics, compileQuery(after).meaning]).toEqual([before.topics, compileQuery(before).meaning]);
  });

  it.each([
    ["playback", query("m", "cpu"), "WHERE measurement() = 'cpu'"],
    ["playback", query("m", "/^x/"), "none of KAFKA_TOPICS"],
    ["/^x/", query("m", "x-dlq"), "none of KAFKA_TOPICS"],
    ["", query("m", "viewers-dlq"), "its own dead letters"],
    ["", query("m", "x-dlq") + query("n", "/^x/"), "only because another query names it"],
  ])("of %j do not go with %s", (KAFKA_TOPICS, QUERIES, words) => {
    expect(faults({ KAFKA_TOPICS, QUERIES })).toEqual([expect.stringContaining(words)]);
  });
});

const BUCKET = { INFLUX_DATABASE: "", INFLUX_BUCKET: "b" };

it.each([
  ["twin", "twin", {}, 1],
  ['"a.b"', "a.b", {}, 1],
  ["m", "video.m", {}, 1],
  ["m", "autogen.m", {}, 1],
  ["m", "week.m", { INFLUX_RETENTION_POLICY: "week" }, 1],
  ["m", "b.m", BUCKET, 1],
  ["m", "autogen.m", { INFLUX_RETENTION_POLICY: "week" }, 0],
  ["m", "year.m", BUCKET, 0],
])("INTO %s beside INTO %s with %j has %i faults", (a, b, env, count) => {
  const found = faults({ QUERIES: query(a) + query(b), ...env });
  expect(found).toEqual(Array.from({ length: count }, () => expect.stringMatching(/line 2, .* on line 1 /) as string));
});

it("needs checkpoints for several queries on Kafka alone", () => {
  const env = { QUERIES: TWO, CHECKPOINT_ENABLED: "false" };
  expect(faults(env)).toEqual([expect.stringMatching(/^CHECKPOINT_ENABLED.*several queries/)]);
  expect(faults({ ...env, QUERIES: query("a") })).toEqual([]);
  expect(faultsOf(() => readSettings({ env: { ...JOB, ...env } }, { definition: true }))).toEqual([]);
});

it.each([{ QUERIES: "SELECT count() INTO m GROUP BY cumulate(5m, 1d)" }, { AGGREGATES: "increase(kwh)" }])(
  "needs checkpoints for %j, which keeps something from one window to the next",
  (env) => {
    expect(faults(env)).toEqual([]);
    expect(faults({ ...env, CHECKPOINT_ENABLED: "false" })).toEqual([
      expect.stringMatching(/^CHECKPOINT_ENABLED.*unset it/),
    ]);
  },
);

it.each([
  [TWO, "repaired", ["put {measurement} in it"]],
  [TWO + query("a_r"), "{measurement}_r", ["which another query writes"]],
  [TWO, "_{measurement}", ['starts with "_"']],
  [TWO, "{measurement}", []],
  [query("a"), "repaired", []],
])("checks REPAIR_MEASUREMENT, case %#", (QUERIES, REPAIR_MEASUREMENT, words) => {
  expect(faults({ QUERIES, REPAIR_MEASUREMENT })).toEqual(words.map((it) => expect.stringContaining(it) as string));
});
