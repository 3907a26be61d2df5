import { describe, expect, test } from "vitest";
import { drafted, ndjson, refusal, START_MS, times } from "./drafted.js";

const DAY_MS = 86_400_000;
/** Four days, on which the day could be the month, at 12:00 and 12:01. */
const TIMES_MS = times(8, (at) => START_MS + ((at >> 1) - 3) * DAY_MS + (at % 2) * 60_000);

const iso = (ms: number) => new Date(ms).toISOString();
/** Letters stand for the parts of a time in UTC. */
function spelt(layout: string) {
  return (ms: number) => {
    const [Y, M, D, h, m, s] = iso(ms).split(/\D/);
    return layout.replace(/[YyMDhms]/g, (letter) => ({ Y, y: Y!.slice(2), M, D, h, m, s })[letter]!);
  };
}

const eventsOf = (members: (ms: number) => object, timesMs = TIMES_MS) =>
  ndjson(timesMs.map((ms, at) => ({ ...members(ms), load: at / 2 })));

async function timesRead(members: (ms: number) => object, flags: Record<string, string> = {}, timesMs = TIMES_MS) {
  const { points } = await drafted("a.json", eventsOf(members, timesMs), { WINDOW_SIZE: "1s", ...flags });
  return points.map(({ timeMs }) => timeMs);
}

describe("a time with one reading needs no flag", () => {
  test.for<[string, (ms: number) => object]>([
    ["seconds", (ms) => ({ ts: ms / 1000 })],
    ["quoted milliseconds", (ms) => ({ sentAt: String(ms) })],
    ["microseconds", (ms) => ({ time_us: ms * 1000 })],
    ["nanoseconds", (ms) => ({ timestamp: `${ms}000000` })],
    ["seconds and milliseconds, mixed", (ms) => ({ ts: ms % 120_000 === 0 ? ms : ms / 1000 })],
    ["ticks", (ms) => ({ Ticks: String(BigInt(ms + 62_135_596_800_000) * 10_000n) })],
    [".NET's JSON", (ms) => ({ when: `/Date(${ms})/` })],
    ["Jackson's object", (ms) => ({ at: { epochSecond: ms / 1000, nano: 0 } })],
    ["MongoDB's object", (ms) => ({ created: { $date: iso(ms) } })],
    ["Protobuf's object", (ms) => ({ time: { seconds: ms / 1000, nanos: 0 } })],
    ["RFC 2822", (ms) => ({ sent: new Date(ms).toUTCString() })],
    ["an offset", (ms) => ({ 'when it\'s "due" #$x': 1, x: `${spelt("Y-M-D h:m:s")(ms + 7_200_000)}+02:00` })],
    ["a name that needs quotes", (ms) => ({ 'it\'s "the" $time #1\\': iso(ms) })],
    ["a name that says UTC", (ms) => ({ "Time (UTC)": spelt("D.M.Y h:m")(ms) })],
    ["beside a duration called time", (ms) => ({ time: 0.25, "@timestamp": iso(ms) })],
    ["beside times of other things", (ms) => ({ updated_at: iso(0), user: { since: iso(0) }, seen: iso(ms) })],
    ["beside its own date", (ms) => ({ date: spelt("Y-M-D")(ms), sent_at: iso(ms) })],
    ["twice", (ms) => ({ sent_at: iso(ms), sent_epoch: ms })],
  ])("%s", async ([, members]) => {
    expect(await timesRead(members)).toEqual(TIMES_MS);
  });

  test("the day comes first where some day is above 12", async () => {
    const timesMs = [...TIMES_MS, START_MS + 3 * DAY_MS];
    for (const layout of ["D/M/Y h:m", "M/D/Y h:m"]) {
      expect(await timesRead((ms) => ({ t: spelt(layout)(ms) }), { TIME_ZONE: "UTC" }, timesMs)).toEqual(timesMs);
    }
  });

  test.for(["Y-M-D", "YMD", "D.M.Y"])("dates such as %s get a day's window, and need no zone", async (layout) => {
    const { points } = await drafted(
      "a.json",
      eventsOf((ms) => ({ date: spelt(layout)(ms) })),
    );
    expect(points.map(({ timeMs, fields }) => [iso(timeMs), fields.events])).toEqual(
      ["07", "08", "09", "10"].map((day) => [`2026-03-${day}T00:00:00.000Z`, 2]),
    );
  });
});

