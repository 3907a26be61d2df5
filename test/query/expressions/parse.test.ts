import fc from "fast-check";
import { expect, test } from "vitest";
import { format, formatPath } from "../../../src/query/expressions/format.js";
import { parseExpression, parsePath } from "../../../src/query/expressions/parse.js";
import { faultsOf, queryOf, rowOf } from "../harness.js";
import { ExpressionError } from "../../../src/query/expressions/syntax.js";

test("an error shows its column", () => {
  expect(() => parseExpression("a > and b")).toThrow(
    `column 5: expected a value (a member of this name is ['and']), but found "and"\n  a > and b\n      ^`,
  );
});

test.each([
  ['a = "x"', 5, "write text as 'text', and an unusual name as ['a name']"],
  ["a = 'it''s", 5, "no closing quote"],
  ["a == 1", 3, 'write "="'],
  ["a && b", 3, 'write "and"'],
  ["a = null", 5, '"is null"'],
  ["(a", 3, 'expected ")", but found the end'],
  ["a b", 3, "expected an operator or the end"],
  ["a[-1]", 3, "an index such as [0]"],
  ["a not 1", 7, '"in" or "like"'],
  ["a like b", 8, "a quoted pattern"],
  ["1e999", 1, "too large"],
  ["1 + summ(x)", 5, "did you mean sum()?"],
  ["average(x)", 1, "did you mean mean()?"],
  ["constructor(x)", 1, "there are count, sum"],
  ["p101(x)", 1, "from p0 to p100"],
  ["percentile(x)", 13, "as in percentile(x, 95)"],
  ["percentile(x, 101)", 15, "from 0 to 100"],
  ["lower(a, b)", 1, "takes one argument"],
  ["header(a)", 1, "a quoted name"],
  ["", 1, "expected a value"],
  ["a = 1 || b = 2", 5, 'write "or"'],
  ["(a = 1) || b", 2, 'write "or"'],
  ["max(cpu%)", 8, "['a name']"],
  ["a between 1 or 2", 13, 'expected "and"'],
  ["a ~ b", 5, "a quoted pattern"],
  ["a ~ '(x'", 5, "missing closing )"],
  ["a ~ 'x(?=y)'", 5, "no look-around"],
  ["a ~ '(abcdefghijkl){1000}'", 5, "more than 10000 steps"],
  ["regexp_extract(a, b)", 1, "a quoted pattern"],
  ["regexp_extract(a, '(x)', 2)", 1, "to 1, the number of"],
  ["regexp_extract(a, '(x)', b)", 1, "must be a constant"],
  ["substring(a)", 1, "takes two or three arguments, as in substring(x, from[, count])"],
  ["substring(a, 1, -1)", 1, "is negative"],
  ["split_part(a, '/', 0)", 1, "no part 0"],
  ["round(a, 1.5)", 1, "argument 2 of round(x[, n]) must be a whole number"],
  ["cast(a, 'integer')", 7, "as in cast(x as integer)"],
  ["cast(a as timestamp)", 11, "write epoch_ms(x)"],
  ["strptime(a, 'yyyy-MM-dd')", 1, 'write it as "%Y-%m-%d"'],
  ["strptime(a, '%s')", 1, "write epoch_ms(x)"],
  ["substr(a, 1)", 1, "did you mean substring()?"],
  ["regex_extract(a, 'x')", 1, "did you mean regexp_extract()?"],
  ["log(a)", 1, "ln(x) / ln(10)"],
  ["a ^ 2", 3, "power(x, y)"],
  ["a not ilike 'x'", 7, "lower(x) like"],
  ["a rlike 'x'", 3, "matched with ~"],
  ["a is not true", 10, "x = true"],
  ["a is distinct from b", 6, "a != b"],
  ["case a when 1 then 2 end", 6, "case when k = 'a'"],
  ["a - interval '1 hour'", 14, "epoch_ms(x) - 3600000"],
  ["a > date '2026-03-10'", 10, "write TIMESTAMP"],
  ["a.0", 2, "items[0]"],
  ["concat(a, b)", 1, "joined with ||"],
])("%s is refused", (text, column, advice) => {
  const error = expect.objectContaining({ name: "ExpressionError", column, message: expect.stringContaining(advice) });
  expect(() => parseExpression(text)).toThrow(error);
});

test.each(["(", "not ", "-", "lower(", "a+", "case when "])("thousands of %j meet the limit on depth", (unit) => {
  expect(() => parseExpression(`${unit.repeat(1500)}a`)).toThrow("limit of 100 levels");
});

