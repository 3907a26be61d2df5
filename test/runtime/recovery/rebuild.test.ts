import { expect, test } from "vitest";
import { eachAlone, emptyCheckpoint } from "../../../src/runtime/checkpoint/checkpoint.js";
import { applySavepoint } from "../../../src/runtime/recovery/apply-savepoint.js";
import { changesFrom } from "../../../src/runtime/checkpoint/definition-changes.js";
import { refuseUnreadTopics } from "../../../src/runtime/recovery/topics.js";
import { windBack } from "../../../src/runtime/recovery/wind-back.js";
import { at, Story } from "../../engine/story.js";

const SETTINGS = { LATE_EVENTS: "drop", WINDOW_GRACE: "0s" };

function stateOf({ engine }: Story) {
  return { ...eachAlone(emptyCheckpoint([engine.query.definition]))[0], ...engine.snapshot() };
}

function rebuildIn(story: Story, change: object = {}) {
  const { definition } = story.engine.query;
  story.start(windBack(stateOf(story), { ...definition, measurement: "other", ...change }));
}

/** Partition 1 keeps the windows open, while those up to 12:10 are shut to partition 0 as its shard would shut them. */
function afterAnIdleTimeOut() {
  const story = new Story(SETTINGS, 2);
  story.feed(1, ["12:00:01"]);
  story.feed(0, ["12:00:02"]);
  story.engine.watermarks.all[0]!.raiseTo(at("12:10:00"));
  story.feed(0, ["12:00:03", "12:05:04", "12:10:05"]);
  expect(story.ledger).toMatchObject({ events: 5, aggregated: 3, late: 2 });
  return story;
}

test.for([1, 2])("after %i rebuilds, an event that came after an idle time-out is still late, once", async (times) => {
  const story = afterAnIdleTimeOut();
  rebuildIn(story);
  story.feed(0, ["12:00:02"]);
  if (times === 2) {
    rebuildIn(story);
    story.feed(0, ["12:00:02"]);
  }
  await story.restart();
  story.feed(0, ["12:00:03", "12:05:04", "12:10:05"], { final: true });
  expect(story.feed(1, ["12:00:01"], { final: true })).toEqual(["12:00=2", "12:10=1"]);
  expect(story.ledger).toMatchObject({ events: 5, aggregated: 3, late: 2 });
});

test("a rebuild keeps every event that was on time, in whatever order their windows came", () => {
  const story = new Story({ WINDOW_GRACE: "10m" }, 2);
  const events = ["12:06:00", "12:01:00", "12:11:00", "12:07:00", "12:02:00", "12:40:00"];
  story.feed(0, events);
  rebuildIn(story);
  story.feed(0, events, { final: true });
  expect(story.feed(1, [], { final: true })).toEqual(["12:00=2", "12:05=2", "12:10=1", "12:40=1"]);
  expect(story.ledger).toMatchObject({ events: 6, aggregated: 6 });
});

test("shorter windows take the events that an earlier rebuild had read again", () => {
  const story = new Story({ WINDOW_GRACE: "0s" }, 2);
  const events = ["12:05:30", "12:07:00", "12:11:00"];
  const feed = () => [story.feed(1, ["12:00:01"]), story.feed(0, events)];
  feed();
  rebuildIn(story);
  feed();
  const minutes = new Story({ WINDOW_GRACE: "0s", WINDOW_SIZE: "1m" }, 2);
  minutes.start(windBack(stateOf(story), minutes.engine.query.definition));
  minutes.feed(0, events, { final: true });
  expect(minutes.feed(1, ["12:00:01"], { final: true })).toEqual(["12:00=1", "12:05=1", "12:07=1", "12:11=1"]);
});

test.for([{ timeField: "sent" }, { functions: "transform" }])("under %j, the old times shut no window", (change) => {
  const story = afterAnIdleTimeOut();
  rebuildIn(story, change);
  expect(story.engine.watermarks.all.map(({ floors }) => floors)).toEqual([[], []]);
});

test("another size of tumbling windows is one change", () => {
  const story = new Story();
  const { definition } = story.engine.query;
  const changes = (windowSizeMs: number, windowSlideMs: number) =>
    changesFrom(stateOf(story), { ...definition, windowSizeMs, windowSlideMs }).map((it) => it.setting);
  expect(changes(60_000, 60_000)).toEqual(["WINDOW_SIZE"]);
  expect(changes(120_000, 60_000)).toEqual(["WINDOW_SIZE", "WINDOW_SLIDE"]);
});

test.for(["reset", "restore"])("after a %s, an event that came after an idle time-out is still late, once", (how) => {
  const story = afterAnIdleTimeOut();
  const { definition } = story.engine.query;
  const state = { ...stateOf(story), sequence: 1 };
  const earlier = new Story(SETTINGS, 2);
  if (how === "restore") earlier.feed(1, ["12:00:01"]);
  const start = stateOf(earlier);
  story.start(
    how === "reset"
      ? windBack(state, definition, { start: start.core })
      : applySavepoint(start, state, { isIntact: true, isOwn: true }),
  );
  if (how === "reset") story.feed(1, ["12:00:01"]);
  story.feed(0, ["12:00:02", "12:00:03", "12:05:04", "12:10:05"], { final: true });
  expect(story.feed(1, [], { final: true })).toEqual(["12:00=2", "12:10=1"]);
  expect(story.ledger).toMatchObject({ events: 5, aggregated: 3, late: 2 });
});

test("a rebuild is refused while the open windows hold the events of a stream", () => {
  const story = afterAnIdleTimeOut();
  const state = stateOf(story);
  const stream = { topic: "t", partition: 0, firstOffset: 1, endOffset: Infinity };
  expect(() => refuseUnreadTopics(state, [stream])).toThrow(/stream.*--close-windows/);
  expect(() => refuseUnreadTopics(state, [{ ...stream, identity: "a file" }])).not.toThrow();
});
