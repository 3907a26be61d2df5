import { expect, test } from "vitest";
import { aggregate } from "../../../src/index.js";
import { weir } from "../../support/weir.js";

async function verdict(where: string, event: object, options = {}) {
  let outcome: boolean | string = false;
  const onRejected = ({ message }: { message: string }) => void (outcome = message);
  const given = { timeField: "timestamp()", where, onRejected, ...options };
  for await (const point of aggregate([JSON.stringify(event)], given)) outcome = point.fields.count === 1;
  return outcome;
}

const overflows = expect.stringContaining("has overflowed");
const noTime = expect.stringContaining("a time is needed");

test.each<[string, object, unknown, object?]>([
  ["a >= '2026-03-10 12:00:00'", { a: "2026-03-10T00:00:00Z" }, false],
  ["a < b", { a: "2026-03-10T12:30:00+01:00", b: "2026-03-10T12:00:00Z" }, true],
  ["a < b", { a: "2026-03-10T12:00:00Z", b: "2026-03-10T12:00:00.5Z" }, true],
  ["a < b", { a: "2026-03-10T12:00:00.000000001Z", b: "2026-03-10T12:00:00.000000002Z" }, true],
  ["a < b", { a: "31.01.2026", b: "01.02.2026" }, true],
  ["a = '2026-03-10 12:00'", { a: "2026-03-10T13:00:00+01:00" }, true],
  ["a != b", { a: "2026-03-10T12:00:00.120Z", b: "2026-03-10 12:00:00,12" }, false],
  ["a in ('x', '2026-03-10')", { a: "2026-03-10T00:00:00Z" }, true],
  ["a > '2026-03-10'", { a: "1773144005" }, true],
  ["a > '2026-03-10'", { a: 20523 }, true, { timeUnit: "d" }],
  ["a < 1773144005", { a: "2026-03-10T12:00:00Z" }, true],
  ["timestamp() < '2200-01-01'", {}, true, { timeUnit: "s" }],
  ["a = '2026-03-10 13:00'", { a: "2026-03-10T12:00:00Z" }, true, { timeZone: "Europe/Berlin" }],
  ["a > '2026-03-10'", { a: "01/04/2026" }, true, { timeFormat: "%d/%m/%Y" }],
  ["a > '2026-03-10'", { a: "01/04/2026" }, noTime],
  ["a > '10/03/2026'", { a: "01/04/2026" }, noTime],
  ["a > '2026-03-10'", { a: "n/a" }, noTime],
  ["a < '2026-03-10'", { a: "" }, false],
  ["a > TIMESTAMP '2026-03-10 10:00' + 3600 * 1000", { a: 1773144005 }, true],
  ["a between TIMESTAMP '2026-03-10 13:00' - 3600000 and b", { a: 1773144005, b: "2026-03-11" }, true],
  ["TIMESTAMP '2026-03-10 12:00' - a = 5000", { a: 1773143995000 }, true],
  ["hour(timestamp() + (a * a - a * a)) = 1", { a: 1e300 }, overflows, { windowZone: "Asia/Tokyo" }],
  // What is no time compares as it did.
  ["a = '2026-03-10'", { a: "n/a" }, false],
  ["a >= '2026-03' and a < '2027'", { a: "2026-03-10T12:00:00Z" }, true],
  ["a < b", { a: "1.10.20", b: "1.9.20" }, true],
  ["a = b", { a: "1773144005", b: "1773144005000" }, false],
])("%s of %j is %s", async (where, event, expected, options) => {
  expect(await verdict(where, event, options)).toEqual(expected);
});

test("a zone that is none is the only fault of a job that compares times", () => {
  const options = { timeField: "a", where: "a > '2026-03-10'", timeZone: "Mars/Olympus" };
  expect(() => aggregate([], options)).toThrow(/^timeZone: [^\n]*$/);
});

test("ticks that are taken for nanoseconds are pointed out, until TIME_UNIT is set", async () => {
  const preview = (settings: object) =>
    weir(["preview", "-"], { TIME_FIELD: "ts", ...settings }, { stdin: '{"ts":639087408050000000}\n' });
  const [auto, ticks] = await Promise.all([preview({}), preview({ TIME_UNIT: "ticks" })]);
  expect(auto.stderr).toMatch(/a time in 1990.*TIME_UNIT=ticks/);
  expect([ticks.stdout, ticks.stderr]).toEqual([
    expect.stringContaining("2026-03-10"),
    expect.not.stringContaining("TIME_UNIT"),
  ]);
});
