import { describe, expect, test } from "vitest";
import { Rejection } from "../../src/base/event.js";
import type { Definition } from "../../src/query/plan/definition.js";
import { compileQuery } from "../../src/query/query.js";
import { faultsOf, linesOf, queryOf, rowOf, tableOf } from "./harness.js";

test("a query names its paths, tags and fields", () => {
  const { definition } = queryOf({
    groupBy: "stream, geo.country, key(), header('dc'), ids[0]",
    aggregates: "count(*), sum(m.bytes), AVG(m.bytes), count(distinct u), p99.9(ms), count() * 2 as twice",
    where: "stream != 'x'",
    tags: "env=prod",
  });
  const query = compileQuery(definition, [["u"], ["extra"]]);
  const paths = [["ts"], ["stream"], ["geo", "country"], ["ids", 0], ["m", "bytes"], ["u"], ["ms"], ["extra"]];
  expect(query.paths).toEqual(paths);
  expect(query.pathsOf).toMatchObject({ where: [["stream"]], aggregates: [["m", "bytes"], ["u"], ["ms"]] });
  expect(query.tagNames).toEqual(["stream", "country", "key", "dc", "ids", "env"]);
  expect(query.fields.map(({ name, type }) => name + (type === "integer" ? ":i" : "")).join(" ")).toBe(
    "count:i bytes_sum bytes_mean u_count_distinct:i ms_p99.9 twice",
  );
  expect([query.timeIsInMs, queryOf({ timeField: "TIMESTAMP( )" }).timeIsInMs]).toEqual([false, true]);
});

describe("faults", () => {
  test("are all reported at once", () => {
    const definition = { timeField: "", groupBy: "time, _a", aggregates: "x", where: "(", measurement: "#", tags: "a" };
    const settings = ["TIME_FIELD", "GROUP_BY", "GROUP_BY", "AGGREGATES", "WHERE", "MEASUREMENT", "TAGS"];
    expect(faultsOf(definition).map(({ setting }) => setting)).toEqual(settings);
  });

  test.each<[Partial<Definition>, string]>([
    [{ timeField: "'ts'" }, "without quotes"],
    [{ groupBy: "a.id, b.id" }, 'two tags are both named "id"; give this one another name with "as"'],
    [{ groupBy: "count" }, 'a tag and a field are both named "count"'],
    [{ groupBy: "env", tags: "env=prod" }, 'two tags are both named "env"'],
    [{ groupBy: "lower(a)" }, 'needs a name; add "as"'],
    [{ groupBy: "user-id" }, "['user-id']"],
    [{ groupBy: "a as ['x\\']" }, "backslash"],
    [{ groupBy: "sum(a) as s" }, "in AGGREGATES alone"],
    [{ where: "count() > 1" }, "in AGGREGATES alone"],
    [{ aggregates: "count(), count(*)" }, "two fields"],
    [{ aggregates: "bytes" }, "sum(bytes)"],
    [{ aggregates: "count() as time" }, "time column"],
    [{ aggregates: "count() filter (where a)" }, "needs a name"],
    [{ aggregates: "sum(a) / sum(b)" }, "needs a name"],
    [{ aggregates: "sum(a) / b as r" }, "b belongs to one event"],
    [{ aggregates: "sum(a) / [0] as r" }, "[0] belongs to one event"],
    [{ aggregates: "sum(max(a)) as r" }, "cannot hold another"],
    [{ aggregates: "coalesce(sum(a), 'none') as r" }, "a field has one type"],
    [{ tags: "env=" }, "env=prod,dc=ams"],
    [{ tags: `a=${"x".repeat(70_000)}` }, "shorten"],
  ])("case %# gives the way out", (definition, advice) => {
    expect(faultsOf(definition).map(({ message }) => message)).toEqual([expect.stringContaining(advice)]);
  });
});

