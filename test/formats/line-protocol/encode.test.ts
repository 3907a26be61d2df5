import { expect, test } from "vitest";
import {
  encodeFieldValue,
  encodeSeries,
  encodeTagValue,
  fieldValueFault,
  nameFault,
} from "../../../src/formats/line-protocol/encode.js";

test.each([
  ["50%", "50%"],
  ["CORP\\ann", "CORP\\ann"],
  ["é 😀,=", "é 😀,="],
  ["a\n\t\0\x7f", "a%0A%09%00%7F"],
  ["\ud83d|\ude00", "%uD83D|%uDE00"],
  ["a\\", "a%5C"],
  ["\\\\a", "%5C\\a"],
  ["\\,\\ \\=", "%5C,%5C %5C="],
  ["\\\n", "\\%0A"],
])("the tag value %j is held as %j", (text, held) => {
  expect(encodeTagValue(text)).toBe(held);
});

test("a series has its tags sorted and escaped, without empty ones", () => {
  expect(encodeSeries("a b,c=d", { z: "1 2", "k=": "x,\\", none: "" })).toBe("a\\ b\\,c=d,k\\==x\\,%5C,z=1\\ 2");
});

test("names that InfluxDB would refuse, drop or change have a fault", () => {
  for (const kind of ["measurement", "tag", "field"] as const) {
    const bad = ["", "_a", "a\n", "a\\", "a\\ b", 'a\\"', "\ud800", "x".repeat(1025)];
    expect(bad.filter((name) => nameFault(kind, name) === undefined)).toEqual([]);
    expect(["a b", "a\\b", "é", "Time"].filter((name) => nameFault(kind, name) !== undefined)).toEqual([]);
    expect(nameFault(kind, "time") === undefined).toBe(kind === "measurement");
    expect(nameFault(kind, "#a") === undefined).toBe(kind !== "measurement");
  }
});

test("fields keep their types", () => {
  const values = [1, 1e21, 2n ** 63n - 1n, false, 'a "b" \\'];
  expect(values.map(encodeFieldValue)).toEqual(["1", "1e+21", "9223372036854775807i", "false", '"a \\"b\\" \\\\"']);
  expect(values.filter(fieldValueFault)).toEqual([]);
  expect([NaN, -Infinity, 2n ** 63n, "é".repeat(32_768)].filter(fieldValueFault)).toHaveLength(4);
});
