import fc from "fast-check";
import { expect, test } from "vitest";
import { RecordList } from "../../../src/base/record.js";
import { VECTOR_EVENTS } from "../../../src/formats/decoder/vectors.js";
import { JsonShape } from "../../../src/formats/json/shape.js";
import { scanVectors } from "../../../src/formats/json/vector-scanner.js";

const shape = JsonShape.of(Buffer.from('{"a":1,"b":2}'), [["b"], ["missing"]])!;

/** For each event that was read, its number and its text at each path. */
function scan(events: string[]) {
  const list = new RecordList(VECTOR_EVENTS);
  Object.assign(list, { size: events.length, bytes: Buffer.from(`7${events.join("7")}7`, "latin1") });
  events.reduce((end, { length }, at) => {
    list.bounds.set([end + 1, end + 1 + length], 2 * at);
    return end + 1 + length;
  }, 0);
  const vectors = scanVectors(list, shape);
  return Array.from({ length: vectors?.size ?? 0 }, (_, at) =>
    vectors!.paths.slice(0, 2).flatMap((path) => [path.numbers[at], vectors!.textAt(path, at).text()]),
  );
}

const UNUSUAL = [NaN, "", NaN, ""];

test("a number of up to 15 characters is the float that JSON.parse gives, and a whole one has its digits", () => {
  const token = fc.stringMatching(/^-?(0|[1-9]\d{0,16})(\.\d{1,14})?$/);
  const property = fc.property(fc.array(token, { minLength: 1, maxLength: 50, size: "max" }), (tokens) => {
    const expected = tokens.map((it) =>
      it.replace("-", "").length > 15 ? UNUSUAL : [JSON.parse(it), /^\d+$/.test(it) ? it : "", NaN, ""],
    );
    expect(scan(tokens.map((it) => `{"a":"x","b":${it}}`))).toEqual(expected);
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test("only a plain text in an event of the shape is usual", () => {
  const values = ['""', '"\\n"', '"\xc3\xa9"', "null", "true", "1e3", "01", "[]", '"x'];
  const events = [...values.map((it) => `{"a":1,"b":${it}}`), '{"a":"\xff","b":2}', '{"b":2}', '{"a":1,"b":2', ""];
  expect(scan([...events, '{"a":null,"b":"12"}'])).toEqual([...events.map(() => UNUSUAL), [NaN, "12", NaN, ""]]);
});

test("large events are read as far as they fit", () => {
  const large = (bytes: number) => `{"a":"${"x".repeat(bytes)}","b":5}`;
  expect(scan([large(60_000), large(60_000), large(60_000)])).toEqual(Array(2).fill([5, "5", NaN, ""]));
  expect(scan([large(200_000), large(1)])).toEqual([]);
});
