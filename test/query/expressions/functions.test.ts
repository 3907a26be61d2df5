import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Rejection } from "../../../src/base/event.js";
import type { Definition, InputDefinition } from "../../../src/query/plan/definition.js";
import { FUNCTIONS } from "../../../src/query/functions/table.js";
import { faultsOf, linesOf, queryOf, rowOf, tableOf } from "../harness.js";

const NOON = Date.UTC(2026, 2, 10, 12);
const EVENT = {
  n: 7,
  big: 9007199254740993n,
  nan: NaN,
  empty: "",
  geo: { country: "NL" },
  path: "plant/oslo/pump-07/flow",
  smile: "a😀b😀",
  iso: "2026-03-10T13:00:00.0009+01:00",
  seconds: NOON / 1000,
  body: '{"m":{"v":[4,9007199254740993]},"x":NaN}',
  debezium: { scale: 1, value: "Dw==" },
  long: "x".repeat(600_000),
};

function inputWith(input: Partial<InputDefinition>) {
  return { inputEncoding: "utf-8", timeUnit: "auto", timeFormat: "auto", timeZone: "UTC", ...input } as InputDefinition;
}

/** TIME_FIELD gives any expression's value as it is. The `case` keeps a constant from being refused. */
function evaluator(text: string, input: Partial<InputDefinition> = {}) {
  const query = queryOf({ timeField: `case when n = 7 then ${text} end`, input: inputWith(input) });
  return (event: object = {}) => query.time(rowOf(query, { ...EVENT, ...event }));
}

function lines(definition: Partial<Definition>, events: object[]) {
  const query = queryOf(definition);
  return linesOf(query, tableOf(query, events));
}

