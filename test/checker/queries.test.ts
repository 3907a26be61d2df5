import { expect, test } from "vitest";
import { parseLines } from "../support/line-protocol.js";
import { checkJob, type Job, type JobLetter, type JobRun, jobsOf, sqlSettingsOf } from "./index.js";

const SHORT: Job = { measurement: "m", sizeMs: 1000, graceMs: 0, query: { tags: [], filter: "none", fields: ["n"] } };
const LONG: Job = { ...SHORT, destination: "week", sizeMs: 4000, query: { ...SHORT.query!, fields: ["total"] } };

const data = (t: number, v: unknown) => JSON.stringify({ t, v });
const values = [data(0, 1), data(2000, 2), data(500, "many"), "oops", data(1500, 4), data(4000, 8)];
const events = values.map((value, offset) => ({ topic: "in", partition: 0, offset, timestampMs: 9000, value }));
const letter = (offset: number, reason: string, ...queries: string[]): JobLetter => ({
  ...{ id: `in:0:${offset}:0`, value: values[offset]!, reason, queries },
});

const outputOf = (lines: string[]) => ({ sentLines: lines, stored: parseLines(lines.join("\n")) });
const outputs = (own: string[], week: string[]) =>
  new Map([
    [undefined, outputOf(own)],
    ["week", outputOf(week)],
  ]);
const ledgerOf = (aggregated: number, late: number, rejected: number, points: number) => ({
  ...{ events: 6, aggregated, late, rejected, filtered: 0, partial: 0, pending: 0 },
  ...{ points, written: points, refused: 0, buffered: 0 },
});

const OF_SHORT = ["m n=1i 0", "m n=1i 2000", "m n=1i 4000"];
const OF_LONG = ["m total=7 0", "m total=8 4000"];
const DECODE = letter(3, "decode", "m", "week.m");
const letters = [letter(2, "late", "m"), letter(2, "type", "week.m"), letter(4, "late", "m")];

/** Worked out by hand. */
const good: JobRun = {
  stages: [{ jobs: [SHORT, LONG] }],
  startsOf: () => [{ events, wholeFromMs: -Infinity }],
  earliestOf: () => ({ events, wholeFromMs: -Infinity }),
  outputs: outputs(OF_SHORT, OF_LONG),
  deadLetters: [...letters, DECODE],
  replayed: [],
  ledger: ledgerOf(3, 1, 2, 5),
  ledgers: new Map([
    ["m", ledgerOf(3, 2, 1, 3)],
    ["week.m", ledgerOf(4, 0, 2, 2)],
  ]),
};

const end = new Map([["m", { closedMs: 2000, wholeFromMs: -Infinity, readUntil: { "in:0": 5 }, waiting: [] }]]);
const unnamed = [letters[0]!, DECODE, letters[2]!].map((it) => ({ ...it, queries: undefined }));

/** The long query came once the short one had read five records. */
const added: JobRun = {
  ...good,
  stages: [{ jobs: [SHORT], end }, { jobs: [SHORT, LONG] }],
  deadLetters: [...unnamed, letters[1]!, letter(3, "decode", "week.m")],
  ledger: ledgerOf(3, 2, 1, 5),
};

/** The short one went at that time. */
const removed: JobRun = {
  ...good,
  stages: [
    { jobs: [SHORT, LONG], end: new Map([...end, ["week.m", { ...end.get("m")!, closedMs: 0 }]]) },
    { jobs: [LONG] },
  ],
  outputs: outputs(OF_SHORT.slice(0, 1), OF_LONG),
  ledger: ledgerOf(3, 1, 2, 3),
  ledgers: new Map([...good.ledgers!].slice(1)),
};

test("right runs pass", () => {
  expect([good, added, removed].map(checkJob)).toEqual([[], [], []]);
});

const withDecode = (...own: JobLetter[]) => ({ ...good, deadLetters: [...letters, ...own] });

test.each<[string, JobRun, RegExp]>([
  ["points in each other's destinations", { ...good, outputs: outputs(OF_LONG, OF_SHORT) }, /^week.m: stored: wrong/],
  ["a point of no query", { ...good, outputs: outputs([...OF_SHORT, "x n=1i 0"], OF_LONG) }, /^no query writes/],
  ["a letter that leaves a query out", withDecode(letter(3, "decode", "m")), /^week.m: .*\(decode\) is missing/],
  ["a letter that names no query of the job", withDecode(DECODE, letter(3, "decode", "x")), /names \["x"\]/],
  ["a letter without names", withDecode(DECODE, unnamed[1]!), /names undefined/],
  ["a letter for a query that took the event", withDecode(DECODE, letter(4, "late", "week.m")), /not justified/],
  ["two letters for one reason", withDecode(letter(3, "decode", "m"), letter(3, "decode", "week.m")), /for each of/],
  [
    "a job's ledger that prefers aggregated",
    { ...good, ledger: ledgerOf(4, 0, 2, 5) },
    /job's ledger: late is 0, not 1/,
  ],
  ["a query's ledger that is the job's", { ...good, ledgers: new Map([["m", good.ledger!]]) }, /^m: ledger: late/],
  ["a job's ledger that a new query has revised", { ...added, ledger: good.ledger }, /job's ledger: rejected is 2/],
  ["a new query's partial window", { ...added, outputs: outputs(OF_SHORT, ["m total=6 0", OF_LONG[1]!]) }, /"total":7/],
  ["a new query that skips a window", { ...added, outputs: outputs(OF_SHORT, OF_LONG.slice(1)) }, /stored: missing/],
  ["a removed query's open window", { ...removed, outputs: good.outputs }, /^m: sent .*no such point/],
  ["a removed query's lost point", { ...removed, outputs: outputs([], OF_LONG) }, /^m: stored: missing/],
])("it finds %s", (_, run, violation) => {
  expect(checkJob(run)).toContainEqual(expect.stringMatching(violation));
});

test("a list of sizes is one statement, and a query for each size", () => {
  const query = { tags: ["c"], filter: "data", fields: ["n"], having: "few" } as const;
  const list = [{ ...LONG, from: "in", sizesMs: [500, 2000], query }];
  expect(sqlSettingsOf(list).QUERIES).toBe(
    "SELECT count() as n INTO week.m_{window} FROM in WHERE kind = 'data' " +
      "GROUP BY time([500ms, 2s]), lower(geo.c) AS c HAVING n < 3",
  );
  expect(jobsOf(list)).toMatchObject([
    { measurement: "m_500ms", sizeMs: 500 },
    { measurement: "m_2s", sizeMs: 2000 },
  ]);
});
