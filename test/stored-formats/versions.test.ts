// What a reader of version 1 would misread must not be written as version 1.
import { expect, it } from "vitest";
import { emptySnapshot } from "../../src/engine/state/state.js";
import { offsetMetadataIn, toOffsets } from "../../src/runtime/checkpoint/offset-metadata.js";
import { commandIn, commandRecord } from "../../src/runtime/commands/commands.js";
import { fromRecord, toRecord } from "../../src/runtime/dead-letters/headers.js";
import { toJsonLine } from "../../src/runtime/dead-letters/ndjson.js";
import { at } from "../engine/story.js";
import { letter } from "./samples.js";
import { recordIn, stored } from "./stored-job.js";

const fixture = (path: string) => JSON.parse(stored(path).toString());

it("a command has a kind that version 1 sees only where it has no query and no definition", () => {
  const kindsOf = (records: object[]) =>
    records.map((it) => JSON.parse(String(commandRecord(commandIn(recordIn(it))!).value)).kind);
  const { redefine, repair, audited } = fixture("2/commands.json");
  expect(kindsOf([redefine, repair, audited])).toEqual([undefined, undefined, undefined]);
  expect(kindsOf(fixture("1/kafka.json").commands.slice(1))).toEqual(["repair", "checkpointing", "stop", "audited"]);
});

it("a command of a later version is passed over", () => {
  const { repair } = fixture("2/commands.json");
  expect(commandIn(recordIn({ ...repair, value: '{"version":3,"command":{"kind":"stop"}}' }))).toBeUndefined();
});

const DAYS = { windowSizeMs: 86_400_000, windowSlideMs: 86_400_000, windowTimestamp: "start" } as const;

it.each([
  [{}, "weir/1"],
  [{ windowZone: "Asia/Tokyo" }, "weir/2"],
  [{ windowOffsetMs: 3_600_000 }, "weir/2"],
])("offsets that resume days with %j are %s", (shape, version) => {
  const { core } = emptySnapshot({ partitions: [{ topic: "t", partition: 0, nextOffset: 5, watermarkMs: null }] });
  const offsets = toOffsets(0, core, { ...DAYS, ...shape });
  expect(offsets[0]!.metadata.split(" ")[0]).toBe(version);
  expect(offsetMetadataIn(offsets)[0]!.resume!.windowing).toEqual({ ...DAYS, ...shape });
});

it("version 2 of the offsets' metadata opens", () => {
  expect(offsetMetadataIn(fixture("2/offsets.json"))).toMatchObject([
    { offset: 5, resume: { closedMs: at("15:00:00"), windowing: { ...DAYS, windowZone: "Asia/Tokyo" } } },
  ]);
});

it("the dead letter of an event that counts in some windows has version 2", () => {
  const partly = { ...letter, countedFromMs: at("12:00:00") };
  const record = toRecord(partly, Infinity);
  expect(String(record.headers.find(({ key }) => key === "weir.error.version")!.value)).toBe("2");
  expect(JSON.parse(toJsonLine(partly)).version).toBe(2);
  expect(fromRecord({ ...record, topic: "own", partition: 0, offset: 0, timestampMs: 0 })).toEqual(partly);
});