test.each<[string, unknown]>([
  ["'a' || n + 1 || true || big", "a8true9007199254740993"],
  ["'a' || missing", null],
  ["'a' || 'b' = 'ab'", true],
  ["length(smile)", 4],
  ["length(empty)", 0],
  ["length(12.5)", 4],
  ["substring(smile, 2, 2)", "😀b"],
  ["substring(smile, 3)", "b😀"],
  ["substring('hello', 0, 3)", "he"],
  ["substring('hello', -5, 3)", ""],
  ["substring('hello', 9)", ""],
  ["substring('hello' from 2 for 3)", "ell"],
  ["substring('hello', 1, missing)", null],
  ["split_part(path, '/', 2)", "oslo"],
  ["split_part(path, '/', 5)", ""],
  ["split_part(path, '/', -1)", "flow"],
  ["split_part(path, '/', -4)", "plant"],
  ["split_part(path, '/', -5)", ""],
  ["split_part('a:::b', '::', -1)", ":b"],
  ["split_part('ab', '', 1)", "ab"],
  ["replace('a.b.c', '.', '$&$')", "a$&$b$&$c"],
  ["replace('ab', '', 'x')", "ab"],
  ["length(replace(long || 'y', 'x', ''))", 1],
  ["trim('  a b\t ')", "a b\t"],
  ["trim(smile, '😀a')", "b"],
  ["trim('😁a😁', '😀')", "😁a😁"],
  ["starts_with(path, 'plant/')", true],
  ["starts_with(path, 'oslo')", false],
  ["regexp_extract(path, 'pump-(\\d+)', 1)", "07"],
  ["regexp_extract(path, 'pump-\\d+')", "pump-07"],
  ["regexp_extract(path, 'valve-(\\d+)', 1)", ""],
  ["regexp_extract(path, '(x)?oslo', 1)", ""],
  ["regexp_extract(smile, 'a(.)', 1)", "😀"],
  ["regexp_extract(missing, 'a')", null],
  ["path ~ 'oslo'", true],
  ["path ~ '^oslo'", false],
  ["path ~ 'OSLO'", false],
  ["path ~* 'OSLO'", true],
  ["path !~ 'oslo'", false],
  ["missing !~* 'oslo'", null],
  // With backtracking this would never end.
  ["substring(long, 1, 5000) || '!' ~ '^(x+x+)+$'", false],
  ["-7 % 4", -3],
  ["-8 % 4", 0],
  ["7.5 % 2", 1.5],
  ["1 + n % 4 * 2", 7],
  ["big % 10", 3],
  ["n % 0", null],
  ["n between 7 and 7 and true", true],
  ["n not between 1 and 6", true],
  ["n between 8 and missing", false],
  ["n between missing and 8", null],
  ["n between missing and 6", false],
  ["iso between '2026-03-10 11:00' and '2026-03-10 12:30'", true],
  ["abs(-big)", 9007199254740993n],
  ["abs('-2.5')", 2.5],
  ["ceil(-0.5)", 0],
  ["ceil(1.01)", 2],
  ["round(2.5)", 3],
  ["round(-2.5)", -3],
  ["round(-0.2)", 0],
  ["round(1.005, 2)", 1.01],
  ["round(0.05, 1)", 0.1],
  ["round(1250, -2)", 1300],
  ["round(49, -3)", 0],
  ["round(1.5, 400)", 1.5],
  ["round(big, -1)", 9007199254740990],
  ["round(big + 2, -1)", 9007199254741000n],
  ["round(big, 2)", 9007199254740993n],
  ["sqrt(16) + ln(1) + power(2, -1)", 4.5],
  ["number(sqrt(-1))", null],
  ["number(round(nan, -1))", null],
  ["least(n, missing, 3, empty, 5)", 3],
  ["greatest('9.5', 10, big)", 9007199254740993n],
  ["greatest('a', 'c', 'b')", "c"],
  ["least(iso, '2026-03-10T12:30:00Z')", EVENT.iso],
  ["least(missing)", null],
  ["nullif(n, '7')", null],
  ["nullif(n, missing)", 7],
  ["cast(-2.9 as integer)", -2],
  ["cast(-0.9 as int)", 0],
  ["cast(' 9007199254740993' as bigint)", 9007199254740993n],
  ["cast(-9223372036854775808 as integer)", -(2n ** 63n)],
  ["cast(1e18 as integer) + 1", 1000000000000000001n],
  ["cast(empty as integer)", null],
  ["cast(big as float)", 9007199254740992],
  ["cast(n as TEXT)", "7"],
  ["cast(' Off' as boolean)", false],
  ["cast(n as boolean)", true],
  ["try_cast(path as float)", null],
  ["try_cast(geo as text)", null],
  ["try_cast(nan as integer)", null],
  ["try_cast(9223372036854775808 as integer)", null],
  ["epoch_ms(iso)", NOON],
  ["epoch_ms(seconds)", NOON],
  ["epoch_ms(missing)", null],
  ["strptime('10/03/2026 12', '%d/%m/%Y %H')", NOON],
  ["strptime(20260310, '%Y%m%d')", NOON - 12 * 3_600_000],
  ["strptime(empty, '%F')", null],
  ["timestamp '2026-03-10 12:00'", NOON],
  ["seconds = timestamp '2026-03-10 12:00'", true],
  ["iso > timestamp '2026-03-10 12:00'", true],
  ["seconds in (timestamp '2026-03-09', timestamp '2026-03-10 12:00')", true],
  ["seconds between timestamp '2026-03-10' and '2026-03-11'", true],
  ["hour(iso) || ' ' || day_of_week(iso)", "12 2"],
  ["hour('1969-12-28T23:59:59Z') || ' ' || day_of_week('1969-12-28T23:59:59Z')", "23 7"],
  ["json(body).m.v[0]", 4],
  ["json(body).m.v[1]", 9007199254740993n],
  ["json(body).constructor", null],
  ["json(geo).country", "NL"],
  ["json(empty).a", null],
  ["connect_decimal('BOI=', 2)", 12.5],
  ["connect_decimal('/tQ=', 2)", -3],
  ["connect_decimal('IAAAAAAAAQ==', 0)", 9007199254740993n],
  ["connect_decimal(debezium)", 1.5],
  ["connect_decimal(12.5, 2)", 12.5],
])("%s gives %s", (text, value) => {
  expect(evaluator(text)()).toBe(value);
});

