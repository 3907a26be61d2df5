import { expect, it } from "vitest";
import { compileQuery } from "../../../src/query/query.js";
import { formatSql } from "../../../src/query/sql/print.js";
import { sql, sqlFaults } from "./harness.js";

const INNER = "SELECT count() AS n, last(lower(page)) AS exit FROM clicks GROUP BY session(30m), geo.country";
const over = (select: string, rest = "GROUP BY time(1h)", inner = INNER) =>
  `SELECT ${select} INTO m FROM (${inner}) ${rest}`;

it.for([
  [over("mean(▸bytes)"), "bytes is none of the inner query's tags and fields (country, n, exit)"],
  [over("count()", "GROUP BY time(1h), ▸geo.country"), "geo.country is none of the inner"],
  [over("count()", "WHERE ▸page = 'x' GROUP BY time(1h)"), "page is none of the inner"],
  [over("count()", "GROUP BY time(1h) HAVING max(▸m) > 1"), "m is none of the inner"],
  [over("count()", "GROUP BY time(1h), country ORDER BY max(▸m) LIMIT 1"), "m is none of the inner"],
  [over("sum(▸exit)"), "gives exit as text, where a number is needed"],
  [over("count()", "WHERE abs(▸exit) > 1 GROUP BY time(1h)"), "gives exit as text"],
  [over("count()", "GROUP BY time(1h), ▸key()"), "key() belongs to an event"],
  [over("count()", "GROUP BY time(1h), ▸value()"), "value() belongs to an event"],
  [over("▸duration()"), "duration() is the length of a session"],
  [over("count()", ", UNNEST(▸n) AS r GROUP BY time(1h)"), "put UNNEST in the inner query"],
  [`▸${over("n", "")}`, "a query over a query needs a window"],
  [over("count()", undefined, "SELECT count() ▸GROUP BY host"), "needs a window of its own"],
  [over("count()", undefined, "SELECT count() ▸INTO x GROUP BY time(1m)"), "writes nothing"],
  [over("count()", undefined, "SELECT count() GROUP BY time([1m, ▸2m])"), "has one size"],
  [over("count()", undefined, "SELECT count() FROM ▸(SELECT 1)"), "one level deep"],
  [over("count()", undefined, "SELECT ▸v, count() GROUP BY time(1m)"), "v is neither a tag nor an aggregate"],
  ["SELECT count() INTO m FROM (SELECT count() GROUP BY time(1m)▸;", 'or ")"'],
])("finds the fault in %s", ([marked, problem]) => {
  const faults = sqlFaults(marked!.replace("▸", ""));
  expect(faults).toHaveLength(1);
  expect(JSON.stringify(faults)).toContain(`line 1, column ${marked!.indexOf("▸") + 1}: `);
  expect(JSON.stringify(faults)).toContain(JSON.stringify(problem).slice(1, -1));
});

it("reads the inner query's topic and paths, and has the outer one's names", () => {
  const [definition] = sql(over("max(n), last(exit)", "AS visits WHERE n > 1 GROUP BY time(1h), country"));
  const { paths, tagNames, fields } = compileQuery(definition);
  expect([definition.topics, paths]).toEqual([["clicks"], [["ts"], ["geo", "country"], ["page"]]]);
  expect(tagNames).toEqual(["country"]);
  expect(fields.map(({ name, type }) => `${name} ${type}`)).toEqual(["n_max float", "exit_last string"]);
});

it.for([
  over("count(), last(exit), arg_max(country, n)", "WHERE n > 1 GROUP BY hop(5m, 1h), country HAVING count() > 2"),
  over("max(n)", "GROUP BY time([1d, 1mo]), country ORDER BY n_max LIMIT 2 fill(0) tz('Asia/Kathmandu')"),
  over("sum(n)", "GROUP BY time(1d) tz('Europe/Paris')", "SELECT count() AS n GROUP BY time(6h) fill(0) tz('UTC')"),
  over("duration()", "GROUP BY session(5m)", 'SELECT sum(r) AS "a b" FROM t, UNNEST(rs) AS r GROUP BY time(1m)'),
])("prints %s so that it gives the same definitions", (text) => {
  const definitions = sql(text.replace("INTO m", "INTO year.m_{window}"));
  expect(sql(definitions.map((it) => formatSql(it)).join("\n"))).toEqual(definitions);
});

it("takes any change of the outer query for one, but not its spelling", () => {
  const meaningOf = (text: string) => compileQuery(sql(text)[0]).meaning.OUTER_QUERY;
  const all = [
    over("mean(n)"),
    over("max(n)"),
    over("mean(n)", "GROUP BY time(2h)"),
    over("mean(n)", "WHERE n > 1 GROUP BY time(1h)"),
    INNER.replace(" FROM", " INTO m FROM"),
  ];
  expect(new Set(all.map(meaningOf)).size).toBe(all.length);
  expect(meaningOf(over("AVG( n ) AS n_mean", "GROUP BY time(60m)"))).toBe(meaningOf(all[0]!));
});

it.for([
  "t GROUP BY time(1d, +6h), country HAVING max(n) > 1 ORDER BY max(n) DESC NULLS LAST LIMIT 2 tz('Asia/Tokyo') fill(0)",
  "GROUP BY time(1d, 6h), country fill(0) tz('Asia/Tokyo') HAVING max(n) > 1 ORDER BY max(n) DESC LIMIT 2",
  "GROUP BY time(1d, 6h), country HAVING max(n) > 1 tz('Asia/Tokyo') fill(0) ORDER BY max(n) DESC LIMIT 2",
])("takes %s for the usual spelling", (rest) => {
  const usual =
    "GROUP BY time(1d, 6h), country HAVING max(n) > 1 ORDER BY max(n) DESC LIMIT 2 fill(0) tz('Asia/Tokyo')";
  const [typed, wanted] = [rest, usual].map((it) => sql(over("count()", it))[0]);
  expect(compileQuery(typed!).meaning).toEqual(compileQuery(wanted!).meaning);
  expect(formatSql(typed!)).toBe(formatSql(wanted!));
});
