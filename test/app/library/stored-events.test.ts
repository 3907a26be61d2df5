import { describe, expect, it } from "vitest";
import { seal, unseal } from "../../../src/app/library/envelope.js";
import { FunctionDecoder, userDecoder, WHOLE } from "../../../src/app/library/function-decoder.js";
import type { Row } from "../../../src/base/event.js";
import { viewOf } from "../../../src/base/record.js";
import { decodeStored } from "../../../src/formats/decoder/decoder.js";
import { jsonDecoder } from "../../../src/formats/json/decoder.js";

const recordOf = (text: string) => ({
  ...{ topic: "t", partition: 0, offset: 0, timestampMs: 0, key: null, headers: [] },
  value: Buffer.from(text),
});

/** The events of a record or, given its index, of a stored event. */
function read(decoder: FunctionDecoder, text: string, index?: number) {
  const seen: { index: number; outcome: unknown; bytes: string }[] = [];
  const see = (row: Row, outcome: unknown) => void seen.push({ index: row.index, outcome, bytes: String(row.bytes()) });
  const visitor = {
    event: (row: Row) => see(row, row.values[0]),
    fault: (row: Row, why: { message: string }) => see(row, why.message),
  };
  if (index === undefined) decoder.decode(viewOf(recordOf(text)), visitor);
  else decodeStored(decoder, recordOf(text), index, visitor);
  return seen;
}

/** Makes `n` events of one, and would change them if it saw them again. */
const split = ({ n }: { n: number }, { reject }: any) =>
  n < 0 ? reject("negative") : Array.from({ length: n }, (_, at) => ({ n: 10 * n + at }));
const words = (value: Uint8Array) =>
  String(value)
    .split(" ")
    .map((word) => ({ n: Number(word) }));
const overJson = new FunctionDecoder(jsonDecoder(WHOLE), split, [["n"]]);
const overWords = new FunctionDecoder(userDecoder(words), split, [["n"]]);

describe("a stored event", () => {
  it.each([
    ["JSON", overJson, '[{"n":2},{"n":0},{"n":-1},{"n":1}]'],
    ["decode", overWords, "2 0 -1 1"],
  ])("of %s gives just that event again, in its place", (_, decoder, text) => {
    const events = read(decoder, text);
    expect(events.map(({ index, outcome }) => [index, outcome])).toEqual([
      [0, 20],
      [1, 21],
      [2, "negative"],
      [3, 10],
    ]);
    for (const event of events) expect(read(decoder, event.bytes, event.index)).toEqual([event]);
  });

  it("keeps the original bytes where they gave one event", () => {
    expect(read(overJson, '{ "n": 1 }')).toEqual([{ index: 0, outcome: 10, bytes: '{ "n": 1 }' }]);
    expect(read(overWords, "-1")).toEqual([{ index: 0, outcome: "negative", bytes: "-1" }]);
  });

  it("is not confused with input that looks like an envelope", () => {
    const events = read(overJson, '{"$weir":1,"after":"transform","event":{"n":99},"n":1}');
    expect(events).toMatchObject([{ outcome: 10 }]);
    expect(read(overJson, events[0]!.bytes, 0)).toEqual(events);
  });

  it("has an envelope whose form is fixed, and exact", () => {
    const event = { at: new Date(1), id: 5n, big: 1e20, far: -Infinity, $date: "mine", list: [{ $$x: null }] };
    const text =
      '{"$weir":1,"after":"decode","event":{"at":{"$date":"1970-01-01T00:00:00.001Z"},"id":{"$bigint":"5"},' +
      '"big":100000000000000000000,"far":{"$number":"-Infinity"},"$$date":"mine","list":[{"$$$x":null}]}}';
    expect(String(seal({ after: "decode", event }))).toBe(text);
    expect(unseal(Buffer.from(text))).toEqual({ after: "decode", event });
  });

  it.each([
    ['{"$weir":1,', /not JSON/],
    ['{"$weir":2,"after":"decode","event":{}}', /an envelope has/],
    ['{"$weir":1,"after":"decode","event":{"n":{"$bigint":"x"}}}', /bad value.*BigInt/],
    ['{"$weir":1,"after":"decode","event":{"n":{"$date":{"toString":1}}}}', /must hold text/],
    ['{"$weir":1,"after":"transform"}', /must be an object/],
  ])("that was badly edited is a dead letter again: %s", (text, why) => {
    expect(read(overJson, text, 3)).toEqual([{ index: 3, outcome: expect.stringMatching(why), bytes: text }]);
  });
});