test.each([
  ["geo || 'a'", "type", "geo is an object"],
  ["long || long", "limit", "longer than the limit of 1048576"],
  ["replace(long, 'x', long)", "limit", "longer than the limit of 1048576"],
  ["substring(path, 1, -n)", "type", "is negative"],
  ["substring(path, n / 2)", "type", "3.5, where a whole number is needed"],
  ["split_part(path, '/', n - 7)", "type", "no part 0"],
  ["sqrt(-n)", "type", "sqrt(-n) is NaN"],
  ["ln(0) < 1", "type", "-Infinity"],
  ["least(path, 1)", "type", "a number is needed"],
  ["cast(path as integer)", "type", "try_cast"],
  ["cast(1e19 as integer)", "type", "fits a 64-bit integer"],
  ["cast(path as boolean)", "type", "true or false"],
  ["epoch_ms(path)", "type", "no known spelling"],
  ["path < timestamp '2026-03-10'", "type", "no known spelling"],
  ["strptime(path, '%F')", "type", 'does not fit "%F"'],
  ["json(path).a", "type", "is not JSON"],
  ["json(body).x", "type", "is NaN"],
  ["connect_decimal('BOI=')", "type", "give the scale"],
  ["connect_decimal('12.50', 2)", "type", "no decimal in base64"],
  ["connect_decimal(geo)", "type", "an object with such a value"],
])("%s rejects the event", (text, reason, message) => {
  expect(evaluator(text)()).toMatchObject({ reason, message: expect.stringContaining(message) });
});

test("no function throws or gives what is no value, whatever the event holds", () => {
  const value = fc.oneof(
    fc.jsonValue({ maxDepth: 1 }),
    fc.double(),
    fc.integer({ min: -400, max: 400 }),
    fc.constantFrom(2n ** 63n, -(10n ** 400n), Number.MAX_SAFE_INTEGER, -Number.MAX_SAFE_INTEGER, "", "BOI=", "\ud83d"),
  );
  const plain = Object.entries(FUNCTIONS).filter(([, { takes }]) => takes.length > 0 && !takes.includes("constant"));
  const calls = [
    ...plain.map(
      ([name, { takes, repeats }]) => `${name}(${["a", "b", "c"].slice(0, repeats ? 3 : takes.length).join()})`,
    ),
    ...["integer", "float", "text", "boolean"].map((type) => `cast(a as ${type})`),
    ...["a % b", "a || b", "a between b and c", "a ~ '\\pL.'", "regexp_extract(a, '(.)$', 1)", "strptime(a, '%F')"],
  ];
  const evaluators = calls.flatMap((call) => [evaluator(call), evaluator(`number(${call})`)]);
  const holds = fc.property(value, value, value, (a, b, c) =>
    evaluators.every((evaluate) => {
      const result = evaluate({ a, b, c });
      return result !== undefined && !Number.isNaN(result);
    }),
  );
  fc.assert(holds, { seed: 1, numRuns: 1000 });
});

test("round agrees with Intl's rounding of the digits", () => {
  const round = evaluator("round(a, b)");
  const formats = [0, 1, 2, 3, 4].map((digits) => new Intl.NumberFormat("en", { maximumFractionDigits: digits }));
  const agrees = fc.property(fc.integer(), fc.nat(6), fc.nat(4), (digits, places, b) => {
    const a = Number(`${digits}e-${places}`);
    expect(round({ a, b })).toBe(Number(formats[b]!.format(a).replaceAll(",", "")) + 0);
  });
  fc.assert(agrees, { seed: 1, numRuns: 3000 });
});

