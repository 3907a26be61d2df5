import { describe, expect, test } from "vitest";
import { parseLines } from "../support/line-protocol.js";
import { checkRun, generateEvents, type Job, type Run } from "./index.js";
import { judge } from "./oracle.js";
import type { Query } from "./query.js";

const data = (t: unknown, v: unknown, u = "u1", kind = "data") => JSON.stringify({ t, k: "a", u, v, kind });
const placed = (values: (string | null)[], partition = 0) =>
  values.map((value, offset) => ({ topic: "in", partition, offset, timestampMs: 100_000, value }));
const outputOf = (...lines: string[]) => ({ sentLines: lines, stored: parseLines(lines.join("\n")) });

const FIRST = "checked,k=a n=3i,total=7,least=1,most=4,users=2i 0";
const SECOND = "checked,k=a n=1i,total=8,least=8,most=8,users=1i 10000";
const WRONG = FIRST.replace("total=7", "total=8");

const letters = [
  { id: "in:0:3:0", reason: "late", value: data(9000, 16) },
  { id: "in:0:4:0", reason: "decode", value: "oops" },
  { id: "in:0:5:0", reason: "type", value: data(13_000, "many") },
  { id: "in:0:6:0", reason: "future", value: data(9e9, 1) },
  { id: "in:0:7:0", reason: "time", value: data(undefined, 1) },
];
const ledger = {
  ...{ events: 11, aggregated: 4, filtered: 2, late: 1, rejected: 4, partial: 0, pending: 0 },
  ...{ points: 2, written: 2, refused: 0, buffered: 0 },
};

/** Worked out by hand. */
const good: Run = {
  job: { sizeMs: 10_000, graceMs: 2000 },
  events: [
    ...placed([
      ...[data(1000, 1), data(2000, 2, "u2"), data(12_000, 8)],
      ...letters.map(({ value }) => value),
      ...[data(14_000, 1, "u1", "noise"), null],
    ]),
    ...placed([data(3000, 4)], 1),
  ],
  ...outputOf(FIRST, SECOND),
  deadLetters: letters,
  ledger,
};

test("a right run passes, also with lines that were sent twice", () => {
  expect(checkRun({ ...good, sentLines: [FIRST, SECOND, FIRST] })).toEqual([]);
});

test.each<[string, Partial<Run>, RegExp]>([
  ["a wrong line that was overwritten", { sentLines: [WRONG, FIRST, SECOND] }, /^sent .*"total":8.*"total":7/],
  ["a line sent again in other bytes", { sentLines: [FIRST, SECOND, FIRST.replace("3i", "3")] }, /^one point was sent/],
  ["a stored point that was never sent", { sentLines: [FIRST] }, /stored as it was never sent/],
  ["a line for no window", { sentLines: [FIRST, SECOND, `${SECOND}0`] }, /no such point/],
  ["a missing point", outputOf(FIRST), /^stored: missing/],
  ["a wrong point", { stored: outputOf(WRONG, SECOND).stored }, /^stored: wrong .*total is 8, expected 7/],
  ["a point that is there twice", { stored: outputOf(FIRST, FIRST, SECOND).stored }, /^stored: repeated/],
  ["a window that should be open", { closedMs: 10_000 }, /no such point/],
  ["a missing late letter", { deadLetters: letters.slice(1) }, /in:0:3:0 \(late\) is missing/],
  ["a missing bad letter", { deadLetters: letters.slice(0, -1) }, /in:0:7:0 \(time\) is missing/],
  ["a repeated letter", { deadLetters: [...letters, letters[0]!] }, /is there 2 times/],
  ["a changed letter", { deadLetters: letters.with(1, { ...letters[1]!, value: "oops " }) }, /holds oops , not/],
  ["a wrong reason", { deadLetters: letters.with(1, { ...letters[1]!, reason: "time" }) }, /not justified/],
  ["a letter of no event", { deadLetters: [...letters, { ...letters[0]!, id: "in:9:0:0" }] }, /belongs to no event/],
  [
    "a refusal of a line never sent",
    { deadLetters: [...letters, { id: "p", reason: "sink", value: WRONG }] },
    /no line/,
  ],
  ["events that do not add up", { ledger: { ...ledger, events: 12 } }, /events do not add up/],
  ["points that do not add up", { ledger: { ...ledger, written: 3 } }, /points do not add up/],
  ["a balanced, wrong ledger", { ledger: { ...ledger, aggregated: 5, filtered: 1 } }, /aggregated is 5, not 4/],
])("it catches %s", (_, change, violation) => {
  expect(checkRun({ ...good, ...change })).toContainEqual(expect.stringMatching(violation));
});

