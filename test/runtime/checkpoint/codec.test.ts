import { createHash } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import { expect, test } from "vitest";
import { PointLines } from "../../../src/formats/line-protocol/point-lines.js";
import { type Checkpoint, emptyCheckpoint, type QueryState } from "../../../src/runtime/checkpoint/checkpoint.js";
import { decodeCheckpoint, decodeHeader, encodeCheckpoint } from "../../../src/runtime/checkpoint/codec.js";
import { FORMAT_VERSION } from "../../../src/runtime/checkpoint/container.js";
import { systemClock } from "../../../src/base/clock.js";
import { eventLetter, pointLetter } from "../../../src/engine/ledger/dead-letter.js";
import { HaltError } from "../../../src/base/errors.js";
import { REASONS, Rejection } from "../../../src/base/event.js";
import { read } from "../../config/read.js";
import { definitionsOf } from "../../../src/config/definitions.js";

const RUNS = { seed: 20_260_101, numRuns: 100 };
const clock = { ...systemClock, yieldToEventLoop: () => Promise.resolve() };
const empty = emptyCheckpoint(definitionsOf(read({}).settings));
const [emptyQuery] = empty.queries;

const few = <T>(item: fc.Arbitrary<T>) => fc.array(item, { maxLength: 3 });
const count = fc.maxSafeNat();
const timeMs = fc.integer({ min: -1e12, max: 1e13 });
const storedTime = fc.option(timeMs);
const text = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("\n", '"\\', "\u2028", "\r\n"));
const line = text.map((it) => `m,k=${it.replaceAll("\n", "")} n=1i 0`);
const bytes = fc.uint8Array().map((it) => Buffer.from(it));
const place = { topic: fc.stringMatching(/^[\w.-]{1,9}$/), partition: fc.nat(999) };
const record = fc.record({
  ...place,
  offset: count,
  timestampMs: fc.integer({ min: -1, max: 1e13 }),
  key: fc.option(bytes),
  value: fc.option(bytes),
  headers: few(fc.record({ key: text, value: fc.option(bytes) })),
});
const waiting = fc.record({
  ...{ record, index: fc.nat(), timeMs, firstStartMs: timeMs },
  replay: fc.option(fc.record({ attempts: fc.nat(), measurement: text }), { nil: undefined }),
});
const rejection = fc.tuple(fc.constantFrom(...REASONS), text).map(([reason, why]) => new Rejection(reason, why));
const letter = fc.oneof(
  fc.tuple(record, fc.nat(), rejection, fc.nat(), fc.integer({ min: 1 })).map((parts) => eventLetter(...parts)),
  fc.tuple(line, text, fc.nat()).map(([it, why, nowMs]) => pointLetter(it, new Rejection("sink", why), nowMs)),
);
const extent = fc.tuple(text, count, count, fc.nat());
const countsOf = <T extends object>(model: T) =>
  fc.record(Object.fromEntries(Object.keys(model).map((name) => [name, count]))) as fc.Arbitrary<T>;

const lines = few(line).map((texts) => PointLines.parse(texts));
// A checkpoint has each query's lines apart, and so stores no owners.
expect.addEqualityTesters([
  (a, b) => (a instanceof PointLines && b instanceof PointLines ? isDeepStrictEqual(a.texts, b.texts) : undefined),
]);
const counts = countsOf(emptyQuery.counts);
const ledger = countsOf(emptyQuery.core.ledger);
const letterCounts = fc.record({ late: count });

const query: fc.Arbitrary<QueryState> = fc.record({
  aliases: few(text),
  eras: fc.tuple(storedTime, text).map(([fromMs, measurement]) => {
    return [{ fromMs, definition: { ...emptyQuery.eras[0]!.definition, measurement } }];
  }),
  core: fc.record({
    ...{ closedMs: storedTime, wholeFromMs: storedTime, rereadFromMs: storedTime, tracedFromMs: storedTime },
    partitions: few(fc.record({ ...place, identity: text, nextOffset: count, watermarkMs: storedTime })),
    ...{ ledger, deadLetters: letterCounts },
  }),
  control: fc.record({ repairs: few(fc.record({ startMs: timeMs })) }),
  windows: few(
    fc.record({
      ...{ startMs: timeMs, aggregated: count, filtered: count, chunks: few(bytes) },
      extents: few(fc.record({ extent, watermarkBeforeMs: storedTime })),
      pane: fc.option(fc.record({ chunks: few(bytes) }), { nil: undefined }),
    }),
  ),
  ...{ waiting: few(waiting), replayed: few(waiting), lines, counts },
  lineage: few(fc.tuple(timeMs, few(extent))),
});