describe("meaning", () => {
  test.each<[keyof Definition, string, string]>([
    ["aggregates", "count(*), avg(x)", "MEAN( (x) ) as x_mean,COUNT()"],
    ["aggregates", "count(distinct u), median(x) as m", "p50.0(x) as m, count_distinct(['u'])"],
    ["groupBy", "a, geo.b", "geo['b'] AS b, a"],
    ["groupBy", "none", "NONE"],
    ["where", "a <> 1.0 and (b and c is not null)", "(a != 1 AND b) and not c is null"],
    ["tags", "a=1,b=2", " b = 2, a=1"],
  ])("of %s is the same for %s and %s", (setting, a, b) => {
    expect(queryOf({ [setting]: a }).meaning).toEqual(queryOf({ [setting]: b }).meaning);
  });

  test.each<[keyof Definition, unknown, unknown, string]>([
    ["aggregates", "sum(x) as s", "sum(X) as s", "AGGREGATES"],
    ["aggregates", "sum(x) as s", "sum(x) as S", "AGGREGATES"],
    ["groupBy", "a as x, b as y", "a as y, b as x", "GROUP_BY"],
    ["groupBy", "none", "['none']", "GROUP_BY"],
    ["where", "a - (b - c) > 0", "a - b - c > 0", "WHERE"],
    ["where", "a.b", "['a.b']", "WHERE"],
    ["timeField", "timestamp", "timestamp()", "TIME_FIELD"],
    ["measurement", "a", "b", "MEASUREMENT"],
    ["tags", "a=1", undefined, "TAGS"],
    ["windowSizeMs", 1, 2, "WINDOW_SIZE"],
    ["windowSlideMs", 1, 2, "WINDOW_SLIDE"],
    ["windowTimestamp", "start", "end", "WINDOW_TIMESTAMP"],
  ])("of %s differs for %s and %s", (setting, a, b, name) => {
    const [one, other] = [queryOf({ [setting]: a }).meaning, queryOf({ [setting]: b }).meaning];
    expect(Object.keys(one).filter((key) => one[key] !== other[key])).toEqual([name]);
  });
});

describe("points", () => {
  test("have sorted, escaped tags and typed fields", () => {
    const aggregates = "sum(v) as ['s v'], count() as n, max(w)";
    const query = queryOf({ measurement: "a b,c", groupBy: "z, k as 'k=', gone", tags: "m=x y", aggregates });
    const [point] = query.points({ table: tableOf(query, [{ z: "é\n", k: "a,b\\", v: 1e21 }]), stampMs: 60_000 });
    expect(point!.series).toBe("a\\ b\\,c,k\\==a\\,b%5C,m=x\\ y,z=é%0A");
    expect(point!.line).toBe(`${point!.series} s\\ v=1e+21,n=1i 60000`);
    expect(point!.fields).toEqual({ "s v": 1e21, n: 1 });
    expect(point!.tags).toEqual({ z: "é%0A", "k=": "a,b%5C", m: "x y" });
  });

  test("are one group exactly where their tags come out the same", () => {
    const query = queryOf({ groupBy: "k" });
    const keys = [7, "7", "07", -0, "0", 2 ** 31, "2147483648", 1.5, true, "true", "", null, undefined, "\n", "%0A"];
    const events = [...keys, 9007199254740993n, "9007199254740993", 9007199254740992n].map((k) => ({ k }));
    expect(linesOf(query, tableOf(query, events))).toEqual([
      "m count=3i 0",
      "m,k=%0A count=2i 0",
      "m,k=0 count=2i 0",
      "m,k=07 count=1i 0",
      "m,k=1.5 count=1i 0",
      "m,k=2147483648 count=2i 0",
      "m,k=7 count=2i 0",
      "m,k=9007199254740992 count=1i 0",
      "m,k=9007199254740993 count=2i 0",
      "m,k=true count=2i 0",
    ]);
  });

  test("keep the values of two tags apart", () => {
    const events = [{ a: "xy" }, { b: "xy" }, { a: "x", b: "y" }, { a: "x\0y" }, { a: "x,b=y" }];
    expect(tableOf(queryOf({ groupBy: "a, b" }), events).size).toBe(5);
  });

  test("have no line where no field has a value", () => {
    const query = queryOf({ aggregates: "sum(v)" });
    expect(linesOf(query, tableOf(query, [{}]))).toEqual([undefined]);
  });
});

describe("an event is checked whole", () => {
  const query = queryOf({ groupBy: "k", aggregates: "sum(v) filter (where ok) as s, count_distinct(u) as n" });
  const reasonFor = (event: object) => {
    const outcome = query.measure(rowOf(query, { ok: true, ...event }), 0);
    return outcome instanceof Rejection ? outcome.reason : "taken";
  };

  test.each([{ k: {} }, { k: [] }, { v: "12abc" }, { v: [1] }, { v: NaN }, { v: Infinity }, { u: {} }, { ok: "x" }])(
    "%o has the wrong type",
    (event) => expect(reasonFor(event)).toBe("type"),
  );

  test("a filter guards its input", () => expect(reasonFor({ ok: false, v: "x" })).toBe("taken"));

  test("a series is measured in bytes, as it is escaped", () => {
    const room = 65_535 - "m,k=".length - 4 - "s".length;
    const fitting = ["x".repeat(room), " ".repeat(room / 2), "é".repeat(room / 2)];
    expect(fitting.map((k) => reasonFor({ k: `${k}x` }))).toEqual(["limit", "limit", "limit"]);
    expect(reasonFor({ k: "x".repeat(200_000) })).toBe("limit");
    expect(fitting.map((k) => reasonFor({ k }))).toEqual(["taken", "taken", "taken"]);
  });

  test("a distinct value has a limit", () => {
    expect([65_536, 65_535].map((length) => reasonFor({ u: "x".repeat(length) }))).toEqual(["limit", "taken"]);
  });
});
