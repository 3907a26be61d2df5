import { describe, expect, it } from "vitest";
import { PointLines } from "../../../src/formats/line-protocol/point-lines.js";
import { planAudit } from "../../../src/operations/audit/plan.js";
import { type Definition, mapSome } from "../../../src/query/plan/definition.js";
import {
  eachAlone,
  emptyCheckpoint,
  type QueryCheckpoint,
  together,
} from "../../../src/runtime/checkpoint/checkpoint.js";
import { offsetMetadataIn, offsetsAfter } from "../../../src/runtime/checkpoint/offset-metadata.js";
import { inGroup } from "../../../src/runtime/recovery/apply-savepoint.js";
import { reset } from "../../../src/runtime/recovery/reset.js";
import { windBack } from "../../../src/runtime/recovery/wind-back.js";

const MINUTE = 60_000;

const windowsOf = (minutes: number): Definition => ({
  ...{ timeField: "time", groupBy: "none", aggregates: "count()", measurement: "m", where: undefined, tags: undefined },
  ...{ windowSizeMs: minutes * MINUTE, windowSlideMs: minutes * MINUTE, windowTimestamp: "start" },
});

const EMPTY = emptyCheckpoint([windowsOf(10)]);

/** A job with windows of 10 minutes, which has closed three and begun the fourth. */
function checkpoint(more: Partial<QueryCheckpoint> = {}, ledger = {}, deadLetters = {}): QueryCheckpoint {
  const [empty] = eachAlone(EMPTY);
  const partitions = [{ topic: "t", partition: 0, nextOffset: 40, watermarkMs: null }];
  return {
    ...empty,
    core: {
      ...empty.core,
      closedMs: 30 * MINUTE,
      partitions,
      ledger: { ...empty.core.ledger, ...ledger },
      deadLetters,
    },
    windows: [{ startMs: 30 * MINUTE, extents: [], aggregated: 0, filtered: 0, chunks: [] }],
    lineage: [[0, [["t:0", 0, 9, 0]]]],
    control: { inboxOffset: 5, stopOffset: 4, repairs: [], groupId: "old" },
    ...more,
  };
}

describe("under another group id", () => {
  it("the commands start anew, and the lineage stays where the input alone gives the windows again", () => {
    const moved = inGroup(checkpoint({}, { late: 2, rejected: 1 }, { late: 2, decode: 1 }), "new");
    expect(moved.control).toEqual({ groupId: "new", inboxOffset: 0, repairs: [] });
    expect([moved.lineage.length, moved.core.tracedFromMs]).toEqual([1, null]);
  });

  it.for([
    ["a late event was replayed", { late: 1 }, { late: 2 }],
    ["a bad event was replayed", {}, { decode: 1 }],
    ["a look-up failed", { rejected: 1 }, { enrich: 1 }],
  ] as const)("no window that was begun can be computed again if %s", ([, ledger, letters]) => {
    const moved = inGroup(checkpoint({}, ledger, letters), "new");
    expect([moved.lineage, moved.core.tracedFromMs]).toEqual([[], 30 * MINUTE + 1]);
  });
});

it("the group's offsets call no window written while it has a point in the buffer", () => {
  const writtenMs = (lines: string[]) =>
    offsetMetadataIn(offsetsAfter(together(EMPTY, [checkpoint({ lines: PointLines.parse(lines) })])))[0]?.written
      ?.closedMs;
  expect(writtenMs([])).toBe(30 * MINUTE);
  expect(writtenMs([`m count=1i ${20 * MINUTE}`, `m count=1i ${10 * MINUTE}`])).toBe(10 * MINUTE);
});

it.for([
  { identity: "old", readUntil: [["t:0", 40]] },
  { identity: "new", readUntil: [] },
])("after a reset, the job counts a topic's first records again only if it was made anew: %j", (it) => {
  const definitions = [windowsOf(10), { ...windowsOf(10), measurement: "other" }] as const;
  const empty = emptyCheckpoint(definitions);
  const partition = { topic: "t", partition: 0, identity: "old", nextOffset: 40, watermarkMs: null };
  const core = { ...checkpoint().core, partitions: [partition] };
  const state = { ...empty, queries: mapSome(empty.queries, (query) => ({ ...query, core })) };
  const start = { partitions: [{ ...partition, identity: it.identity, nextOffset: 0 }], wholeFromMs: null };
  const options = { definitions, rewrite: false, groupId: undefined, nowMs: 0, commandsEnd: 0 };
  const found = { kind: "checkpoint", sequence: 1, state, bytes: Buffer.alloc(0) } as const;
  expect(reset(found, { ...options, starts: [start, start] }).ledger?.readUntil).toEqual(it.readUntil);
});

describe("an audit judges no window from before a start in mid-stream", () => {
  const job = checkpoint({ core: { ...checkpoint().core, wholeFromMs: 5 * MINUTE }, lineage: [] });
  const judged = (state: QueryCheckpoint) =>
    planAudit(state, [], { fromMs: -60 * MINUTE, toMs: 30 * MINUTE }).stretches.map(({ first, end }) => [first, end]);

  it("after a rebuild with windows of another size", () => {
    expect(judged(windBack(job, windowsOf(1)))).toEqual([[1, 3]]);
  });

  it("after a reset that skips ahead under another definition", () => {
    const start = { partitions: job.core.partitions, wholeFromMs: 90 * MINUTE };
    expect(judged(windBack(job, { ...windowsOf(10), groupBy: "host" }, { start }))).toEqual([[1, 3]]);
  });
});

describe("a rebuild with windows of another size", () => {
  it("puts a replayed event into the one window that holds its time", () => {
    const record = { topic: "t", partition: 0, offset: 1, timestampMs: 0, key: null, value: null, headers: [] };
    const replayed = [{ record, index: 0, timeMs: 37.5 * MINUTE, firstStartMs: 30 * MINUTE, replay: { attempts: 1 } }];
    expect(windBack(checkpoint({ replayed }), windowsOf(1)).waiting).toMatchObject([{ firstStartMs: 37 * MINUTE }]);
  });

  it("writes none that reaches back into what is written", () => {
    expect(windBack(checkpoint(), windowsOf(60)).core.wholeFromMs).toBe(30 * MINUTE);
  });
});