describe("a time with two readings is refused, and the flags that it names give the right times", () => {
  const BERLIN_MS = 3_600_000;
  const numbers = (layout: string, ms: number) => spelt(layout)(ms).split(" ").map(Number);
  test.for<[string, (ms: number) => object, Record<string, string>, string[]]>([
    [
      "no offset",
      (ms) => ({ t: spelt("Y-M-D h:m:s")(ms + BERLIN_MS) }),
      { TIME_ZONE: "Europe/Berlin" },
      ["--time-zone"],
    ],
    [
      "an abbreviation",
      (ms) => ({ t: `${spelt("Y-M-D h:m")(ms + BERLIN_MS)} CET` }),
      { TIME_ZONE: "Europe/Berlin" },
      ["--time-zone"],
    ],
    ["Jackson's array", (ms) => ({ t: numbers("Y M D h m", ms) }), { TIME_ZONE: "UTC" }, ["--time-zone UTC"]],
    ["a date's digits", (ms) => ({ t: Number(spelt("YMDhms")(ms)) }), { TIME_ZONE: "UTC" }, ["--time-zone UTC"]],
    [
      "a date and a clock",
      (ms) => ({ Date: spelt("D.M.Y")(ms), Time: spelt("h:m")(ms) }),
      { TIME_ZONE: "UTC" },
      ["Date || ' ' || Time"],
    ],
    [
      "a member for each part",
      (ms) =>
        Object.fromEntries(
          numbers("Y M D h m", ms).map((it, at) => [["year", "month", "day", "hour", "minute"][at], it]),
        ),
      { TIME_ZONE: "UTC" },
      ["--time-zone UTC"],
    ],
    [
      "the day or the month",
      (ms) => ({ t: `${spelt("D/M/Y h:m")(ms)} +0000` }),
      { TIME_FORMAT: "%d/%m/%Y %H:%M %z" },
      [
        "--time-format '%d/%m/%Y %H:%M %z'  from 2026-03-07T12:00:00 to 2026-03-10",
        "--time-format '%m/%d/%Y %H:%M %z'",
      ],
    ],
    [
      "the day or the month, beside a clock",
      (ms) => ({ date: spelt("M/D/Y")(ms), clock: spelt("h:m:s")(ms) }),
      { TIME_FORMAT: "%m/%d/%Y %H:%M:%S", TIME_ZONE: "UTC" },
      ["--time-format '%m/%d/%Y %H:%M:%S'"],
    ],
    [
      "the year first or last",
      (ms) => ({ t: spelt("y/M/D h:m")(ms) }),
      { TIME_FORMAT: "%y/%m/%d %H:%M", TIME_ZONE: "UTC" },
      ["--time-format '%y/%m/%d %H:%M'", "--time-format '%d/%m/%y %H:%M'"],
    ],
    [
      "an unknown spelling",
      (ms) => ({ time: spelt("h.m, Y_M_D")(ms) }),
      { TIME_FORMAT: "%H.%M, %Y_%m_%d", TIME_ZONE: "UTC" },
      ["--time-format FORMAT"],
    ],
    ["days since 1970", (ms) => ({ date: ms / DAY_MS }), { TIME_UNIT: "d" }, ["--time-unit d "]],
    [
      "a spreadsheet's days",
      (ms) => ({ Date: Number((ms / DAY_MS + 25_569).toFixed(6)) }),
      { TIME_FIELD: "round((Date - 25569) * 86400)", TIME_UNIT: "s" },
      ["--time-field 'round((Date - 25569) * 86400)' --time-unit s"],
    ],
    [
      "two times",
      (ms) => ({ ordered: iso(ms), shipped: iso(ms + DAY_MS) }),
      { TIME_FIELD: "ordered" },
      ["--time-field ordered", "--time-field shipped"],
    ],
    ["a number that may be an id", (ms) => ({ ref: ms / 1000 }), { TIME_FIELD: "ref" }, ["--time-field ref"]],
    [
      "a time of something else",
      (ms) => ({ updated_at: iso(ms) }),
      { TIME_FIELD: "updated_at" },
      ["--time-field updated_at"],
    ],
  ])("%s", async ([, members, flags, named]) => {
    const message = (await refusal("a.json", eventsOf(members))).replace(/(?<!:|\n {2}.*)\n/g, " ");
    for (const text of named) expect(message).toContain(text);
    expect(await timesRead(members, flags)).toEqual(TIMES_MS);
  });

  test("a date beside a clock that may be another's", async () => {
    const events = eventsOf((ms) => ({ date: spelt("Y-M-D")(ms), sunrise: "06:30" }));
    expect(await refusal("a.json", events)).toMatch(/--time-field 'date \|\|.*sunrise'[^]*--time-field date /);
  });

  test("dates in both orders", async () => {
    const events = ndjson(
      ["13/03/2026", "14/03/2026", "03/15/2026", "01/02/2026", "01/03/2026"].map((date) => ({ date })),
    );
    expect(await refusal("a.json", events)).toMatch(/%d\/%m\/%Y[^]*%m\/%d\/%Y/);
  });

  test("a number that is too small to show its unit", async () => {
    const events = ndjson(times(5, (at) => ({ time: 3600 + at })));
    expect(await refusal("a.json", events)).toMatch(/--time-unit s +from 1970-01-01T01:00:00/);
    expect((await drafted("a.json", events, { TIME_UNIT: "s" })).points).toMatchObject([{ timeMs: 3_600_000 }]);
  });
});

test("a file with no time is refused, with its members", async () => {
  const events = ndjson([{ host: "a", load: 1 }]);
  expect(await refusal("a.json", events)).toMatch(/No member looks like a time[^]*host, load[^]*--time-field/);
  expect(await refusal("a.json", events, { TIME_FIELD: "timestamp()" })).toContain("have no timestamps");
});

test("a setting that is given, and does not read the sample, is refused", async () => {
  const events = eventsOf((ms) => ({ time: spelt("D/M/Y h:m")(ms) }));
  expect(await refusal("a.json", events, { TIME_FIELD: "tmie" })).toMatch(/^TIME_FIELD: no event.* are time, load/);
  expect(await refusal("a.json", events, { TIME_FORMAT: "%Y-%m-%d" })).toMatch(/^TIME_FORMAT: .* does not fit/);
});
