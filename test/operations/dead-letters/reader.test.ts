import { expect, test } from "vitest";
import { systemClock } from "../../../src/base/clock.js";
import { Rejection } from "../../../src/base/event.js";
import { eventLetter } from "../../../src/engine/ledger/dead-letter.js";
import { runsIn } from "../../../src/operations/archive/objects.js";
import { TopicBacklog } from "../../../src/operations/archive/topic-backlog.js";
import { DeadLetterReader } from "../../../src/operations/dead-letters/reader.js";
import { Spool } from "../../../src/operations/replay/spool.js";
import { commandRecord } from "../../../src/runtime/commands/commands.js";
import { copyHeaders, viewOf } from "../../../src/base/record.js";
import { recordBytes, toRecord, toRecordOf } from "../../../src/runtime/dead-letters/headers.js";
import { lettersOf } from "../../../src/runtime/repair/prepare-engine.js";
import { all, sourceOf, stored } from "./journal.js";

const letter = (offset: number, attempts = 1, value = Buffer.from("bad")) => {
  const record = { topic: "in", partition: 0, offset, timestampMs: 1, key: null, value, headers: [] };
  return eventLetter(record, 0, new Rejection("decode", "not JSON"), offset * 1000, attempts);
};

test.each([100, 2])("finds the open letters with room for %i ids at a time", async (idsPerPass) => {
  const letters = [letter(1), letter(2), letter(3), letter(1, 2), letter(3), letter(4), letter(1)];
  const records = [...letters.map((it) => toRecord(it, Infinity)), { key: null, value: null, headers: [] }];
  const replays = [letter(1), letter(2)].map((it) => commandRecord({ kind: "replay", letter: it }));
  const journal = {
    job: "job",
    commands: () => sourceOf(replays.map((it, at) => stored(it, at))),
    deadLetters: () => sourceOf(records.map((it, at) => stored(it, at))),
    isCompacted: () => Promise.resolve(false),
  };
  const letterReader = await DeadLetterReader.open(journal, new AbortController().signal, { idsPerPass });
  const states = (await all(letterReader.all())).map(({ state }) => state);
  expect(states).toEqual(["superseded", "replayed", "superseded", "open", "open", "open", "superseded"]);
  expect((await all(letterReader.open({ sinceMs: 3000 }))).map((it) => it.letter.id)).toEqual(["in:0:3:0", "in:0:4:0"]);
  expect(letterReader.foreign.count).toBe(1);
});

test("jobs that share a topic each see and archive only their own letters", async () => {
  // An event may itself be a dead letter of another job's, with that job's name among its headers.
  const passedOn = { ...letter(2), headers: copyHeaders(toRecordOf("other", letter(9), Infinity).headers) };
  const large = toRecordOf("job", letter(3, 1, Buffer.alloc(9000, "x")), 4000);
  const records = [toRecordOf("other", letter(1), 4000), toRecordOf("job", passedOn, 4000), large].map((it, at) =>
    stored(it, at),
  );
  const journal = {
    job: "job",
    commands: () => sourceOf([]),
    deadLetters: () => sourceOf(records),
    isCompacted: () => Promise.resolve(false),
  };
  const { signal } = new AbortController();
  const letterReader = await DeadLetterReader.open(journal, signal);
  const own = [passedOn, { id: "in:0:3:0", truncatedFrom: 9000 }];
  expect((await all(letterReader.open({}))).map((it) => it.letter)).toMatchObject(own);
  expect(
    await all(
      lettersOf({ journal, reading: { clock: systemClock } }, { aliases: [""], control: {}, unpublished: [] }, signal),
    ),
  ).toMatchObject(own);
  expect(letterReader.foreign).toEqual({ count: 1, message: "The record at offset 0 of t belongs to job other." });
  expect(await all(runsIn(ReadableStream.from([records.map(viewOf)]), "job"))).toMatchObject([
    { name: "1970-01-01/job.19700101T000000.000Z.1-2.ndjson" },
  ]);
  expect(recordBytes(large)).toBeLessThanOrEqual(4000);
});

test("the archive's cursor moves past another job's letters", async () => {
  const records = ["job", "other", "other"].map((job, at) => stored(toRecordOf(job, letter(at), 4000), at));
  const journal = { job: "job", deadLetters: () => sourceOf(records) };
  const objects = new Map<string, Buffer>();
  const storage = { get: async () => undefined, put: async (name: string, it: Buffer) => void objects.set(name, it) };
  const backlog = new TopicBacklog(journal as never, storage as never, "job", expect.unreachable);
  await backlog.store(() => undefined, new AbortController().signal);
  expect([...objects.keys()]).toEqual(["1970-01-01/job.19700101T000000.000Z.0-0.ndjson", "job.cursor.json"]);
  expect(JSON.parse(String(objects.get("job.cursor.json")))).toEqual({ version: 1, offset: 3 });
});

test("a spool gives back in order what it has moved to disk", async () => {
  const offers = [1, 2, 3, 4, 5].map((n) => ({ place: `a\tb\n${n}`, letter: letter(n, 1, Buffer.alloc(3e6, 96 + n)) }));
  const spool = new Spool();
  for (const offer of offers) await spool.add(offer);
  const read = await all(spool.read());
  await spool.close();
  expect(read.map(({ place }) => place)).toEqual(offers.map(({ place }) => place));
  expect(read.every((offer, at) => offer.letter.value!.equals(offers[at]!.letter.value!))).toBe(true);
});

test("the archive's objects are the same from whichever cursor the topic is read", async () => {
  const lastMs = Date.parse("2026-03-10T23:59:59.999Z");
  const places = [
    [0, 0],
    [1, 0],
    [3, 0],
    [4, 1],
    [5, 1],
  ] as const;
  const records = places.map(([offset, ms]) => stored(toRecord(letter(offset), Infinity), offset, lastMs + ms));
  const read = (from: number) =>
    all(runsIn(ReadableStream.from(records.flatMap((it) => (it.offset >= from ? [[viewOf(it)]] : []))), "job"));
  const whole = await read(0);
  expect(whole.map(({ name }) => name)).toEqual([
    "2026-03-10/job.20260310T235959.999Z.0-1.ndjson",
    "2026-03-10/job.20260310T235959.999Z.3-3.ndjson",
    "2026-03-11/job.20260311T000000.000Z.4-5.ndjson",
  ]);
  for (const [at, { nextOffset }] of whole.entries()) expect(await read(nextOffset)).toEqual(whole.slice(at + 1));
});

test("finds every repeated id where even their hashes take several passes", async () => {
  const offsets = Array.from({ length: 200 }, (_, at) => at);
  const again = offsets.filter((offset) => offset % 7 === 0);
  const letters = [...offsets.map((it) => letter(it)), ...again.flatMap((it) => [letter(it, 2), letter(it, 3)])];
  const records = letters.map((it, at) => stored(toRecord(it, Infinity), at));
  const journal = { job: "job", deadLetters: () => sourceOf(records), commands: () => sourceOf([]) } as never;
  const reader = await DeadLetterReader.open(journal, new AbortController().signal, { idsPerPass: 2 });
  const open = (await all(reader.open({}))).map(({ letter: it }) => [it.origin?.offset, it.attempts]);
  expect(open).toEqual([...offsets.flatMap((it) => (it % 7 === 0 ? [] : [[it, 1]])), ...again.map((it) => [it, 3])]);
});
