import fc from "fast-check";
import { expect, test } from "vitest";
import { type TimeOptions, timeReader } from "../../../src/formats/time/reader.js";
import { Rejection, type Value } from "../../../src/base/event.js";
import { timeFormatFault } from "../../../src/formats/time/format.js";
import { timeZoneFault } from "../../../src/formats/time/zone.js";

function read(value: Value, options: Partial<TimeOptions> = {}) {
  const time = timeReader({ unit: "auto", format: "auto", zone: "UTC", ...options })(value);
  return time instanceof Rejection ? time.message : new Date(Math.floor(time)).toISOString();
}

test.each<Value>([
  ...[1773144005, 1773144005000, 1773144005000000, 1773144005000999999n, "1773144005", " 1773144005000000000 "],
  ...["1773144005.0009999999", "1.773144005e9", "2026-03-10T12:00:05.000999999Z", "2026-03-10t12:00:05z"],
  ...["2026-03-10 17:30:05+0530", "2026-03-10 07:00:05-05", "2026-03-10 12:00:05,000", "20260310T120005Z"],
  ...["2026-03-10 13:00:05 +0100 CET", "2026-03-10T13:00:05+01:00[Europe/Berlin]", "2026/3/10 12:00:05 UTC"],
  ...["Tue, 10 Mar 2026 12:00:05 GMT", "10 Mar 2026 07:00:05 EST", "[10/Mar/2026:05:00:05 -0700]"],
  ...["Tue Mar 10 12:00:05 2026", "March 10, 2026 12:00:05 PM", "10.03.2026 12:00:05"],
  ...["/Date(1773144005000)/", String.raw`\/Date(1773144005000-0500)\/`, "2026-03-10T13:00:05.0000000+01:00"],
  { epochSecond: 1773144005, nano: 999 },
  "Tue Mar 10 2026 13:00:05 GMT+0100 (Central European Standard Time)",
])("reads %s", (value) => {
  expect(read(value)).toBe("2026-03-10T12:00:05.000Z");
});

test.each<[Value, Partial<TimeOptions>, string]>([
  [1773144059.9999998, {}, "2026-03-10T12:00:59.999Z"],
  ["2016-12-31T23:59:60Z", {}, "2016-12-31T23:59:59.000Z"],
  [5000, { unit: "ms" }, "1970-01-01T00:00:05.000Z"],
  ["03/04/2026 1:05 pm", { format: "%d/%m/%Y %I:%M %p" }, "2026-04-03T13:05:00.000Z"],
  [20260310120005, { format: "%Y%m%d%H%M%S" }, "2026-03-10T12:00:05.000Z"],
  ["26-069 12:00:05.25 +01:00", { format: "%y-%j %T.%f %z" }, "2026-03-10T11:00:05.250Z"],
  ["2026-03-29 01:59:59", { zone: "Europe/Berlin" }, "2026-03-29T00:59:59.000Z"],
  ["2026-03-29 03:00:00", { zone: "Europe/Berlin" }, "2026-03-29T01:00:00.000Z"],
  ["2026-10-25 03:00:00", { zone: "Europe/Berlin" }, "2026-10-25T02:00:00.000Z"],
  ["2026-03-29 02:30:00", { zone: "Europe/Berlin" }, "does not exist"],
  ["2026-10-25 02:00:00", { zone: "Europe/Berlin" }, "comes twice"],
  ["03/04/2026", {}, 'TIME_FORMAT="%d/%m/%Y" for the day first, or TIME_FORMAT="%m/%d/%Y"'],
  [20260310, {}, "TIME_FORMAT=%Y%m%d "],
  ["2026-03-10 12:00:05 IST", {}, "TIME_ZONE"],
  ["2026-02-29T00:00:00Z", {}, "not on the calendar"],
  ["1.77314E+12", {}, "rounded"],
  [1773144005000, { unit: "s" }, "InfluxDB can hold; check TIME_UNIT"],
  ["0001-01-01T00:00:00Z", {}, "InfluxDB can hold"],
  [null, {}, "TIME_FIELD"],
  [20522, { unit: "d" }, "2026-03-10T00:00:00.000Z"],
  [20522 + 5 / 1440, { unit: "d" }, "2026-03-10T00:05:00.000Z"],
  ["20522.003472222", { unit: "d" }, "2026-03-10T00:05:00.000Z"],
  [639087408059999999n, { unit: "ticks" }, "2026-03-10T12:00:05.999Z"],
  ["639087408050000000", { unit: "ticks" }, "2026-03-10T12:00:05.000Z"],
  [1773144005, { unit: "ticks" }, "check TIME_UNIT"],
  [[2026, 3, 10], {}, "2026-03-10T00:00:00.000Z"],
  [[2026, 3, 10, 13, 0], { zone: "Europe/Berlin" }, "2026-03-10T12:00:00.000Z"],
  [[2026, 3, 10, 12, 0, 5, 250000000], {}, "2026-03-10T12:00:05.250Z"],
  [[2026, 13, 10], {}, "TIME_FIELD"],
  [[1, 2, 3], {}, "TIME_FIELD"],
  ["10.03.2026 14:00-14:15", {}, "span"],
  ["10.03.2026 08:00-09:00", {}, "span"],
  ["2026-03-10 23:45-00:00", {}, "span"],
  ["2026-03-10T08:00-08:15", {}, "span"],
  ["2026-03-10 14:00:00-14:15", {}, "span"],
  ["20260310 0800-0900", {}, "span"],
  ["03/04/2026 08:00-09:00", {}, "span"],
  ["10.03.2026 08:00 - 09:00", { format: "%d.%m.%Y %H:%M -%*" }, "2026-03-10T08:00:00.000Z"],
  ["10.03.2026 08:00-09:00", { format: "%d.%m.%Y %H:%M-%*" }, "2026-03-10T08:00:00.000Z"],
  ["10.03.2026 08:00-09:00", { format: "%d.%m.%Y %H:%M%z" }, "2026-03-10T17:00:00.000Z"],
  ["2026-03-10T07:00-05:00", {}, "2026-03-10T12:00:00.000Z"],
  ["Tue, 10 Mar 2026 07:00 -0500", {}, "2026-03-10T12:00:00.000Z"],
  ["2025-11-02 01:30:00 EDT", { zone: "America/New_York" }, "2025-11-02T05:30:00.000Z"],
  ["2025-11-02 01:30:00 EST", { zone: "America/New_York" }, "2025-11-02T06:30:00.000Z"],
  ["25/10/2026 02:30 CEST", { zone: "Europe/Berlin", format: "%d/%m/%Y %R %Z" }, "2026-10-25T00:30:00.000Z"],
  ["25/10/2026 02:30 cet", { zone: "Europe/Berlin", format: "%d/%m/%Y %R %Z" }, "2026-10-25T01:30:00.000Z"],
  ["Tue, 10 Mar 2026 20:00:05 CST", { zone: "Asia/Shanghai" }, "2026-03-10T12:00:05.000Z"],
  ["Tue, 10 Mar 2026 06:00:05 CST", { zone: "America/Bogota" }, "2026-03-10T12:00:05.000Z"],
  ["2026-03-10 17:30:05 IST", { zone: "Asia/Kolkata" }, "2026-03-10T12:00:05.000Z"],
  ["2026-07-10 13:00:05 IST", { zone: "Europe/Dublin" }, "2026-07-10T12:00:05.000Z"],
  ["2026-07-10 15:00:05 IDT", { zone: "Israel" }, "2026-07-10T12:00:05.000Z"],
  ["2026-03-10 23:00:05 AEDT", { zone: "Australia/Sydney" }, "2026-03-10T12:00:05.000Z"],
  ["2026-03-10 12:00:05 IST", { zone: "Europe/Berlin" }, "TIME_ZONE"],
  ["2026-07-10 12:00:05 EST", { zone: "America/New_York" }, "on that day"],
  ["soon", { format: "%F" }, "does not fit"],
])("%s with %j gives %s", (value, options, expected) => {
  expect(read(value, options)).toContain(expected);
});

