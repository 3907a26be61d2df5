import { expect, it } from "vitest";
import { LatestResults } from "../../../src/app/admin/results/latest-results.js";
import { PointLines } from "../../../src/formats/line-protocol/point-lines.js";

const MINUTE = 60_000;
const range = (count: number) => Array.from({ length: count }, (_, at) => at);

/** Of queries named m0, m1 and so on. */
function keeping(sizeMs: number, count = 1) {
  const queries = range(count).map((at) => ({ name: `m${at}`, measurement: `m${at}` }));
  const results = new LatestResults(queries.map((it): any => ({ ...it, windowSizeMs: sizeMs, windowSlideMs: sizeMs })));
  const write = (texts: string[], owner = 0) => {
    results.add(PointLines.parse(texts, owner), queries);
  };
  const points = (at = 0) => results.of("m0").series[at]!.points.map(({ timeMs, values }) => [timeMs, ...values]);
  return { results, write, points, hosts: () => results.of("m0").series.map(({ tags }) => tags.host) };
}

it("reads numbers and escaped names, and tells a series from one that begins alike", () => {
  const { results, write, points } = keeping(MINUTE);
  write([String.raw`m0,host=a\ b s="x y=1",n=2i,ok=true,v=0.5 0`, String.raw`m0,host=a\ bb n=7i 0`]);
  write([String.raw`m0,host=a\ b v=-1,late=9007199254740993i 60000`]);
  expect(results.of("m0")).toMatchObject({
    hasMore: false,
    series: [{ measurement: "m0", tags: { host: "a b" }, fields: ["n", "v", "late"] }, { tags: { host: "a bb" } }],
  });
  expect(points()).toEqual([
    [0, 2, 0.5],
    [MINUTE, undefined, -1, 9007199254740992],
  ]);
});

it("puts a repaired window in its place, and keeps the last 60", () => {
  const { write, points } = keeping(MINUTE);
  write(range(100).flatMap((at) => (at === 70 ? [] : `m0 n=${at} ${at * MINUTE}`)));
  write([`m0 n=-1 ${70 * MINUTE}`, `m0 n=-2 ${80 * MINUTE}`, "m0 n=-3 0", "m0 n=-4"]);
  expect(points()).toEqual(range(60).map((at) => [(at + 40) * MINUTE, { 30: -1, 40: -2 }[at] ?? at + 40]));
});

it("keeps the last point of each second where there is no window", () => {
  const { write, points } = keeping(0);
  write(["m0 n=1 1000", "m0 n=3 1900", "m0 n=2 1500", "m0 n=4 2000"]);
  expect(points()).toEqual([
    [1900, 3],
    [2000, 4],
  ]);
});

it("samples a flood of single events to its end, and takes all again once it has read them", () => {
  const { results, write, points } = keeping(0);
  write(range(10_000).map((at) => `m0 n=${at} ${at * 1000}`));
  expect(points().map(([, n]) => n)).toEqual(range(60).map((at) => (104 + at) * 61 - 1));
  results.read();
  write(["m0 n=-1 10000000"]);
  expect(points().at(-1)).toEqual([10_000_000, -1]);
});

it("stays with five series whatever their order, until one has missed five windows", () => {
  const { results, write, hosts } = keeping(MINUTE);
  const window = (minute: number, names: string) =>
    write([...names].map((it) => `m0,host=${it} n=1 ${minute * MINUTE}`));
  window(0, "abcdefg");
  for (const minute of [1, 2, 3, 4, 5]) window(minute, "gfedca");
  expect([hosts().join(""), results.of("m0").hasMore]).toEqual(["abcde", true]);
  window(6, "gfedca");
  expect(hosts().join("")).toBe("agcde");
});

it("holds 500 series of 8 fields at most, and one for every query", () => {
  const { results, write } = keeping(MINUTE, 500);
  const fields = range(20).map((at) => `f${at}=${at}`);
  for (const owner of range(500)) {
    const hosts = ["x".repeat(2000), "a", "b"];
    write(
      hosts.map((host) => `m${owner},host=${host} ${fields.join()} 0`),
      owner,
    );
  }
  write(["removed n=1 0"], 500);
  const kept = range(500).map((at) =>
    results.of(`m${at}`).series.map(({ tags, fields }) => [tags.host, fields.length]),
  );
  expect(kept).toEqual(range(500).map(() => [["a", 8]]));
});