test.each([
  ["lower(a)", "string"],
  ["cast(a as boolean)", "boolean"],
])("the type of %s is found through 90 choices", (inner, type) => {
  const aggregates = `last(${"coalesce(".repeat(90)}${inner}${")".repeat(90)}) as x`;
  expect(queryOf({ aggregates }).fields).toEqual([{ name: "x", type }]);
});

test("a long list is no deep one, and the length has a limit", () => {
  expect(faultsOf({ where: Array.from({ length: 1000 }, (_, at) => `a = ${at}`).join(" or ") })).toEqual([]);
  expect(() => parseExpression("a".repeat(16_385))).toThrow("limit of 16384 characters");
});

test("any path is written so that it reads back", () => {
  const name = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("a", "NOT", "null", "end", "it's", "p9", "1"));
  const paths = fc.array(fc.oneof(name, fc.nat(999)), { minLength: 1 });
  const readsBack = fc.property(paths, (path) => void expect(parsePath(formatPath(path))).toEqual(path));
  fc.assert(readsBack, { seed: 2, numRuns: 1000 });
  expect(formatPath(["items", 0, "a b", "c"])).toBe("items[0]['a b'].c");
  expect(() => parsePath("a + 1")).toThrow(ExpressionError);
});

test("any text gives a query that runs, or a ConfigError", () => {
  const words = "a b . , ( ) [ ] 0 1.5 'x' ' \" + - * / = < and or not in like is null case when then else end as";
  const token = fc.constantFrom(...`${words} sum( count( p99.9( lower( key() distinct filter where escape`.split(" "));
  const soup = fc.array(token, { maxLength: 8 }).map((tokens) => tokens.join(" "));
  const settings = fc.constantFrom("timeField", "groupBy", "aggregates", "where", "tags", "measurement");
  let accepted = 0;
  const neverCrashes = fc.property(settings, fc.oneof(soup, fc.string({ unit: "binary" })), (setting, text) => {
    if (faultsOf({ [setting]: text }).length > 0) return;
    const query = queryOf({ [setting]: text });
    const row = rowOf(query, { a: "x", b: [1] });
    query.time(row);
    query.keeps(row);
    query.measure(row, 0);
    accepted++;
  });
  fc.assert(neverCrashes, { seed: 3, numRuns: 4000 });
  expect(accepted).toBeGreaterThan(100);
});

const leaves = "a|end|['x y'].z[0]|0|-1|2.5|1e21|1e18|-9007199254740993|'it''s'|TRUE|key()|header('h')|count(*)";
const operators = ["+", "-", "*", "/", "%", "=", "<>", "<=", "AND", "or"];
const { expression } = fc.letrec<{ expression: string }>((tie) => {
  const inner = tie("expression").map((text) => `(${text})`);
  const shapes: ((a: string, b: string) => string)[] = [
    ...operators.map((operator) => (a: string, b: string) => `${a} ${operator} ${b}`),
    (a) => `not ${a}`,
    (a) => `-${a}`,
    (a) => `${a} is not null`,
    (a) => `${a} not like 'x!%' escape '!'`,
    (a, b) => `${a} in (${b}, null)`,
    (a, b) => `coalesce(${a}, ${b})`,
    (a, b) => `${a} not between ${b} and timestamp '2026-03-10'`,
    (a, b) => `lower(${a}) || -${b}`,
    (a) => `${a} !~* 'it''s'`,
    (a) => `try_cast(${a} as double precision)`,
    (a) => `json(${a})['a b'][0].c`,
    (a, b) => `substring(${a} from abs(${b}) for 2)`,
    (a, b) => `case when ${a} then ${b} end`,
    (a, b) => `p99.9(${a}) filter (where ${b})`,
  ];
  const compound = fc.tuple(fc.constantFrom(...shapes), inner, inner).map(([shape, a, b]) => shape(a, b));
  return { expression: fc.oneof({ maxDepth: 4 }, fc.constantFrom(...leaves.split("|")), compound, compound) };
});

test("an expression's one spelling gives the same tree", () => {
  const shape = (text: string) =>
    JSON.stringify(parseExpression(text), (key, value) => {
      if (key === "at") return undefined;
      return typeof value === "bigint" ? `${value}n` : value;
    });
  const roundTrips = fc.property(expression, (text) => {
    expect(shape(format(parseExpression(text)))).toBe(shape(text));
  });
  fc.assert(roundTrips, { seed: 4, numRuns: 1500 });
});