const jobLedger = fc.record({
  ...{ events: ledger, deadLetters: letterCounts, readUntil: few(fc.tuple(text, count)) },
  unsettled: few(fc.record({ id: text, outcomes: fc.record({ pending: count }), waitingIn: few(text) })),
});

const checkpoints: fc.Arbitrary<Checkpoint> = fc.record({
  sequence: fc.integer({ min: 1, max: 2 ** 48 - 1 }),
  takenAtMs: timeMs,
  retired: fc.boolean(),
  control: fc.record({ inboxOffset: count }),
  queries: fc.tuple(query, fc.array(query, { maxLength: 2 })).map(([first, others]) => [first, ...others] as const),
  removed: few(fc.record({ name: text, destination: text, lines, counts }, { requiredKeys: ["lines", "counts"] })),
  ledger: fc.option(jobLedger, { nil: undefined }),
  deadLetters: few(letter),
});

const encode = async (checkpoint: Checkpoint) => (await encodeCheckpoint(checkpoint, clock)).bytes;

test("any state survives encoding and decoding", async () => {
  const survives = async (checkpoint: Checkpoint) => {
    const encoded = await encode(checkpoint);
    expect(await decodeCheckpoint(encoded, clock)).toEqual(checkpoint);
    const { queries } = await decodeHeader(encoded, clock);
    expect(queries.map(({ core }) => core)).toEqual(checkpoint.queries.map(({ core }) => core));
  };
  await fc.assert(fc.asyncProperty(checkpoints, survives), RUNS);
});

test("so does one that takes many sections and blocks", async () => {
  const lines = Array.from({ length: 30_000 }, (_, at) => `m,k=é${at} n=${at}i,s="a${at % 7 ? "" : "\n#\r\n"}" 0`);
  const chunks = [Buffer.alloc(600_000, "piece"), Buffer.alloc(0), Buffer.from("end")];
  const windows = [{ startMs: 0, extents: [], aggregated: 1, filtered: 0, chunks }];
  const large = { ...emptyQuery, lines: PointLines.parse(lines), windows };
  const { queries } = await decodeCheckpoint(await encode({ ...empty, queries: [large, large] }), clock);
  expect(queries).toHaveLength(2);
  for (const decoded of queries) {
    expect(decoded.lines.texts.join("|")).toBe(lines.join("|"));
    expect([...decoded.windows[0]!.chunks].map(String)).toEqual(chunks.map(String));
  }
});

function harmsAt(sound: Buffer, at: number, byte: number): Buffer[] {
  const list = [...sound];
  const harmed = [
    list.with(at, list[at]! ^ byte),
    list.toSpliced(at, 1),
    list.toSpliced(at, 0, byte),
    list.slice(0, at),
  ];
  return [...harmed, [...list, byte]].map((it) => Buffer.from(it));
}

async function expectHalts(harmed: Buffer[]) {
  for (const it of harmed) {
    await expect(decodeCheckpoint(it, clock)).rejects.toBeInstanceOf(HaltError);
    await expect(decodeHeader(it, clock)).rejects.toBeInstanceOf(HaltError);
  }
}

test("a flipped, dropped or added byte, or a cut, halts the job", async () => {
  const halts = async (checkpoint: Checkpoint, at: number, byte: number) => {
    const sound = await encode(checkpoint);
    await expectHalts(harmsAt(sound, at % sound.length, byte));
  };
  await fc.assert(fc.asyncProperty(checkpoints, fc.nat(), fc.integer({ min: 1, max: 255 }), halts), RUNS);
});

test("damage to the prefix is called damage, and never taken for a newer format", async () => {
  const sound = await encode(empty);
  for (let at = 0; at < 16; at++) {
    for (const harmed of harmsAt(sound, at, 0x80))
      await expect(decodeCheckpoint(harmed, clock)).rejects.toThrow(/damaged/);
  }
});

test("a newer format halts the job, and says which release to run", async () => {
  const body = (await encode(empty)).subarray(0, -32);
  body.writeUInt16BE(FORMAT_VERSION + 1, 4);
  const newer = Buffer.concat([body, createHash("sha256").update(body).digest()]);
  await expectHalts([newer]);
  await expect(decodeCheckpoint(newer, clock)).rejects.toThrow(/format version \d+.*Run the newer release/);
});