describe("times", () => {
  test("TIME_UNIT and TIME_FORMAT describe the events, and not what a function gives", () => {
    const input = { timeUnit: "s", timeFormat: "%d/%m/%Y %H", timeZone: "Europe/Paris" } as const;
    const texts = [
      "epoch_ms('10/03/2026 13')",
      "epoch_ms(iso)",
      "epoch_ms(epoch_ms(seconds))",
      "epoch_ms(coalesce(strptime('2026-03-10 12', '%F %H') + 3600000, timestamp()))",
      "timestamp '2026-03-10 13:00'",
    ];
    expect(texts.map((text) => evaluator(text, input)())).toEqual(texts.map(() => NOON));
    const times = ["strptime(a, '%F')", "epoch_ms(a) - 5", "epoch_ms(a) - epoch_ms(b)", "coalesce(epoch_ms(a), b)"];
    expect(times.map((timeField) => queryOf({ timeField }).timeIsInMs)).toEqual([true, true, false, false]);
  });

  test("HAVING compares a field that is a time, in any TIME_UNIT", () => {
    const definition = { groupBy: "k", aggregates: "max(epoch_ms(ts)) as latest", input: inputWith({ timeUnit: "s" }) };
    const events = [1, 2].map((k) => ({ k, ts: NOON / 1000 + k }));
    for (const subject of ["latest", "min(epoch_ms(ts))"]) {
      const having = `${subject} > timestamp '2026-03-10 12:00:01' and k ~ '\\d'`;
      expect(lines({ ...definition, having }, events)).toEqual([`m,k=2 latest=${NOON + 2000} 0`]);
    }
  });

  test("an event with no time does not pass for one that hour() has filtered", () => {
    const query = queryOf({ where: "hour() = 12" });
    const keeps = (ts: unknown) => query.keeps(rowOf(query, { ts }));
    const rejection = expect.any(Rejection);
    expect([NOON, NOON - 1, null, "noon"].map(keeps)).toEqual([true, false, rejection, rejection]);
  });
});

test("casts make integer fields, which keep every digit and leave out what overflows", () => {
  const aggregates =
    "sum(cast(v as integer)), mean(cast(v as integer)), cast(max(w) as integer), cast(count() as float), " +
    "min(coalesce(try_cast(w as integer), 0)) as low, sum(cast(huge as integer))";
  const events = [
    { v: 2.9, w: -1.5, huge: 2n ** 62n },
    { v: 9007199254740993n, huge: 2n ** 62n },
  ];
  expect(lines({ aggregates }, events)).toEqual([
    "m v_sum=9007199254740995i,v_mean=4503599627370498,w_max=-1i,count=2,low=-1i 0",
  ]);
});

test("spread, variance, stddev_pop and percentile are read from the columns of other aggregates", () => {
  const aggregates =
    "spread(v), variance(v), stddev_pop(v), percentile(v, 50), spread(v) filter (where v < 5) * 2 as low";
  const of = (...values: unknown[]) =>
    lines(
      { aggregates },
      values.map((v) => ({ v })),
    );
  expect(of(1, 7)).toEqual(["m v_spread=6,v_variance=18,v_stddev_pop=3,v_p50=1,low=0 0"]);
  expect(of(8)).toEqual(["m v_spread=0,v_stddev_pop=0,v_p50=8 0"]);
  expect(of(2n ** 60n, 2n ** 60n + 1n)[0]).toContain("v_spread=1,v_variance=0.5,v_stddev_pop=0.5");
  expect(queryOf({ aggregates: "spread(v), min(v), max(v), stddev(v), variance(v)" }).columns).toHaveLength(3);
});

test("functions of numbers work on the aggregates", () => {
  const aggregates = "round(mean(v), 1) as a, greatest(sum(v), 0) as b, sqrt(sum(v)) as c, sum(v) % 3 as d";
  expect(lines({ aggregates }, [{ v: -1 }, { v: -1 }, { v: -2 }])).toEqual(["m a=-1.3,b=0,d=-1 0"]);
});

test.each<[Partial<Definition>, string]>([
  [{ aggregates: "max(split_part(a, '/', 1)) + 1 as s" }, "cast(… as float)"],
  [{ aggregates: "arg_max(a) as s" }, "as in arg_max(host, load)"],
  [{ aggregates: "arg_max(a, max(b)) as s" }, "cannot hold another"],
  [{ aggregates: "(count() || 1) * 2 as s" }, "this is text, where a number is needed"],
  [{ aggregates: "count() + hour() as s" }, "belongs to one event"],
  [{ timeField: "ts + hour()" }, "needs an argument"],
  [{ timeField: "timestamp '2026-03-10'" }, "the same for every event"],
  [{ where: "ts > timestamp 'soon'" }, "is no time"],
  [{ where: "ts > timestamp '1773144000'" }, "is no time"],
  [{ where: "ts > timestamp '2026-03-29 02:30'", input: inputWith({ timeZone: "Europe/Paris" }) }, "does not exist"],
])("%j is refused", (definition, advice) => {
  expect(faultsOf(definition)).toMatchObject([{ message: expect.stringContaining(advice) }]);
});
