import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import type { DeadLetter } from "../../src/engine/ledger/dead-letter.js";
import { commandIn, commandRecord } from "../../src/runtime/commands/commands.js";
import { fromRecord, toRecord } from "../../src/runtime/dead-letters/headers.js";
import { fromJsonLine, toJsonLine } from "../../src/runtime/dead-letters/ndjson.js";
import { letter, letterOfQueries, pointOfQuery } from "./samples.js";

const stored = (path: string) => readFileSync(new URL(path, import.meta.url), "utf8");
const bytes = (text: string | null) => (text === null ? null : Buffer.from(text, "latin1"));
const contents = ({ key, value, headers }: any) => ({
  ...{ key: bytes(key), value: bytes(value) },
  headers: headers.map(([name, text]: [string, string | null]) => ({ key: name, value: bytes(text) })),
});
const written = (each: DeadLetter) => {
  const record = toRecord(each, Infinity);
  return { ...record, headers: record.headers.map(({ key, value }) => ({ key, value })) };
};
const place = { topic: "own", partition: 0, offset: 0, timestampMs: 0 };

it("writes a letter that names no query as version 1, byte for byte", () => {
  expect(`${toJsonLine(letter)}\n`).toBe(stored("1/dead-letters.ndjson"));
  expect(written(letter)).toEqual(contents(JSON.parse(stored("1/kafka.json")).deadLetter));
});

describe("version 2 of a dead letter", () => {
  const letters = [letterOfQueries, pointOfQuery];
  const records = JSON.parse(stored("2/dead-letters.json")).map(contents);
  const lines = stored("2/dead-letters.ndjson").trimEnd().split("\n");

  it("opens, from Kafka and from a file", () => {
    expect(records.map((it: any) => fromRecord({ ...place, ...it }))).toEqual(letters);
    expect(lines.map(fromJsonLine)).toEqual(letters);
  });

  it("is what is written", () => {
    expect(letters.map(written)).toEqual(records);
    expect(letters.map(toJsonLine)).toEqual(lines);
  });

  it.each(letters)("travels in the replay of $id", (each) => {
    const command = { kind: "replay", letter: { ...each, message: "", stack: "" } } as const;
    expect(commandIn({ ...place, ...commandRecord(command) })).toEqual(command);
  });
});
