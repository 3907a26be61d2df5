import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import fc from "fast-check";
import { expect, test } from "vitest";
import { systemClock } from "../../../src/base/clock.js";
import { DamageError } from "../../../src/base/errors.js";
import { definitionsOf } from "../../../src/config/definitions.js";
import type { WindowLineage } from "../../../src/engine/state/state.js";
import { splitChunks, TableChunks } from "../../../src/engine/state/table-chunks.js";
import { PointLines } from "../../../src/formats/line-protocol/point-lines.js";
import type { GroupTable } from "../../../src/query/aggregates/table.js";
import { type Checkpoint, emptyCheckpoint } from "../../../src/runtime/checkpoint/checkpoint.js";
import {
  asSavepoint,
  decodeCheckpoint,
  encodeCheckpoint,
  readCheckpoint,
} from "../../../src/runtime/checkpoint/codec.js";
import { LogWriter } from "../../../src/runtime/checkpoint/log-writer.js";
import { read } from "../../config/read.js";
import { linesOf, merged, queryOf, sampleOf, tableOf } from "../../query/harness.js";
import { CheckpointPartition } from "../../simulator/checkpoint-partition.js";

const clock = { ...systemClock, yieldToEventLoop: () => Promise.resolve() };
const { signal } = new AbortController();
const empty = emptyCheckpoint(definitionsOf(read({}).settings));
const query = queryOf({ groupBy: "g", aggregates: "count(), count_distinct(u)" });
const idOf = (number: number) => createHash("md5").update(String(number)).digest("hex");

/** A job's state, and the log of its checkpoints. */
class Job {
  lines = new PointLines();
  lineage: WindowLineage[] = [];
  windows = new Map<number, GroupTable>();
  readonly partition = new CheckpointPartition();
  readonly #log;
  #writer;
  #sequence = 0;

  constructor(partBytes: number, rewriteBytes: number) {
    this.#log = {
      partBytes,
      rewriteBytes,
      append: async ({ bytes }: { bytes: Buffer }) => this.partition.append(bytes),
    };
    this.#writer = new LogWriter(this.#log, clock);
  }

  add(window: number, from: number, count: number, groups = 7): void {
    if (!this.windows.has(window)) this.windows.set(window, tableOf(query, []));
    for (let u = from; u < from + count; u++)
      this.windows.get(window)!.add(sampleOf(query, { g: u % groups, u: idOf(u) }));
  }

  get state(): Checkpoint {
    const windows = Array.from(this.windows, ([startMs, table]) => {
      return { startMs, extents: [], aggregated: table.size, filtered: 0, chunks: new TableChunks([], table) };
    });
    const own = { ...empty.queries[0], windows, lines: PointLines.concat([this.lines]), lineage: this.lineage };
    return { ...empty, sequence: this.#sequence, queries: [own] };
  }

  get last() {
    return this.partition.checkpoints.at(-1)!;
  }

  /** What the topic must keep. */
  get logBytes(): number {
    return Buffer.concat(this.partition.parts.slice(this.partition.neededFrom)).length;
  }

  /** Gives its size. */
  async checkpoint(): Promise<number> {
    this.#sequence++;
    const written = await this.#writer.write(this.state, signal);
    this.partition.commit(written);
    return written.writtenBytes;
  }

  async restart(): Promise<void> {
    const last = await readCheckpoint(this.last, clock);
    this.#writer = new LogWriter(this.#log, clock, last);
    const [{ lines, lineage, windows }] = last.checkpoint.queries;
    [this.lines, this.lineage] = [lines, [...lineage]];
    this.windows = new Map(windows.map(({ startMs, chunks }) => [startMs, splitChunks(chunks).table!]));
  }
}

const contentOf = ({ queries: [{ lines, lineage, windows }] }: Checkpoint) => ({
  ...{ lines: lines.texts, lineage },
  windows: windows.map(({ startMs, chunks }) => [startMs, linesOf(query, merged(query, chunks))]),
});

