import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { fileDeadLetterWriter } from "../../../src/connectors/storage/dead-letter-file.js";
import type { DeadLetter } from "../../../src/engine/ledger/dead-letter.js";
import { fromJsonLine, toJsonLine } from "../../../src/runtime/dead-letters/ndjson.js";
import { ConfigError } from "../../../src/base/errors.js";
import { REASONS } from "../../../src/base/event.js";
import { emptyFolder } from "../../support/weir.js";

const LETTER: DeadLetter = {
  id: "plays:2:41:0",
  reason: "late",
  errorClass: "LateEvent",
  message: "too late",
  stack: "",
  timeMs: 1773144005000,
  attempts: 1,
  origin: { topic: "plays", partition: 2, offset: 41, index: 0, timestampMs: 1773144000000 },
  key: Buffer.from([0xff]),
  value: Buffer.from('{"k":"ü"}'),
  headers: [{ key: "trace", value: null }],
};
const LINE = String.raw`{"id":"plays:2:41:0","reason":"late","message":"too late","value":"{\"k\":\"ü\"}","key_base64":"/w==","headers":[{"key":"trace","value":null}],"topic":"plays","partition":2,"offset":41,"index":0,"timestamp":1773144000000,"time":"2026-03-10T12:00:05.000Z","attempts":1,"class":"LateEvent","stack":"","version":1}`;

describe("a line", () => {
  test("has the stored form", () => {
    expect(toJsonLine(LETTER)).toBe(LINE);
    expect(fromJsonLine(LINE)).toEqual(LETTER);
  });

  test("loses nothing of any letter", () => {
    const text = fc.string({ unit: "binary" });
    const content = fc.oneof(fc.uint8Array(), text, fc.constant("\ufeff{}\r\n"));
    const bytes = fc.option(content.map((it) => Buffer.from(it)));
    const origin = fc.record({
      topic: text,
      partition: fc.nat(),
      offset: fc.maxSafeNat(),
      index: fc.nat(),
      timestampMs: fc.oneof(fc.integer(), fc.bigInt({ min: 0n, max: 2n ** 63n }).map(Number)),
    });
    const letters = fc.record({
      reason: fc.constantFrom(...REASONS),
      errorClass: text,
      message: text,
      stack: text,
      timeMs: fc.double({ min: 0, max: 4e12, noNaN: true }),
      attempts: fc.nat(),
      origin: fc.option(origin, { nil: undefined }),
      key: bytes,
      value: bytes,
      headers: fc.array(fc.record({ key: text, value: bytes })),
      truncatedFrom: fc.option(fc.nat(), { nil: undefined }),
    });
    fc.assert(
      fc.property(letters, (rest) => {
        const letter = { ...rest, id: rest.origin ? "a:0:0:0" : "point:abc" };
        expect(toJsonLine(letter)).not.toContain("\n");
        expect(fromJsonLine(toJsonLine(letter))).toEqual(letter);
      }),
    );
  });

  test("needs only an id and a value, and finds the origin in the id", () => {
    expect(fromJsonLine('\ufeff{"id":"C:/in.ndjson:0:17:3","value":"x"}\r')).toMatchObject({
      origin: { topic: "C:/in.ndjson", partition: 0, offset: 17, index: 3, timestampMs: -1 },
      value: Buffer.from("x"),
    });
    expect(fromJsonLine('{"id":"point:ab","value":"m v=1 1"}')).toMatchObject({ reason: "sink", origin: undefined });
  });

  test.for(['{"user":9007199254740993, "value":{"a":["}\\"",1.50]}}', "[1,{}]", "12"])(
    "takes the value %s as written",
    (json) => {
      const line = `{"message":"\\"value\\":1,", "value" : ${json} ,"headers":[{"key":"value","value":"1"}],"id":"t:0:1:0"}`;
      expect(fromJsonLine(line)).toMatchObject({ value: Buffer.from(json) });
    },
  );

  test.for([
    ["{", "not JSON"],
    ["[]", "not a JSON object"],
    ['{"value":"x"}', 'no "id"'],
    ['{"id":"t:0:1:0"}', 'no "value"'],
    ['{"id":"mine","value":"x"}', "keep the id"],
    ['{"id":"t:0:1:0","value":"x","value_base64":"eA=="}', "both"],
    ['{"id":"t:0:1:0","value_base64":"{\\"k\\":1}"}', "not base64"],
    ['{"id":"t:0:1:0","value":"x","reason":"odd"}', "one of decode"],
    ['{"id":"t:0:1:0","value":"x","headers":[1]}', '"headers" must be'],
    ['{"id":"t:0:1:0","value":"x","attempts":"2"}', '"attempts" must be a number'],
    ['{"id":"t:0:1:0","value":"x","version":3}', "newer Weir"],
  ] as const)("%s is refused", ([line, fault]) => {
    expect(fromJsonLine(line)).toEqual({ fault: expect.stringContaining(fault) });
  });
});

describe("the file", () => {
  const { signal } = new AbortController();

  test("is made by the first letter, appended to, and made again when it was taken away", async () => {
    const path = join(emptyFolder(), "new", "dead.ndjson");
    const writer = fileDeadLetterWriter(path);
    await writer.write([], signal);
    expect(existsSync(path)).toBe(false);
    await Promise.all([writer.write(Array(500).fill(LETTER), signal), writer.write([LETTER], signal)]);
    expect(readFileSync(path, "utf8")).toBe(`${LINE}\n`.repeat(501));
    rmSync(path);
    await writer.write([LETTER], signal);
    await writer.close();
    expect(readFileSync(path, "utf8")).toBe(`${LINE}\n`);
  });

  test.for([
    ["a torn line is cut off", `${LINE}\n${LINE.slice(0, 50)}`, `${LINE}\n`],
    ["so is a long one", `${LINE}\n{"id":"${"x".repeat(200_000)}`, `${LINE}\n`],
    ["and one of two bytes", '{"', ""],
    ["a whole line is ended", LINE, `${LINE}\n`],
    ["someone else's text is kept", "my notes", "my notes\n"],
  ] as const)("%s", async ([, before, kept]) => {
    const path = join(emptyFolder(), "dead.ndjson");
    writeFileSync(path, before);
    await fileDeadLetterWriter(path).write([LETTER], signal);
    expect(readFileSync(path, "utf8")).toBe(`${kept}${LINE}\n`);
  });

  test("names its setting and the way out when it cannot be written", async () => {
    const written = fileDeadLetterWriter(emptyFolder()).write([LETTER], signal);
    await expect(written).rejects.toBeInstanceOf(ConfigError);
    await expect(written).rejects.toThrow(/DLQ_FILE.*choose another name/);
  });
});
