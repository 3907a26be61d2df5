import fc from "fast-check";
import { expect, it } from "vitest";
import { type Definition, nameOf } from "../../../src/query/plan/definition.js";
import { draftPlan } from "../../../src/query/plan/plan.js";
import { compileQuery } from "../../../src/query/query.js";
import { describeFaults } from "../../../src/query/sql/faults.js";
import { formatSql } from "../../../src/query/sql/print.js";
import { readSql } from "../../../src/query/sql/read.js";
import { definitionWith } from "../harness.js";

const COMMON = { timeField: "ts", tags: undefined, windowTimestamp: "start" } as const;

function gist(definition: Definition) {
  const { meaning, fields, tagNames } = compileQuery(definition);
  return {
    name: nameOf(definition),
    destination: definition.destination,
    from: definition.from,
    meaning,
    fields,
    tagNames,
  };
}

function expectToComeBack(definitions: readonly Definition[]) {
  const { queries, faults } = readSql(definitions.map((it) => formatSql(it)).join("\n"), COMMON);
  expect(faults).toEqual([]);
  expect(queries.map(({ definition }) => gist(definition))).toEqual(definitions.map(gist));
}

/** Says whether the text was accepted. What is accepted must compile, and come back from its printed form. */
function expectParsedOrRefused(text: string): boolean {
  const { queries, faults } = readSql(text, COMMON);
  if (faults.length === 0) expectToComeBack(queries.map(({ definition }) => definition));
  for (const message of describeFaults(text, faults).slice(0, 100)) {
    expect(message).toMatch(/^line \d+, column \d+: .+\n {2}.*\n +\^$/s);
  }
  return faults.length === 0;
}

const VALID = [
  `SELECT count_distinct(u) AS "a b", sum("x"."y z"[0]) filter (where k like 'a%') AS s INTO rp.v_{window} FROM play-back.v1
   WHERE a - -1 >= 5e2 and not b in ('x', 'it''s') -- why
   GROUP BY time([1m, 1h]), geo.country AS c, key().id HAVING s > 1 or c = 'nl' and p99.9(v) > 2;`,
  `select k, max(case when "from" is null then 1 else "end" end) as m into "a.b" from /^p/i /* c */
   group by hop(1m, 1h), k fill(none); select count() into n group by time(5s), "none"`,
];
const PIECES = [
  ...new Set(VALID.join(" ").split(/(\W)/)),
  "--",
  "/*",
  "*/",
  "\r",
  "\0",
  "\ud800",
  "😀",
  "\\",
  "{",
  "::",
];
const piece = fc.constantFrom(...PIECES);

it("parses or refuses any text", () => {
  const text = fc.oneof(
    fc.string({ unit: "binary" }),
    fc.array(piece, { maxLength: 30 }).map((pieces) => `SELECT ${pieces.join(" ")}`),
  );
  fc.assert(
    fc.property(text, (each) => void expectParsedOrRefused(each)),
    { seed: 15, numRuns: 1000 },
  );
});

it("parses or refuses sound SQL with a few changes", () => {
  const edit = fc.tuple(fc.nat(), fc.nat(2), fc.oneof(piece, fc.constant("")));
  let accepted = 0;
  fc.assert(
    fc.property(fc.constantFrom(...VALID), fc.array(edit, { minLength: 1, maxLength: 3 }), (valid, edits) => {
      const pieces = valid.split(/(\W)/);
      for (const [at, count, other] of edits) pieces.splice(at % pieces.length, count, other);
      if (expectParsedOrRefused(pieces.join(""))) accepted++;
    }),
    { seed: 15, numRuns: 1000 },
  );
  expect(accepted).toBeGreaterThan(50);
});

const HEAD = "SELECT count() INTO m GROUP BY time(1m)";

it.each([
  ["", "("],
  ["", "x;"],
  ["", "'"],
  ["", '"a'],
  ["", "/* "],
  ["", "SELECT count() INTO m "],
  ["SELECT ", "not "],
  ["SELECT ", "9"],
  ["SELECT sum(key()", ".a"],
  ["SELECT count() INTO ", "{a"],
  ["SELECT count() INTO m FROM /", "(a"],
  ["SELECT count() INTO m GROUP BY time(", "1 "],
  [HEAD, ",k"],
  [`${HEAD} HAVING a`, " or a"],
])("refuses %j and a long run of %j", (head, repeated) => {
  expect(expectParsedOrRefused(head + repeated.repeat(300_000 / repeated.length))).toBe(false);
});

it("prints any job so that it parses to the same plan", () => {
  const odd = ["from", "GROUP", "none", "not", "end", "a.b", 'a"b', "it's", "a--b", "/*", ";", "{window}", "1m", "a b"];
  const name = fc.oneof(fc.constantFrom(...odd), fc.string({ unit: "grapheme", minLength: 1, maxLength: 5 }));
  const text = fc.oneof(name, fc.constant("a\n-- b")).map((it) => `'${it.replaceAll("'", "''")}'`);
  const path = fc.oneof(
    text.map((it) => `[${it}]`),
    fc.constantFrom(
      "into",
      "Where.from",
      "select[0]",
      "having",
      "order",
      "time",
      "fill",
      "key().group",
      "measurement()",
    ),
  );
  const { value } = fc.letrec<{ value: string }>((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(path, text, fc.constantFrom("1", "-2.5", "1e30")),
      fc
        .tuple(tie("value"), fc.constantFrom("-", "--", "/", "*", " = a and b = ", "<>"), tie("value"))
        .map((parts) => `(${parts.join("")})`),
      tie("value").map((it) => `lower(${it})`),
    ),
  }));
  const items = (item: fc.Arbitrary<string>, minLength: number) =>
    fc
      .array(fc.tuple(item, text), { minLength, maxLength: 3 })
      .map((all) => all.map(([it, as]) => `${it} as [${as}]`).join());
  const definition = fc
    .record({
      aggregates: items(
        value.map((it) => `median(-${it})`),
        1,
      ),
      groupBy: fc.oneof(
        path,
        items(value, 0).map((it) => it || "none"),
      ),
      where: fc.option(value, { nil: undefined }),
      having: fc.option(
        value.map((it) => `sum(${it}) > 1`),
        { nil: undefined },
      ),
      measurement: name,
      destination: fc.option(
        name.filter((it) => !/\\|\p{Cc}/u.test(it)),
        { nil: undefined },
      ),
      from: fc.constantFrom(undefined, "a", "where", "--", "a--", "1.2", "-", "/a\\/;'/i"),
      windowSizeMs: fc.integer({ min: 60_000, max: 90_000_000 }),
    })
    .map(definitionWith)
    .filter((it) => draftPlan(it).faults.length === 0);
  fc.assert(
    fc.property(definition, (it) => expectToComeBack([it])),
    { seed: 15, numRuns: 400 },
  );
});