test("whatever changes between checkpoints, the log gives the last one, and so does its savepoint", async () => {
  const step = fc.record({
    events: fc.array(fc.tuple(fc.nat(3), fc.nat(300), fc.integer({ min: 1, max: 150 })), { maxLength: 2 }),
    closes: fc.nat(12),
    splices: fc.array(fc.tuple(fc.nat(200), fc.nat(40), fc.constantFrom(0, 1, 150)), { maxLength: 3 }),
    rotates: fc.constantFrom(0, 0, 5),
    restarts: fc.constantFrom(false, false, false, true),
  });
  const sizes = fc.tuple(fc.constantFrom(200, 1e6), fc.constantFrom(1, 2000));
  const steps = fc.array(step, { minLength: 5, maxLength: 30, size: "max" });
  const agrees = fc.asyncProperty(sizes, steps, async (drawn, all) => {
    const job = new Job(...drawn);
    let serial = 0;
    for (const { events, closes, splices, rotates, restarts } of all) {
      job.windows.delete(closes);
      for (const event of events) job.add(...event);
      for (const [at, dropped, added] of splices) {
        // Some lines are equal.
        const texts = Array.from({ length: added }, () => `m n=${serial++ % 170}i,s="${serial % 90 ? "" : "\n"}" 0`);
        const before = job.lines.shift(at);
        job.lines = PointLines.concat([before, PointLines.parse(texts), job.lines.split(dropped)[1]]);
        job.lineage.splice(at % 5, dropped % 3, [serial, [["t:0", serial, serial, 0]]]);
      }
      job.lines.append(job.lines.shift(rotates));
      await job.checkpoint();
      const expected = contentOf(job.state);
      expect(contentOf((await readCheckpoint(job.last, clock)).checkpoint)).toEqual(expected);
      if (!restarts) continue;
      expect(contentOf(await decodeCheckpoint((await asSavepoint(job.last, clock)).bytes, clock))).toEqual(expected);
      await job.restart();
    }
  });
  await fc.assert(agrees, { seed: 3, numRuns: 40 });
});

test.each([
  ["it runs on", Infinity],
  ["it is restarted often", 3],
])("the log stays near three times the live state, in small steps, while %s", async (_, restartEvery) => {
  const job = new Job(1e6, 4000);
  job.add(0, 0, 5000, 500);
  // Lines are stored a run at a time, so the runs are as small beside this state as real ones are beside a job's.
  const addLines = (from: number) => {
    const runs = Array.from({ length: 50 }, (_, at) => PointLines.parse([`m,k=${idOf(from + at)} n=1i 0`]));
    job.lines = PointLines.concat([job.lines, ...runs]);
  };
  for (let from = 0; from < 1000; from += 50) addLines(from);
  const liveBytes = (await encodeCheckpoint(job.state, clock)).bytes.length;
  await job.checkpoint();
  const [sizes, logSizes] = [[] as number[], [] as number[]];
  for (let round = 1; round <= 200; round++) {
    job.add(0, (round * 37) % 4000, 100, 500);
    job.lines.shift(50);
    addLines(round * 1e3);
    sizes.push(await job.checkpoint());
    logSizes.push(job.logBytes);
    if (round % restartEvery === 0) await job.restart();
  }
  // A job that never gets to the end of a new base writes one whole, on top of the three times.
  const isSteady = restartEvery === Infinity;
  expect(Math.max(...logSizes) / liveBytes).toBeLessThan(isSteady ? 3.2 : 4.2);
  expect(job.partition.neededFrom).toBeGreaterThan(100);
  expect(sizes.filter((bytes) => bytes > liveBytes / 10).length).toBeLessThanOrEqual(isSteady ? 0 : 10);
});

test("the log shrinks once a large window has closed", async () => {
  const job = new Job(1e6, 4000);
  job.add(0, 0, 20_000);
  job.add(1, 0, 1000);
  await job.checkpoint();
  job.windows.delete(0);
  for (let round = 0; round < 6; round++) await job.checkpoint();
  expect(job.logBytes).toBeLessThan(2 * (await encodeCheckpoint(job.state, clock)).bytes.length);
});

test("a delta that is damaged, missing or there twice is refused", async () => {
  const job = new Job(1e6, 4000);
  job.add(0, 0, 2000);
  for (let round = 0; round < 4; round++) {
    job.add(0, 5000 + round, 1);
    await job.checkpoint();
  }
  const parts = job.partition.parts.slice(0, -1);
  const open = (earlier: Buffer[]) => readCheckpoint({ bytes: job.last.bytes, earlier: Readable.from(earlier) }, clock);
  expect(contentOf((await open(parts)).checkpoint)).toEqual(contentOf(job.state));
  const flipped = Buffer.from(parts[1]!.map((byte, at) => (at === 30 ? byte ^ 4 : byte)));
  for (const harmed of [parts.with(1, flipped), parts.toSpliced(1, 1), parts.slice(1), [...parts, parts[2]!], []]) {
    await expect(open(harmed)).rejects.toThrow(DamageError);
  }
});
