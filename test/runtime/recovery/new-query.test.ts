import { expect, it } from "vitest";
import type { Definition } from "../../../src/query/plan/definition.js";
import { type Checkpoint, emptyCheckpoint } from "../../../src/runtime/checkpoint/checkpoint.js";
import { newQuery } from "../../../src/runtime/recovery/new-query.js";

const MINUTE = 60_000;

const windowsOf = (minutes: number): Definition => ({
  ...{ timeField: "time", groupBy: "none", aggregates: "count()", where: undefined, tags: undefined },
  ...{ windowSizeMs: minutes * MINUTE, windowSlideMs: minutes * MINUTE, windowTimestamp: "start" },
  measurement: `m${minutes}`,
});

/** A job with windows of a minute, whose last run read `last`. Each file had one event, at its minute. */
function afterRuns(minutes: Record<string, number>, last: string): Checkpoint {
  const empty = emptyCheckpoint([windowsOf(1)]);
  const [query] = empty.queries;
  const partitions = [{ topic: last, partition: 0, nextOffset: 2, watermarkMs: null }];
  const core = { ...query.core, closedMs: (minutes[last]! + 1) * MINUTE, partitions };
  const lineage = Object.entries(minutes).map(([file, at]) => [at * MINUTE, [[`${file}:0`, 1, 1, 0]]] as const);
  return { ...empty, queries: [{ ...query, core, lineage }] };
}

it.for([
  { runs: afterRuns({ f: 7 }, "f"), file: "f", fromMinute: 5 },
  { runs: afterRuns({ f: 7 }, "f"), file: "g", fromMinute: 8 },
  { runs: afterRuns({ f: 6, g: 7 }, "g"), file: "g", fromMinute: 7 },
  { runs: afterRuns({ f: 2, g: 7 }, "g"), file: "g", fromMinute: 5 },
])("a new query writes no window that an earlier run's file had events of: $file, $fromMinute", async (it) => {
  const settings = { maxFutureMs: 0, windowGraceMs: 0, allowedLatenessMs: 0, kafkaStartFrom: "earliest" };
  const job: any = { settings, reading: {}, source: { offsetsAt: async () => [] } };
  const spans = [{ topic: it.file, partition: 0, firstOffset: 1, endOffset: Infinity, identity: "a" }];
  const { core } = await newQuery(job, it.runs, { definition: windowsOf(5), spans }, new AbortController().signal);
  expect(core.wholeFromMs).toBe(it.fromMinute * MINUTE);
  expect(core.partitions).toMatchObject([{ topic: it.file, nextOffset: 1 }]);
});