test("an event that its own partition did not make late may be late only after an idle time-out", () => {
  const run = {
    ...good,
    ...outputOf("checked,k=a n=2i,total=3,least=1,most=2,users=2i 0", SECOND),
    deadLetters: [...letters, { id: "in:1:0:0", reason: "late", value: data(3000, 4) }],
    ledger: { ...ledger, aggregated: 3, late: 2 },
  };
  expect(checkRun({ ...run, idleMayClose: true })).toEqual([]);
  expect(checkRun(run)).toContainEqual(expect.stringMatching(/in:1:0:0 \(late\) is not justified/));
  expect(checkRun({ ...run, idleMayClose: ({ partition }) => partition === 0 })).not.toEqual([]);
  expect(checkRun({ ...run, idleMayClose: true, ...outputOf(FIRST, SECOND) })).not.toEqual([]);
});

test("a refused point need not be stored, and no other may be a dead letter", () => {
  const deadLetters = [...letters, { id: "point:1", reason: "sink", value: SECOND }];
  const { stored } = outputOf(FIRST);
  const run = { ...good, stored, deadLetters, ledger: { ...ledger, written: 1, refused: 1 } };
  expect(checkRun({ ...run, refuses: (line) => line === SECOND })).toEqual([]);
  expect(checkRun(run)).toEqual([expect.stringContaining("a point that InfluxDB would take")]);
});

test("a replayed event must be in what is stored", () => {
  const run = { ...good, replayed: [good.events[3]!], ledger: { ...ledger, aggregated: 5, late: 0 } };
  const repaired = "checked,k=a n=4i,total=23,least=1,most=16,users=2i 0";
  expect(checkRun({ ...run, ...outputOf(repaired, SECOND), sentLines: [FIRST, SECOND, repaired] })).toEqual([]);
  expect(checkRun(run)).toContainEqual(expect.stringMatching(/n is 3, expected 4/));
});

describe("sliding windows", () => {
  const run = {
    job: { sizeMs: 10_000, slideMs: 5000, graceMs: 0 },
    events: placed([data(6000, 1), data(7000, 2)]),
    deadLetters: [],
    ledger: undefined,
  };
  const both = "checked,k=a n=2i,total=3,least=1,most=2,users=1i";
  const only = (v: number) => `checked,k=a n=1i,total=${v},least=${v},most=${v},users=1i`;

  test("each holds all its events", () => {
    expect(checkRun({ ...run, ...outputOf(`${both} 0`, `${both} 5000`) })).toEqual([]);
    expect(checkRun({ ...run, ...outputOf(`${only(1)} 0`, `${both} 5000`) })).not.toEqual([]);
  });

  test("an event that an idle time-out kept out of an earlier one has a letter that says so", () => {
    const cut = { ...run, idleMayClose: true, ...outputOf(`${only(1)} 0`, `${both} 5000`) };
    const letter = { id: "in:0:1:0", reason: "late", value: data(7000, 2), countedFromMs: 5000 };
    expect(checkRun({ ...cut, deadLetters: [letter] })).toEqual([]);
    expect(checkRun(cut)).not.toEqual([]);
    expect(checkRun({ ...cut, deadLetters: [{ ...letter, countedFromMs: undefined }] })).not.toEqual([]);
    expect(checkRun({ ...cut, deadLetters: [letter], idleMayClose: false })).not.toEqual([]);
  });

  test("its replay goes into the windows that it missed, and no others", () => {
    const events = placed([data(11_000, 1), data(7000, 2)]);
    const deadLetters = [{ id: "in:0:1:0", reason: "late", value: data(7000, 2), countedFromMs: 5000 }];
    const late = { ...run, events, deadLetters, ...outputOf(`${both} 5000`, `${only(1)} 10000`) };
    expect(checkRun(late)).toEqual([]);
    expect(checkRun({ ...late, deadLetters: [] })).toEqual([expect.stringContaining("(late) is missing")]);
    const mended = outputOf(`${only(2)} 0`, `${both} 5000`, `${only(1)} 10000`);
    expect(checkRun({ ...late, replayed: [events[1]!], ...mended })).toEqual([]);
  });
});

