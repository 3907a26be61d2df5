import { describe, expect, it } from "vitest";
import type { DeadLetter } from "../../src/engine/ledger/dead-letter.js";
import { JobStory } from "./job-story.js";

const MINUTES = "SELECT count() AS n INTO minutes GROUP BY time(1m);";
const SUMS = "SELECT sum(v) AS total INTO sums GROUP BY time(1h);";
const MOST = "SELECT max(v) AS most INTO most GROUP BY time(1h);";
const only = (kind: string) => `SELECT count() AS n INTO ${kind} WHERE kind = '${kind}' GROUP BY time(1h);`;

const BAD = { time: "12:01:00", v: "many" };
const MENDED = { ...BAD, v: 1 };

const told = (letters: readonly DeadLetter[]) => letters.map((it) => `${it.id} ${it.reason} ${it.queries?.join("+")}`);

it("counts an event as aggregated if any query took it, and as filtered only if all dropped it", () => {
  const story = new JobStory(only("a") + only("b"));
  story.feed(["a", "b", "b", "c"].map((kind) => ({ time: "12:00:00", kind })));
  expect(story.ledger).toEqual({ events: 4, aggregated: 3, filtered: 1 });
  expect(story.query("a").outcomes.ledger).toMatchObject({ events: 4, aggregated: 1, filtered: 3 });
  expect(story.query("b").outcomes.ledger).toMatchObject({ events: 4, aggregated: 2, filtered: 2 });
});

it("counts an event as late if one query says so, and gives the others their event", () => {
  const story = new JobStory(MINUTES + SUMS);
  story.feed(["12:05:00", MENDED]);
  expect(story.ledger).toEqual({ events: 2, aggregated: 1, late: 1 });
  expect(story.query("sums").outcomes.ledger).toMatchObject({ events: 2, aggregated: 2 });
  expect(told(story.letters())).toEqual(["t:0:1:0 late minutes"]);
});

describe("an event that is late for one query, and no number for two", () => {
  const SQL = MINUTES + SUMS + MOST;

  function refused(env = {}) {
    const story = new JobStory(SQL, { env });
    story.feed(["12:05:00", BAD]);
    const letters = story.letters();
    const of = (reason: string) => letters.find((it) => it.reason === reason)!;
    return { story, letters, late: of("late"), type: of("type") };
  }

  it("is rejected, once, and has a letter for each reason", () => {
    const { story, letters } = refused();
    expect(story.ledger).toEqual({ events: 2, aggregated: 1, rejected: 1 });
    expect(told(letters)).toEqual(["t:0:1:0 late minutes", "t:0:1:0 type sums+most"]);
    expect(letters.map(({ outcomes }) => outcomes)).toEqual(Array(2).fill({ late: 1, rejected: 2 }));
    expect([story.engine.ledger.letterCounts, story.unsettled]).toEqual([{ late: 1, type: 1 }, []]);
  });

  describe.each([false, true])("with a restart between its replays: %s", (restarts) => {
    it("is late once it is mended, and aggregated after the other replay", () => {
      const { story, late, type } = refused();
      story.replay(type, MENDED);
      if (restarts) story.restart(SQL);
      expect([story.ledger, story.unsettled]).toEqual([{ events: 2, aggregated: 1, late: 1 }, ["t:0:1:0"]]);
      story.replay(late);
      expect([story.ledger, story.unsettled, story.letters()]).toEqual([{ events: 2, aggregated: 2 }, [], []]);
    });

    it("stays rejected until it is mended, where the late letter comes first", () => {
      const { story, late, type } = refused();
      story.replay(late);
      if (restarts) story.restart(SQL);
      expect(story.ledger).toEqual({ events: 2, aggregated: 1, rejected: 1 });
      story.replay(type, MENDED);
      expect([story.ledger, story.unsettled, story.letters()]).toEqual([{ events: 2, aggregated: 2 }, [], []]);
    });
  });

  it("stays rejected until both queries have had it, one at a time", () => {
    const { story, late, type } = refused();
    story.replay(type, MENDED, ["sums"]);
    story.replay(late);
    expect(story.ledger).toEqual({ events: 2, aggregated: 1, rejected: 1 });
    story.replay(type, MENDED, ["most"]);
    expect(story.ledger).toEqual({ events: 2, aggregated: 2 });
  });

  it("gets a new letter from a replay that mends nothing, and still counts once", () => {
    const { story, late, type } = refused();
    story.replay(type);
    const again = story.letters();
    expect(again).toMatchObject([{ reason: "type", attempts: 2, queries: ["sums", "most"] }]);
    story.replay(late);
    expect(story.ledger).toEqual({ events: 2, aggregated: 1, rejected: 1 });
    story.replay(again[0]!, MENDED);
    expect([story.ledger, story.engine.ledger.letterCounts]).toEqual([
      { events: 2, aggregated: 2 },
      { late: 1, type: 2 },
    ]);
  });

  it("ends as late, and is not kept, where late events are dropped", () => {
    const { story, letters, type } = refused({ LATE_EVENTS: "drop" });
    expect(told(letters)).toEqual(["t:0:1:0 type sums+most"]);
    story.replay(type, MENDED);
    expect([story.ledger, story.unsettled]).toEqual([{ events: 2, aggregated: 1, late: 1 }, []]);
  });

  it("owes nothing to the letter of a query that was added later", () => {
    const { story, late, type } = refused();
    story.replay(late);
    story.restart(`${SQL} SELECT min(v) AS least INTO least GROUP BY time(1h)`);
    story.feed([]);
    story.replay(type, MENDED, ["sums"]);
    story.replay(story.letters()[0]!, MENDED);
    expect(story.ledger).toEqual({ events: 2, aggregated: 1, rejected: 1 });
    story.replay(type, MENDED, ["most"]);
    expect(story.ledger).toEqual({ events: 2, aggregated: 2 });
  });
});

