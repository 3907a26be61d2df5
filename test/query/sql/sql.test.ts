import { describe, expect, it } from "vitest";
import { aggregate } from "../../../src/index.js";
import { nameOf } from "../../../src/query/plan/definition.js";
import { compileQuery } from "../../../src/query/query.js";
import { formatSql } from "../../../src/query/sql/print.js";
import { linesOf, queryOf, tableOf } from "../harness.js";
import { definitionsIn, sql, sqlFaults } from "./harness.js";

describe("a statement", () => {
  it("gives the definition that the settings give", () => {
    const short = definitionsIn({
      AGGREGATES: "sum(['kW h']) as ['energy used'], count()",
      GROUP_BY: "geo['a.b'] as site, from",
      WHERE: "note != 'a -- b;' and ['not'] > 1",
      MEASUREMENT: 'power "use"',
      WINDOW_SIZE: "1h",
      WINDOW_SLIDE: "90s",
    });
    const text = `-- by site; per hour
      select sum("kW h") as "energy used", count() /* all; */ into "power ""use"""
      where note != 'a -- b;' -- why
        and "not" > 1
      group by geo."a.b" as site, hop(1m30s, 1h), "from" fill(none);;`;
    expect(JSON.stringify(sql(text))).toBe(JSON.stringify(short));
  });

  it("stands for one query for each size, named as the size was written", () => {
    const queries = sql(`
      SELECT count() INTO v_{window} FROM play-back.v1 GROUP BY time([60s, 1.5h]);
      SELECT count() INTO keep-{window}."a.b {window}" FROM /^play/i GROUP BY hop(1m, [1d]);
      SELECT count() INTO ['{window}'] FROM a--b-- a comment
      GROUP BY time(5m)`);
    expect(queries.map((it) => [it.destination, it.measurement, it.from, it.windowSizeMs, it.windowSlideMs])).toEqual([
      [undefined, "v_60s", "play-back.v1", 60_000, 60_000],
      [undefined, "v_1.5h", "play-back.v1", 5_400_000, 5_400_000],
      ["keep-1d", "a.b 1d", "/^play/i", 86_400_000, 60_000],
      [undefined, "{window}", "a--b", 300_000, 300_000],
    ]);
  });

  it.each([
    ["k, count()", "k", "k"],
    ["country, count()", "geo.country AS country", "geo.country AS country"],
    ["geo.country AS c, count()", "geo.country", "geo.country AS c"],
    ["lower(k) AS low, count()", "low", "lower(k) AS low"],
    ["count(), lower(k) AS low", "LOWER(k) AS low", "LOWER(k) AS low"],
    ["count()", "none", "['none']"],
  ])("takes the tags of SELECT %s GROUP BY %s", (select, tags, groupBy) => {
    expect(sql(`SELECT ${select} INTO m GROUP BY time(1m), ${tags}`)).toMatchObject([
      { aggregates: "count()", groupBy },
    ]);
  });
});

