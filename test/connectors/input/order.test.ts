// The order of a file does not matter. The expected points are summed here, from the rows themselves.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { emptyFolder, weir } from "../../support/weir.js";
import { byMeter, csvOf, pointsOf, type Reading, SETTINGS } from "./meters.js";

function fileOf(name: string, content: string | Buffer) {
  const path = join(emptyFolder(), name);
  writeFileSync(path, content);
  return path;
}

async function preview(input: string, settings = {}, stdin = "") {
  const outcome = await weir(["preview", input, "--output", "line"], { ...SETTINGS, ...settings }, { stdin });
  expect(outcome.code, outcome.stderr).toBe(0);
  return { points: outcome.stdout.split("\n").filter(Boolean).sort(), stderr: outcome.stderr };
}

test("a gzipped export that is sorted by meter gives every sliding window once, and whole", async () => {
  const readings = byMeter(20, 700);
  const { points, stderr } = await preview(fileOf("meters.csv.gz", gzipSync(csvOf(readings))), {
    WINDOW_SIZE: "10m",
    WINDOW_SLIDE: "5m",
  });
  expect(points).toEqual(pointsOf(readings, 10, 5));
  expect(stderr).toContain("not in time order");
  expect(stderr).not.toContain("It is read in");
});

test("a file with too many windows for one pass, newest first, keeps its line numbers", async () => {
  const readings = byMeter(1, 25_000).reverse();
  const lines = csvOf(readings).split("\n");
  lines.splice(9000, 0, "soon,m0,1", `${new Date(readings[0]!.timeMs).toISOString()},m0,much`);
  const { points, stderr } = await preview(fileOf("meters.csv", lines.join("\n")));
  expect(points).toEqual(pointsOf(readings, 1, 1));
  expect(stderr).toContain("3 passes");
  expect(stderr).toMatch(/1 event would be a dead letter \(time\). At line 9001/);
  expect(stderr).toMatch(/1 event would be a dead letter \(type\). At line 9002/);
}, 60_000);

test.each([
  ["one pass", byMeter(20, 300), /^(?!.*It is read in)/s],
  ["passes that cut through the longer windows", byMeter(2, 12_000).reverse(), /in \d passes/],
])("each of several queries gives what it would alone, in %s", async (_, readings, passes) => {
  const query = (into: string, window: string) => `SELECT sum(kwh) AS kwh INTO ${into} GROUP BY ${window}, meter;`;
  const QUERIES = query("day", "time(1d)") + query("minute", "time(1m)") + query("sliding", "hop(7m, 21m)");
  const unset = { GROUP_BY: undefined, AGGREGATES: undefined, WINDOW_SIZE: undefined };
  const { points, stderr } = await preview(fileOf("meters.csv", csvOf(readings)), { ...unset, QUERIES });
  const expected = [
    pointsOf(readings, 1440, 1440, "day"),
    pointsOf(readings, 1, 1, "minute"),
    pointsOf(readings, 21, 7, "sliding"),
  ];
  expect(points).toEqual(expected.flat());
  expect(stderr).toMatch(passes);
});

test("one old event at the end of a long file counts, as do those in an array on one line", async () => {
  const readings = byMeter(1, 6000);
  const json = ({ timeMs, meter, kwh }: Reading) => JSON.stringify({ ts: timeMs, meter, kwh });
  const last = [readings[5999]!, readings[3]!];
  const { points } = await preview(fileOf("a.ndjson", `${readings.map(json).join("\n")}\n[${last.map(json).join()}]`));
  expect(points).toEqual(pointsOf([...readings, ...last], 1, 1));
});

test("a time is found behind quoted cells, in quotes and among spaces", async () => {
  const readings = byMeter(4, 10);
  const rows = readings.map(({ timeMs, meter, kwh }) => {
    const time = new Date(timeMs).toISOString();
    const later = "2025-06-01T00:00:00Z";
    const start = {
      m0: `x,${time}`,
      m1: `"a,${later},b","${time}"`,
      m2: `"a"",${later},", ${time} `,
      m3: ` "é,${later},",${time}`,
    };
    return `${start[meter as "m0"]},${meter},${kwh}\n`;
  });
  for (const meter of ["m1", "m2", "m3"]) {
    // Only this meter's rows show that the file is out of order.
    const isKept = (_: unknown, at: number) => ["m0", meter].includes(readings[at]!.meter);
    const { points } = await preview(fileOf("a.csv", `note,ts,meter,kwh\n${rows.filter(isKept).join("")}`));
    expect(points).toEqual(pointsOf(readings.filter(isKept), 1, 1));
  }
});

test("a given WINDOW_GRACE, or a pipe, makes it a stream", async () => {
  const csv = csvOf(byMeter(2, 10));
  const outcomes = await Promise.all([preview(fileOf("a.csv", csv), { WINDOW_GRACE: "30s" }), preview("-", {}, csv)]);
  for (const { stderr } of outcomes) expect(stderr).toContain("8 late");
});
