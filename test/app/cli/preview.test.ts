import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { emptyFolder, type Env, weir } from "../../support/weir.js";

const QUERIES = `
  SELECT sum(v) AS v INTO by_k GROUP BY time(1m), k;
  SELECT count() AS n INTO year.total GROUP BY time(1h);
  SELECT count() AS n INTO nothing WHERE k = 'z' GROUP BY time(1m)`;
const EVENTS = [
  { ts: "2026-03-10T12:00:05Z", k: "a", v: 1 },
  { ts: "2026-03-10T12:00:06Z", k: "b", v: "n/a" },
  { ts: "2026-03-10T12:01:05Z", k: "a", v: 4 },
];

function preview(args: string[], env: Env = {}, events: unknown[] = EVENTS) {
  const file = join(emptyFolder(), "events.ndjson");
  writeFileSync(file, events.map((it) => `${JSON.stringify(it)}\n`).join(""));
  return weir(["preview", file, ...args], { TIME_FIELD: "ts", QUERIES, ...env });
}

const linesOf = (text: string) => text.trimEnd().split("\n");

describe.concurrent("weir preview of several queries", () => {
  test("prints a table for each, and each one's ledger before the job's", async () => {
    const { code, stdout, logs } = await preview([]);
    expect(linesOf(stdout)).toEqual([
      ...["by_k", "time                  k  v", "2026-03-10T12:00:00Z  a  1", "2026-03-10T12:01:00Z  a  4", ""],
      ...["year.total", "time                  n", "2026-03-10T12:00:00Z  3", ""],
      ...["nothing", "time  n"],
    ]);
    expect(logs.slice(-5).map(({ msg }) => msg)).toEqual([
      expect.stringMatching(/^1 event would be a dead letter \(type\) in query "by_k". At line 2: /),
      "by_k: 3 events: 2 aggregated, 1 rejected. 2 points.",
      "year.total: 3 events: 3 aggregated. 1 point.",
      "nothing: 3 events: 3 filtered. 0 points.",
      "The job: 3 events: 2 aggregated, 1 rejected. 3 points.",
    ]);
    expect(logs.at(-1)).toMatchObject({
      ledger: { events: 3, aggregated: 2, rejected: 1 },
      queries: [{ name: "by_k" }, { name: "year.total", ledger: { aggregated: 3 } }, { name: "nothing" }],
    });
    expect(code).toBe(0);
  });

  test("tells once of what all of them refuse, and fails where one can use no event", async () => {
    const { code, logs } = await preview([], {}, [EVENTS[1], 7]);
    expect(logs.filter(({ reason }) => reason === "decode").map(({ msg }) => msg)).toEqual([
      expect.stringMatching(/^1 event would be a dead letter \(decode\)\. At line 2/),
    ]);
    expect(code).toBe(1);
  });

  test("says in each JSON row where it goes", async () => {
    const { stdout } = await preview(["--json"]);
    expect(linesOf(stdout).sort()).toEqual([
      '{"time":"2026-03-10T12:00:00Z","destination":"year","measurement":"total","n":3}',
      '{"time":"2026-03-10T12:00:00Z","measurement":"by_k","k":"a","v":1}',
      '{"time":"2026-03-10T12:01:00Z","measurement":"by_k","k":"a","v":4}',
    ]);
  });

  test("runs only the one that --query names", async () => {
    const { stdout, logs } = await preview(["--query", "year.total", "--output", "csv"]);
    expect(stdout).toBe("time,n\n2026-03-10T12:00:00Z,3\n");
    expect(logs.at(-1)!.msg).toBe("3 events: 3 aggregated. 1 point.");
  });

  test.each([
    ["s", "1773144000"],
    ["ms", "1773144000000"],
    ["us", "1773144000000000"],
    ["ns", "1773144000000000000"],
  ])("prints lines with times in %s", async (precision, time) => {
    const { stdout } = await preview(["--query", "year.total", "--output", "line", "--precision", precision]);
    expect(stdout).toBe(`total n=3i ${time}\n`);
  });

  const one = (query: string) => ({ QUERIES: `${QUERIES}; ${query}` });

  test.each<[string, Env, RegExp]>([
    ["--query total", {}, /no query .*total.* It has by_k, year.total, nothing\./],
    ["--output csv", {}, /--query: by_k, year.total, nothing\./],
    ["--precision s", {}, /needs --output line/],
    ["--output line --precision m", {}, /one of s, ms, us, ns/],
    [
      "--output line --precision s",
      one("SELECT count() INTO fast GROUP BY time(500ms)"),
      /fast are not at whole seconds/,
    ],
    ["--json", one("SELECT count() INTO m GROUP BY time(1m), k AS measurement"), /m has a tag or field of that name/],
  ])("refuses %s", async (args, env, message) => {
    const { code, stdout, stderr } = await preview(args.split(" "), env);
    expect(stderr).toMatch(message);
    expect([code, stdout]).toEqual([2, ""]);
  });

  test("prints a long table in parts, and keeps a short one whole", async () => {
    const events = Array.from({ length: 60_000 }, (_, at) => ({
      ts: 1773144000 + Math.floor(at / 10_000) * 60,
      k: at,
    }));
    const QUERIES = "SELECT count() INTO short GROUP BY time(1m); SELECT count() INTO long GROUP BY time(1m), k";
    const { stdout } = await preview([], { QUERIES }, events);
    const tables = stdout.split("\n\n").map(linesOf);
    expect(tables.map(([name]) => name)).toEqual(["long", "short", "long"]);
    const [first, short, second] = tables.map((lines) => lines.length - 2);
    expect([short, first! + second!]).toEqual([6, 60_000]);
  });
});