test("agrees with Date on any time in any unit, and never throws", () => {
  const time = fc.integer({ min: 2.2e11, max: 9e12 });
  const property = fc.property(time, fc.string(), fc.double(), (ms, text, number) => {
    const iso = new Date(ms).toISOString();
    fc.pre(!/^(?:19|20)/.test(String(ms)));
    for (const value of [
      iso,
      iso.replace(".", ","),
      ms,
      ms / 1000,
      BigInt(ms) * 1000000n + 999999n,
      String(ms / 1000),
    ]) {
      expect(read(value)).toBe(iso);
    }
    for (const value of [text, number, iso.slice(0, 19) + text])
      expect(read(value, { zone: "Asia/Tokyo" })).toMatch(/time|Z$/);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
}, 60_000);

test("reads each time by itself, however like the one before it is", () => {
  const before = "2026-03-10T12:34:56Z";
  const others = ["1926-03-10T12", "2027-03-10T12", "2026-04-10T12", "2026-03-11T12", "2026-03-10T22", "2026-03-10T13"];
  for (const hour of others) {
    expect([read(before), read(`${hour}:34:56Z`)]).toEqual(["2026-03-10T12:34:56.000Z", `${hour}:34:56.000Z`]);
  }
  for (const wrong of [
    "2026-02-30T12:34:56Z",
    "2026-03-10T12:60:56Z",
    "2026-03-10T12:34:61Z",
    "2026-03-10T24:00:01Z",
  ]) {
    expect([read(before), read(wrong)]).toEqual(["2026-03-10T12:34:56.000Z", expect.stringContaining("the time")]);
  }
  expect(read("2026-03-10T24:00:00Z")).toBe("2026-03-11T00:00:00.000Z");
  expect(read("2016-12-31T23:59:60.5+00:00")).toBe("2016-12-31T23:59:59.500Z");
});

test("names the fault in a pattern or a zone", () => {
  expect(timeFormatFault("%d/%m/%Y %H:%M")).toBeUndefined();
  expect(timeFormatFault("yyyy-MM-dd'T'HH:mm:ss")).toContain('"%Y-%m-%dT%H:%M:%S"');
  expect(timeFormatFault("2006-01-02 15:04:05")).toContain('"%Y-%m-%d %H:%M:%S"');
  expect(timeFormatFault("%Y-%m-%d %H:%m")).toContain("month twice");
  expect(timeFormatFault("%H:%M")).toContain("year");
  expect(["Europe/Berlin", "+05:30", "UTC"].map(timeZoneFault)).toEqual([undefined, undefined, undefined]);
  for (const zone of ["Mars/Olympus", "IST"]) expect(timeZoneFault(zone)).toContain("Europe/Berlin");
});
