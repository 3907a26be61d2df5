// What a release stored must open in every later one. The files are never written again: a new version gets a new folder.
import { describe, expect, it } from "vitest";
import { definitionIn, eachAlone } from "../../src/runtime/checkpoint/checkpoint.js";
import { decodeCheckpoint } from "../../src/runtime/checkpoint/codec.js";
import { FORMAT_VERSION } from "../../src/runtime/checkpoint/container.js";
import { offsetMetadataIn } from "../../src/runtime/checkpoint/offset-metadata.js";
import { systemClock } from "../../src/base/clock.js";
import { fromRecord } from "../../src/runtime/dead-letters/headers.js";
import { fromJsonLine } from "../../src/runtime/dead-letters/ndjson.js";
import { commandIn } from "../../src/runtime/commands/commands.js";
import { readLabel } from "../../src/connectors/kafka/state/checkpoint-records.js";
import { at, Story } from "../engine/story.js";
import { letter, SLIDING } from "./samples.js";
import { recordIn, stored } from "./stored-job.js";
import type { GroupTable } from "../../src/query/query.js";

it("has a fixture of the checkpoint format that is written today", () => {
  expect(stored(`${FORMAT_VERSION}/checkpoint.weir`).readUInt16BE(4)).toBe(FORMAT_VERSION);
});

// It has read 12:00:10 1 x, 12:01:10 2 y and 12:02:10 4 x.
it("a sliding job of version 1, which has whole windows and no panes, goes on", async () => {
  const [checkpoint] = eachAlone(await decodeCheckpoint(stored("1/sliding.weir"), systemClock));
  const story = new Story({ ...SLIDING, AGGREGATES: definitionIn(checkpoint).aggregates });
  story.start(checkpoint);
  story.engine.horizonMs = -Infinity;
  story.feed(
    0,
    [
      { time: "12:02:20", v: 8, u: "y" },
      { time: "12:03:10", v: 16, u: "z" },
    ],
    { final: true },
  );
  story.engine.horizonMs = Infinity;
  const fields = [];
  for (let window; (window = story.nextClosed());) fields.push([...(window.table as GroupTable).results()][0]!.fields);
  expect(fields).toEqual([
    [15, 2, 2],
    [30, 3, 4],
    [28, 3, 8],
    [16, 1, 16],
  ]);
});

describe("version 1", () => {
  const kafka = JSON.parse(stored("1/kafka.json").toString());

  it("of a checkpoint opens whole, and its job goes on", async () => {
    const [checkpoint] = eachAlone(await decodeCheckpoint(stored("1/checkpoint.weir"), systemClock));
    expect(checkpoint).toMatchObject({
      sequence: 7,
      lines: { texts: ["events,k=a n=1i 1773143700000"], timesMs: [1773143700000] },
      deadLetters: [letter],
      lineage: [[at("11:55:00"), [["t:0", 0, 0, 0]]]],
      counts: { points: 1, retries: 3 },
      control: { inboxOffset: 2, repairs: [{ startMs: at("11:55:00") }] },
      core: { closedMs: at("12:00:00"), partitions: [{ topic: "t", nextOffset: 5, watermarkMs: at("12:01:30") }] },
    });

    const { groupBy, aggregates } = definitionIn(checkpoint);
    const story = new Story({ GROUP_BY: groupBy, AGGREGATES: aggregates });
    story.start(checkpoint);
    story.engine.horizonMs = -Infinity;
    story.feed(0, [{ time: "12:04:00", k: "b", u: "7", v: 1 }], { final: true });
    story.engine.horizonMs = Infinity;
    const results = [...(story.nextClosed()!.table as GroupTable).results()];
    // Stream a has the values 2 and 4 in the window, and 6 in an event that was waiting.
    expect(results.map(({ key, fields }) => [key, ...fields])).toEqual([
      ["a", 3, 2, 2, 12, 2, 6, 2, 2, 6, expect.closeTo(4, 1)],
      ["b", 2, 1, 1, 2, 1, 1, 0, 1, 1, expect.closeTo(1, 1)],
    ]);
    expect(story.ledger).toMatchObject({ events: 6, aggregated: 6, pending: 0 });
  });

  it("of a dead letter opens, from Kafka and from a file", () => {
    expect(fromRecord(recordIn(kafka.deadLetter))).toEqual(letter);
    expect(fromJsonLine(stored("1/dead-letters.ndjson").toString())).toEqual(letter);
  });

  it("of each command opens", () => {
    expect(kafka.commands.map(recordIn).map(commandIn)).toEqual([
      { kind: "replay", letter: { ...letter, message: "", stack: "" }, measurement: "mended" },
      { kind: "repair", windows: [{ startMs: at("11:55:00") }] },
      { kind: "checkpointing", set: { enabled: false } },
      { kind: "stop" },
      { kind: "audited", untilMs: at("12:00:00") },
    ]);
  });

  it("of the labels in the checkpoint topic opens", () => {
    expect(kafka.labels.map((label: string) => readLabel(Buffer.from(label, "latin1")))).toEqual([
      { kind: "fence" },
      { kind: "chunk", sequence: 7, index: 1, count: 2, start: 20, earlier: [3, 11] },
      { kind: "signpost", earlier: [3, 11, 20] },
    ]);
  });

  it("of the offsets' metadata opens", () => {
    const offsets = kafka.offsetMetadata.map((metadata: string) => ({ topic: "t", partition: 0, offset: 5, metadata }));
    const windowing = { windowSizeMs: 300_000, windowSlideMs: 300_000, windowTimestamp: "start" };
    expect(offsetMetadataIn(offsets)).toMatchObject([
      { sequence: 7, written: { closedMs: at("11:55:00"), windowing } },
      { sequence: 7, resume: { closedMs: at("12:00:00"), windowing, partition: { watermarkMs: at("12:01:30") } } },
    ]);
  });
});