describe("a mistake", () => {
  const W = "GROUP BY time(1m)";

  // ▸ marks the place.
  it.each([
    ["SELECT count() INTO m ▸GROUP BY k", "GROUP BY time(1m)"],
    ["▸SELECT k INTO m GROUP BY k", "a point needs a field"],
    ["SELECT v INTO m HAVING ▸v > 1", "keep single events with WHERE"],
    ["SELECT v INTO ▸m_{window}", "has no window"],
    ["SELECT * EXCEPT (▸1) INTO m", "expected a name, as in * EXCEPT"],
    [`SELECT 2 * ▸mean(*) AS "{field}" INTO m ${W}`, "must be a whole field"],
    [`SELECT mean(*) AS ▸x INTO m ${W}`, "needs {field} once"],
    [`SELECT ▸count_distinct(*) INTO m ${W}`, "takes no * and no /regex/"],
    [`SELECT max(▸/(a/) INTO m ${W}`, "this pattern is broken"],
    [`SELECT max(*) INTO m ${W} HAVING ▸max(*) > 1`, "HAVING needs one value"],
    [`SELECT max(*) INTO m FROM a, UNNEST(▸x) AS r ${W}`, "once for each row"],
    [`▸SELECT k INTO m ${W}, k`, "needs a field"],
    [`SELECT ▸k, count() INTO m ${W}`, "add it to GROUP BY"],
    [`SELECT ▸time, count() INTO m ${W}`, "leave time out"],
    [`SELECT k AS ▸a, count() INTO m ${W}, k AS b`, "another name"],
    [`SELECT count() ▸n INTO m ${W}`, "expected AS"],
    [`SELECT count() ▸FROM t ${W}`, "INTO and the measurement"],
    [`SELECT count(), ▸INTO m ${W}`, "expected a value"],
    [`SELECT ▸* INTO m ${W}`, "for a query with no window"],
    [`SELECT mean(1 + ▸*) INTO m ${W}`, "they stand alone in an aggregate"],
    [`SELECT count() INTO m ${W}, ▸* EXCEPT (a)`, "takes no EXCEPT"],
    [`SELECT "a b" + count(), sum("a b") AS ▸"time" INTO m ${W}`, "InfluxDB's own time"],
    [`SELECT count() INTO m WHERE "a b" > 1 and ▸sum(v) > 1 ${W}`, "in SELECT and HAVING alone"],
    [`SELECT count() INTO m ${W}, k, /* c */ ▸geo.k`, "two tags"],
    [`SELECT count() INTO m ${W} HAVING ▸v > 1`, "none of the fields and tags (count)"],
    [`SELECT count() INTO m ${W} HAVING sum(▸max(v)) > 1`, "cannot hold another"],
    [`SELECT count() INTO ▸db.rp.m ${W}`, "INTO destination.measurement"],
    [`SELECT count() INTO ▸db..m ${W}`, "INTO destination.measurement"],
    [`SELECT count() INTO ▸:MEASUREMENT.m ${W}`, "a destination cannot come from events"],
    [`SELECT count() INTO ▸m_{size} ${W}`, "only {window}"],
    [`SELECT count() INTO ▸_m ${W}`, 'starts with "_"'],
    [`SELECT count() INTO ▸"".m ${W}`, "a destination needs a name"],
    [`SELECT count() INTO ▸${"é".repeat(128)} ${W}`, "255 bytes"],
    [`SELECT count() INTO ▸${W}`, "found the keyword GROUP"],
    ["SELECT count() INTO ▸m GROUP BY time([1m, 5m])", "{window}"],
    ["SELECT count() INTO ▸m{window} GROUP BY time([1m, 1m])", "list each once"],
    [`SELECT count() INTO m FROM ▸"db"."rp"."cpu" ${W}`, "a Kafka topic"],
    [`SELECT count() INTO m FROM ▸"a b" ${W}`, "not a topic's name"],
    [`SELECT count() INTO m FROM ▸/(/ ${W}`, "broken"],
    [`SELECT count() INTO m FROM a, ▸b ${W}`, "FROM /^(a|b)$/"],
    [`SELECT count() INTO m FROM a, UNNEST(r) AS ▸r ${W}`, "would hide the member that UNNEST reads"],
    [`SELECT count() INTO m FROM a, UNNEST(x) AS r, UNNEST(y) AS ▸r ${W}`, "two UNNESTs are both named"],
    [`SELECT count() INTO m FROM a, UNNEST(x) ▸r ${W}`, "AS and a name for the element"],
    [`SELECT count() INTO m FROM a, UNNEST(▸max(x)) AS r ${W}`, "an aggregate can be used in"],
    [`SELECT count() INTO m FROM a ▸CROSS JOIN UNNEST(x) AS r ${W}`, "write a comma in place of CROSS JOIN"],
    [`SELECT count() INTO m WHERE time > ▸now() - 1h ${W}`, "KAFKA_START_FROM"],
    [`SELECT count() INTO m WHERE host ▸=~ /a/ ${W}`, "like 'web%'"],
    [`SELECT count() INTO m WHERE host = ▸‘a’ ${W}`, "curly"],
    [`SELECT count() INTO m ${W}, "host"▸::tag`, "leave out ::tag"],
    [`SELECT count() INTO m ${W} ▸WHERE a`, "out of its place"],
    [`SELECT count() INTO m ${W}, ▸time(5m)`, "one window"],
    [`SELECT count() INTO m ${W} tz(▸'Europe/Pariss')`, "is not a time zone"],
    [`SELECT count() INTO m ${W} fill(▸null)`, "write fill(none)"],
    [`SELECT count() INTO m ${W} fill(▸linear)`, "write fill(previous)"],
    [`SELECT count() INTO m ${W} fill(▸'0')`, "fill(0) with any number"],
    [`SELECT count() INTO m ${W} fill(0) HAVING count > 1 ▸fill(1)`, "one fill()"],
    [`SELECT last(lower(a)) AS a INTO m ${W} ▸fill(0)`, "every field is text"],
    ["SELECT a INTO m ▸fill(0)", "needs a window"],
    ["SELECT a INTO m ▸ORDER BY a LIMIT 1", "needs a window"],
    [`SELECT count() INTO m ${W}, k ▸LIMIT 3`, "ORDER BY errors DESC LIMIT 10"],
    [`SELECT count() INTO m ${W}, k ORDER BY count▸`, "expected LIMIT"],
    [`SELECT count() INTO m ${W}, k ORDER BY count LIMIT ▸0`, "from 1 on"],
    [`SELECT count() INTO m ${W}, k ORDER BY count LIMIT ▸1.5`, "a whole number"],
    [`SELECT count() INTO m ${W}, k ORDER BY count DESC, ▸cuont LIMIT 3`, "none of the fields and tags (count, k)"],
    [`SELECT count() INTO m ${W}, k ORDER BY ▸1 LIMIT 3`, "the same for every group"],
    [`SELECT count() INTO m ${W}, k ORDER BY ▸time DESC LIMIT 3`, "ranks the groups of one window"],
    [`SELECT count() INTO m ${W}, k ORDER BY count ▸NULLS FIRST LIMIT 3`, "always come last"],
    [`SELECT count() INTO m ${W}, k ORDER BY ▸max(*) LIMIT 3`, "ORDER BY needs one value"],
    [`SELECT count() INTO m ${W}, k ORDER BY count LIMIT 3 BY k, ▸count`, "takes tags"],
    [`SELECT count() INTO m ${W}, k ORDER BY count LIMIT 3 ▸OFFSET 1`, "no OFFSET"],
    [`SELECT count() INTO m ${W}, k ORDER BY count LIMIT 3 ▸HAVING count > 1`, "out of its place"],
    [`SELECT integral(w, ▸'1h') INTO m ${W}`, "integral(watts, 1h)"],
    [`SELECT integral(w, ▸3600) INTO m ${W}`, "1s, 1m, 1h or 1d"],
    [`SELECT ▸non_negative_derivative(w) INTO m ${W}`, "did you mean rate()"],
    [`SELECT ▸top(w, 3) INTO m ${W}`, "ORDER BY errors DESC LIMIT 10"],
    [`SELECT ▸cumulative_sum(w) INTO m ${W}`, "cumulate(5m, 1d)"],
    [`SELECT rate(w▸, 1m) INTO m ${W}`, "rate(x) * 60"],
    [`SELECT sum(▸increase(w)) AS up INTO m ${W}`, "FROM (SELECT"],
    [`SELECT count() INTO m ${W}, ▸fill(0)`, "with no comma"],
    [`▸WITH t AS (SELECT count() ${W}) SELECT count() INTO m FROM t ${W}`, "FROM (SELECT"],
    [`SELECT count() INTO m ${W} ▸/* open`, "never closed"],
    ["SELECT count() INTO m GROUP BY time(▸5 minuets)", "30s, 5m"],
    ["SELECT count() INTO m GROUP BY time(▸0s)", "between 1ms and"],
    ["SELECT count() INTO m GROUP BY time(1m, ▸5m)", "time([1m, 5m])"],
    ["SELECT count() INTO m GROUP BY time(1mo, ▸30d)", "just 28 days"],
    ["SELECT count() INTO m GROUP BY time(90d, ▸1mo)", "in days or hours"],
    ["SELECT count() INTO m GROUP BY hop(▸1d, 1mo)", "hop(1d, 30d)"],
    ["SELECT count() INTO m GROUP BY cumulate(▸1d, 5m)", "cumulate(step, size)"],
    ["SELECT count() INTO m GROUP BY cumulate(▸1ms, 1y)", "more than 100000 points"],
    ["SELECT count() INTO m GROUP BY cumulate(▸500ms, 1d)", "at least 864ms"],
    ["SELECT count() INTO m GROUP BY cumulate(▸7m, 1d)", "a step that divides it"],
    ["SELECT count() INTO m GROUP BY cumulate(▸1w, 1mo)", "divides a day"],
    ["SELECT ▸duration() INTO m GROUP BY time(30m)", "duration() is the length of a session"],
    ["SELECT duration(▸t) INTO m GROUP BY session(30m)", "duration() takes no argument"],
    ["SELECT ▸mean(*) INTO m GROUP BY session(30m)", "sessions of its own; name the fields"],
    ["SELECT count() INTO m GROUP BY hop(▸1h, 1m)", "hop(slide, size)"],
    ["SELECT count() INTO m GROUP BY hop(▸1s, 1d)", "at least 8s640ms"],
    ["▸CREATE CONTINUOUS QUERY q ON db BEGIN SELECT 1 END", "the query alone"],
    [`SELECT count() INTO m WHERE status = 500 or ▸502 ${W}`, "status in (500, 502)"],
    [`SELECT count() filter (where k != 'a' and ▸'b') AS n INTO m ${W}`, "this is no condition"],
    [`SELECT count() INTO m WHERE status = ▸500 || 502 ${W}`, 'write "or"'],
    [`SELECT count_distinct(▸'user') AS n INTO m ${W}`, "a name has no single quotes"],
    [`SELECT arg_max(v, ▸'load') AS n INTO m ${W}`, "a name has no single quotes"],
    [`SELECT count() AS 'n' INTO m ${W} HAVING ▸'n' > 1`, "a name has no single quotes"],
    [`SELECT ▸percentile(v, 0.95) AS p95 INTO m ${W}`, "a percent, not a fraction"],
    [`SELECT p0.5(v) AS a, ▸percentile(v, 0.57) AS b INTO m ${W}`, "write percentile(x, 57), or p0.57(x)"],
    [`SELECT k, count() INTO m ${W}, ▸1`, "not by its position"],
    [`SELECT count() INTO m FROM t ▸AS p ${W}`, "with no prefix"],
    [`SELECT count() INTO m FROM t ▸LEFT JOIN u ${W}`, "JOIN is not supported"],
    [`SELECT sum(v) ▸OVER (ORDER BY ts) INTO m ${W}`, "cumulate(5m, 1d)"],
    [`SELECT ▸DISTINCT k INTO m ${W}`, "GROUP BY gives each value"],
    ["▸-- nothing", "there is no query"],
  ])("in %s has its place and its way out", (marked, words) => {
    const place = `QUERIES: line 1, column ${marked.indexOf("▸") + 1}: `;
    const fault = sqlFaults(marked.replace("▸", "")).find((it) => it.startsWith(place));
    expect(fault).toContain(words);
  });

  it("is reported with all the others, once for a list of sizes, and with an excerpt", () => {
    const lines = [
      "",
      "SELECT cuont() INTO a GROUP BY time(1m);",
      "SELECT count() AS n,",
      "\tsum(v) AS n INTO b_{window} GROUP BY time([1m, 5m]);",
      "SELECT count() INTO c GROUP BY time(1m)",
      "SELECT count() INTO d GROUP BY time(1m",
      "",
    ];
    const faults = sqlFaults(lines.join("\r\n"));
    expect(faults.map((fault) => /line \d+, column \d+/.exec(fault)?.[0])).toEqual([
      "line 2, column 8",
      "line 4, column 12",
      "line 6, column 1",
      "line 6, column 39",
    ]);
    expect(faults[0]?.split("\n").slice(1)).toEqual(["  SELECT cuont() INTO a GROUP BY time(1m);", "         ^"]);
  });

  it("is refused in the settings too, while a stored definition with it still runs", () => {
    const where = "status = 500 or 502";
    expect(() => definitionsIn({ WHERE: where })).toThrow("this is no condition");
    expect(queryOf({ where }).meaning.WHERE).toBe("(status = 500) or 502");
  });

  it("is to have more than 500 queries or 1 MiB", () => {
    const many = Array.from({ length: 250 }, (_, at) => `SELECT count() INTO m${at}_{window} GROUP BY time([1m, 5m]);`);
    expect(new Set(sql(many.join("\n")).map(nameOf)).size).toBe(500);
    expect(sqlFaults(`${many.join("\n")}\nSELECT count() INTO m ${W}`)).toEqual([
      expect.stringMatching(/line 251, .* 500 queries/),
    ]);
    expect(sqlFaults(`SELECT count() INTO m ${W} -- ${"é".repeat(2 ** 19)}`)).toEqual([
      expect.stringContaining("1 MiB"),
    ]);
  });
});