it("does not count what an added query reads again, nor the replay of its letter", () => {
  const story = new JobStory(MINUTES + only("a"));
  story.feed(["12:00:00", BAD]);
  story.restart(MINUTES + only("a") + SUMS);
  story.feed([{ ...BAD, time: "12:02:00" }]);
  expect(story.ledger).toEqual({ events: 3, aggregated: 2, rejected: 1 });
  expect(story.query("sums").outcomes.ledger).toMatchObject({ events: 3, aggregated: 1, rejected: 2 });
  const letters = story.letters();
  expect(told(letters)).toEqual(["t:0:1:0 type sums", "t:0:2:0 type sums"]);
  story.replay(letters[0]!, MENDED);
  expect(story.ledger).toEqual({ events: 3, aggregated: 2, rejected: 1 });
  story.replay(letters[1]!, MENDED);
  expect(story.ledger).toEqual({ events: 3, aggregated: 3 });
});

it("takes a letter that names no query for that of an event which one query refused", () => {
  const story = new JobStory(MINUTES + SUMS);
  story.feed([BAD]);
  story.replay({ ...story.letters()[0]!, queries: undefined, outcomes: undefined }, MENDED, ["sums"]);
  expect(story.ledger).toEqual({ events: 1, aggregated: 1 });
});

it("keeps the newest 10,000 events that are partly replayed", () => {
  const story = new JobStory(SUMS + MOST);
  story.feed(Array(10_002).fill(BAD));
  for (const letter of story.letters()) story.replay(letter, MENDED, ["sums"]);
  const { unsettled } = story;
  expect([unsettled.length, unsettled[0], story.ledger]).toEqual([
    10_000,
    "t:0:2:0",
    { events: 10_002, rejected: 10_002 },
  ]);
});

describe("an event that waits for a look-up", () => {
  function waiting(...events: (typeof BAD | typeof MENDED | string)[]) {
    const story = new JobStory(MINUTES + SUMS, { looksUp: true });
    story.feed(events);
    return story;
  }

  it("is pending, once, until the last query has its answer", () => {
    const story = waiting(MENDED);
    story.answer("found", "sums");
    expect(story.ledger).toEqual({ events: 1, pending: 1 });
    story.answer("found");
    expect([story.ledger, story.unsettled]).toEqual([{ events: 1, aggregated: 1 }, []]);
  });

  it("has one letter if that fails, and is pending again in its replay", () => {
    const story = waiting(MENDED);
    story.answer("failed");
    const letters = story.letters();
    expect([told(letters), story.ledger]).toEqual([["t:0:0:0 enrich minutes+sums"], { events: 1, rejected: 1 }]);
    story.replay(letters[0]!);
    expect(story.ledger).toEqual({ events: 1, pending: 1 });
    story.answer("found");
    expect([story.ledger, story.unsettled]).toEqual([{ events: 1, aggregated: 1 }, []]);
  });

  it("is late only once the other query is done with it", () => {
    const story = waiting("12:05:00", MENDED);
    expect([story.ledger, told(story.letters())]).toEqual([{ events: 2, pending: 2 }, ["t:0:1:0 late minutes"]]);
    story.answer("found");
    expect(story.ledger).toEqual({ events: 2, aggregated: 1, late: 1 });
  });

  it("stays rejected where the answer made it so after its late letter was written", () => {
    const story = waiting("12:05:00", BAD);
    const [late] = story.letters();
    story.answer("found");
    expect(told(story.letters())).toEqual(["t:0:1:0 type sums"]);
    story.replay(late!);
    story.answer("found");
    expect(story.ledger).toEqual({ events: 2, aggregated: 1, rejected: 1 });
  });

  it("is pending, once, after a restart", () => {
    const story = waiting(MENDED);
    story.restart(MINUTES + SUMS);
    story.restart(MINUTES + SUMS);
    expect(story.ledger).toEqual({ events: 1, pending: 1 });
    story.answer("failed");
    expect(story.ledger).toEqual({ events: 1, rejected: 1 });
  });

  it("waits no longer for a query that is removed", () => {
    const story = waiting(MENDED);
    story.answer("found", "sums");
    story.feed([MENDED]);
    story.restart(SUMS);
    expect([story.ledger, story.unsettled]).toEqual([{ events: 2, aggregated: 1, pending: 1 }, ["t:0:1:0"]]);
    story.answer("found");
    expect(story.ledger).toEqual({ events: 2, aggregated: 2 });
  });
});
