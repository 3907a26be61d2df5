import assert from "node:assert/strict";
import fc from "fast-check";
import { expect, it } from "vitest";
import { fromRecord, type NewRecord, toRecord } from "../../../src/runtime/dead-letters/headers.js";
import type { DeadLetter } from "../../../src/engine/ledger/dead-letter.js";

const stored = (record: NewRecord) => ({ topic: "dlq", partition: 0, offset: 4, timestampMs: 0, ...record });

const late: DeadLetter = {
  id: "in:2:30:1",
  reason: "late",
  errorClass: "LateEvent",
  message: "too late",
  stack: "",
  timeMs: 86_400_000,
  attempts: 2,
  origin: { topic: "in", partition: 2, offset: 30, index: 1, timestampMs: -1 },
  key: Buffer.from("k"),
  value: Buffer.from("v"),
  headers: [],
};

const bytes = (max: number) => fc.option(fc.nat(max).map((length) => Buffer.alloc(length, "\xff\0a", "latin1")));
const text = fc.tuple(fc.string({ unit: "grapheme" }), fc.nat(300)).map(([piece, times]) => piece.repeat(times));
const names = fc.constantFrom("a", "é", "weir.error.id", "weir.error.topic", "weir.error.truncated");
const letters = fc
  .record({
    message: text,
    stack: text,
    origin: fc.constantFrom(late.origin, undefined),
    key: bytes(5000),
    value: bytes(20_000),
    headers: fc.array(fc.record({ key: names, value: bytes(2000) })),
  })
  .map((fields) => ({ ...late, ...fields, headers: fields.headers.map((header) => ({ ...header })) }));

it("writes the headers that users rely on", () => {
  expect(toRecord(late, 4000).headers.map(({ key, value }) => `${key}=${String(value)}`)).toEqual([
    "weir.error.id=in:2:30:1",
    "weir.error.version=1",
    "weir.error.reason=late",
    "weir.error.class=LateEvent",
    "weir.error.message=too late",
    "weir.error.stack=",
    "weir.error.time=1970-01-02T00:00:00.000Z",
    "weir.error.topic=in",
    "weir.error.partition=2",
    "weir.error.offset=30",
    "weir.error.index=1",
    "weir.error.timestamp=-1",
    "weir.error.attempts=2",
  ]);
});

it("gives any letter back as it was, even with headers named as Weir's own", () => {
  fc.assert(fc.property(letters, (letter) => assert.deepEqual(fromRecord(stored(toRecord(letter, 1e6))), letter)));
});

it("fits any letter into the limit, says when bytes were lost, and keeps its coordinates", () => {
  fc.assert(
    fc.property(letters, fc.integer({ min: 3900, max: 20_000 }), (letter, maxBytes) => {
      const record = toRecord(letter, maxBytes);
      const parts = [
        record.key,
        record.value,
        ...record.headers.flatMap(({ key, value }) => [Buffer.from(key), value]),
      ];
      expect(parts.reduce((sum, part) => sum + 1 + (part?.length ?? 0), 0)).toBeLessThan(maxBytes);
      const back = fromRecord(stored(record)) as DeadLetter;
      expect([back.id, back.origin]).toEqual([letter.id, letter.origin]);
      if (back.truncatedFrom !== undefined) expect(back.truncatedFrom).toBe(letter.value?.length ?? 0);
      else expect([back.key, back.value, back.headers]).toEqual([letter.key, letter.value, letter.headers]);
    }),
  );
});

it.each([
  ["id", undefined, "it has no weir.error.id header"],
  ["version", "3", "a newer release wrote it"],
  ["reason", "bored", "weir.error.reason header is missing or malformed"],
  ["offset", "", "weir.error.offset header is missing or malformed"],
  ["time", "soon", "weir.error.time header is missing or malformed"],
])("calls a record foreign whose %s is %s", (name, value, message) => {
  const record = toRecord(late, 4000);
  const headers = record.headers.flatMap((header) => {
    if (header.key !== `weir.error.${name}`) return header;
    return value === undefined ? [] : { key: header.key, value: Buffer.from(value) };
  });
  expect(fromRecord(stored({ ...record, headers }))).toEqual({
    foreign: true,
    message: expect.stringContaining(message),
  });
});