describe("other jobs", () => {
  const event = (t: number, more: object) => JSON.stringify({ t, k: "a", u: "u1", v: 1, kind: "data", ...more });
  const query: Query = {
    tags: ["c"],
    filter: "none",
    fields: ["w_count", "w_first", "w_last", "w_stddev", "w_p25", "v_median", "gains", "ratio"],
  };
  const run = {
    job: { query, sizeMs: 10_000, graceMs: 5000, timestamp: "end" as const },
    events: [
      ...placed([event(3000, { w: 1 }), event(1000, { w: "4", v: 2 }), event(500, { w: null, v: 3 })]),
      ...placed([event(3000, { w: -2, v: 6 }), event(4000, { w: "", geo: { c: "SE" } })], 1),
    ],
    deadLetters: [],
    ledger: undefined,
  };
  const bare = "checked w_count=3i,w_first=4,w_last=-2,w_stddev=3,w_p25=-2,v_median=2,gains=10,ratio=4 10000";
  const tagged = "checked,c=se w_count=0i,v_median=1 10000";

  test("values that are missing are skipped, and a tie in time goes by the partition", () => {
    expect(checkRun({ ...run, ...outputOf(bare, tagged) })).toEqual([]);
    expect(checkRun({ ...run, ...outputOf(bare.replace("w_last=-2", "w_last=1"), tagged) })).not.toEqual([]);
    expect(checkRun({ ...run, ...outputOf(bare, tagged.replace("0i", "0i,gains=0")) })).not.toEqual([]);
  });

  test("a float may be off by rounding, but not by more, and not from one write to the next", () => {
    const near = bare.replace("stddev=3", "stddev=3.0000000000000004");
    expect(checkRun({ ...run, ...outputOf(near, tagged) })).toEqual([]);
    expect(checkRun({ ...run, ...outputOf(bare.replace("stddev=3", "stddev=3.00001"), tagged) })).not.toEqual([]);
    const twice = { ...run, ledger, ...outputOf(near, tagged), sentLines: [bare, near, tagged] };
    expect(checkRun(twice)).toContainEqual(expect.stringContaining("sent with two values"));
  });

  test("a window is whole under one definition or the other", () => {
    const rebuilt: Job = { ...run.job, measurement: "next", query: { ...query, tags: [], fields: ["n"] } };
    expect(checkRun({ ...run, rebuilt, ...outputOf("next n=5i 10000") })).toEqual([]);
    expect(checkRun({ ...run, rebuilt, ...outputOf(bare, tagged) })).toEqual([]);
    expect(checkRun({ ...run, rebuilt, ...outputOf("next n=4i 10000") })).not.toEqual([]);
    expect(checkRun({ ...run, rebuilt, ...outputOf("next n=5i 10000", bare, tagged) })).not.toEqual([]);
  });

  test("what is computed again must be all of the points", () => {
    expect(checkRun({ ...good, recomputed: good.stored })).toEqual([]);
    expect(checkRun({ ...good, recomputed: outputOf(FIRST).stored })).toEqual([
      expect.stringMatching(/^recomputed: missing/),
    ]);
    expect(checkRun({ ...good, recomputed: outputOf(WRONG, SECOND).stored })).toEqual([
      expect.stringMatching(/^recomputed: wrong/),
    ]);
  });

  test("a late event that is dropped is counted, and has no letter", () => {
    const job: Job = { ...good.job, lateEvents: "drop" };
    expect(checkRun({ ...good, job, deadLetters: letters.slice(1) })).toEqual([]);
    expect(checkRun({ ...good, job })).toEqual([expect.stringContaining("(late) is not justified")]);
  });

  test("a window that began before the job is not written, and takes no replay", () => {
    const later: Run = {
      ...{ ...good, job: { ...good.job, wholeFromMs: 1 }, ...outputOf(SECOND), deadLetters: letters.slice(1) },
      ledger: { ...ledger, aggregated: 1, late: 0, partial: 4, points: 1, written: 1 },
    };
    expect(checkRun(later)).toEqual([]);
    expect(checkRun({ ...later, ...outputOf(FIRST, SECOND) })).not.toEqual([]);
    const value = data(1000, 1);
    const replay = {
      ...later,
      replayed: [{ ...good.events[4]!, value }],
      ledger: { ...later.ledger!, late: 1, rejected: 3 },
    };
    expect(checkRun(replay)).toEqual([expect.stringContaining("has no window, and 0 dead letters")]);
    expect(
      checkRun({ ...replay, deadLetters: [...later.deadLetters, { id: "in:0:4:0", reason: "late", value }] }),
    ).toEqual([]);
  });
});

test("the generator repeats itself, and makes events of every fate", () => {
  const { job } = good;
  const options = { seed: 1, job, count: 2000, fromMs: 1.7e12, toMs: 1.7e12 + 300_000, topic: "in", partitions: 3 };
  const events = generateEvents(options);
  expect(generateEvents(options)).toEqual(events);
  const fates = new Set(judge(job, events).map(({ fate }) => fate));
  expect([...fates].sort()).toEqual(["counted", "decode", "filtered", "future", "late", "time", "type"]);
});