describe("HAVING", () => {
  const events = [
    { k: "a", geo: { c: "nl" }, v: 5, id: 9007199254740993n },
    { k: "b", geo: { c: "de" }, v: 1 },
    { k: "b", geo: { c: "de" }, v: 2 },
    { k: "500" },
    { v: 9 },
  ];
  const queryHaving = (having: string) =>
    compileQuery(
      sql(`SELECT sum(v) AS total INTO m GROUP BY time(1m), k, geo.c AS toString HAVING ${having}`, {
        TAGS: "env=x",
      })[0],
    );

  it.each([
    ["total > 2", ["a", "b", undefined]],
    ["total > 2 AND count() > 1", ["b"]],
    ["total / count() = 1.5", ["b"]],
    ["sum(v) is null", ["500"]],
    ["not (total > 4)", ["b"]],
    ["k in ('a', 'b') and toString != 'nl'", ["b"]],
    ["geo.c = 'nl' or toString is null", ["a", "500", undefined]],
    ["k >= 500", ["500"]],
    ["env = 'x' and count() filter (where k = 'a') > 0", ["a"]],
    ["max(id) - 9007199254740992 = 1", ["a"]],
  ])("keeps the groups where %s", (having, kept) => {
    const query = queryHaving(having);
    const points = [...query.points({ table: tableOf(query, events), stampMs: 0 })];
    expect(points.map((point) => point.tags.k)).toEqual(kept);
  });

  it.each(["HAVING max(id) = k", "ORDER BY max(id) DESC LIMIT 1"])(
    "%s has all of an integer's digits",
    async (clause) => {
      const kept = "9007199254740993";
      const lines = ['{"ts":1773144000,"k":"0","id":9007199254740992}', `{"ts":1773144000,"k":"${kept}","id":${kept}}`];
      const queries = `SELECT count() INTO m GROUP BY time(1m), k ${clause}`;
      const tags = [];
      for await (const point of aggregate(lines, { timeField: "ts", queries })) tags.push(point.tags.k);
      expect(tags).toEqual([kept]);
    },
  );

  it("writes no aggregate that is no field, and counts none as left out", () => {
    const query = queryHaving("count() = 2 and coalesce(max(v) * 1e308, k) = 'b'");
    const table = tableOf(query, events);
    expect(linesOf(query, table)).toEqual(["m,env=x,k=b,toString=de total=3 0"]);
    expect([...query.points({ table, stampMs: 0 })]).toMatchObject([{ values: [3], nonFinite: 0 }]);
  });

  it("is part of the meaning, and its paths are read", () => {
    expect(queryHaving("MAX( w )>1")).toMatchObject({
      meaning: { HAVING: "max(w) > 1" },
      pathsOf: { aggregates: [["v"], ["w"]] },
    });
  });
});

it("prints the settings for one query as SQL", () => {
  const [definition] = definitionsIn({
    KAFKA_TOPICS: "playback",
    KAFKA_GROUP_ID: "my.job",
    AGGREGATES: "sum(a--1) as n",
    GROUP_BY: "group, x.from",
    WHERE: "into = 'into'",
    WINDOW_SLIDE: "1m",
  });
  expect(formatSql(definition).split("\n")).toEqual([
    "SELECT sum(a- -1) as n",
    'INTO "my.job"',
    "FROM playback",
    `WHERE "into" = 'into'`,
    'GROUP BY hop(1m, 5m), "group", x.from;',
  ]);
});
