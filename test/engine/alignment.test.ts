import { describe, expect, it } from "vitest";
import { JobStory } from "./job-story.js";
import { at } from "./story.js";

const query = (name: string, size: string, from?: string) =>
  `SELECT count() AS n INTO ${name} ${from ? `FROM ${from}` : ""} GROUP BY time(${size});`;

describe("on one topic", () => {
  const SQL = query("hours", "1h") + query("minutes", "1m");

  /** Both partitions have more to read, and t:1 stands at 12:01. */
  function withLead(time: string) {
    const story = new JobStory(SQL, { partitions: ["t:0", "t:1"] });
    story.feed(["12:01:00"], { partition: "t:1", unread: 9 });
    story.feed(["12:01:00", time], { unread: 9 });
    return story;
  }

  it("a partition waits once it is a quarter of the shortest window ahead", () => {
    expect(withLead("12:01:15").reading).toEqual(["t:0 from 2", "t:1 from 1"]);
    const story = withLead("12:01:16");
    expect(story.reading).toEqual(["t:1 from 1"]);
    story.feed(["12:01:01"], { partition: "t:1", unread: 8 });
    expect(story.reading).toEqual(["t:0 from 2", "t:1 from 2"]);
  });

  it("a new query reads from its own offsets, and the others hold it up only once it has reached them", () => {
    const story = withLead("12:01:16");
    story.restart(SQL + query("days", "1d"));
    story.feed([], { partition: "t:1", unread: 9 });
    expect(story.reading).toEqual(["t:0 from 0", "t:1 from 1"]);
    story.feed([], { until: 1, unread: 9 });
    expect(story.reading).toEqual(["t:0 from 1", "t:1 from 1"]);
    story.feed([], { unread: 9 });
    expect(story.reading).toEqual(["t:1 from 1"]);
    expect(story.engine.queries.map(({ outcomes }) => outcomes.ledger.events)).toEqual([3, 3, 3]);
  });

  it("two queries that each wait for what the other pauses both go on", () => {
    const story = withLead("12:01:16");
    // As where the other's rebuild has left it with other watermarks.
    story.query("hours").watermarks.get({ topic: "t", partition: 1 })!.watermarkMs = at("12:30:00");
    const alone = (name: string) =>
      story
        .query(name)
        .wanted(at("18:00:00"))
        .map(({ partition }) => partition);
    expect([alone("hours"), alone("minutes")]).toEqual([[0], [1]]);
    expect(story.reading).toEqual(["t:0 from 2", "t:1 from 1"]);
  });

  it("a partition that has ended is not read", () => {
    const story = withLead("13:00:00");
    story.feed([], { partition: "t:1", final: true });
    expect(story.reading).toEqual(["t:0 from 2"]);
  });
});

describe("on two topics, of which b lags at 12:00:10,", () => {
  function reading(sql: string, time: string) {
    const story = new JobStory(sql, { partitions: ["a:0", "b:0"] });
    story.feed(["12:00:10"], { partition: "b:0", unread: 9 });
    story.feed([time], { partition: "a:0", unread: 9 });
    return story.reading;
  }
  const [BOTH, ONLY_B] = [["a:0 from 1", "b:0 from 1"], ["b:0 from 1"]];

  it("queries with a topic each never wait for each other", () => {
    expect(reading(query("of_a", "1m", "a") + query("of_b", "1m", "b"), "17:59:00")).toEqual(BOTH);
  });

  it("a waits while all its queries read b too", () => {
    expect(reading(query("minutes", "1m") + query("hours", "1h"), "12:00:26")).toEqual(ONLY_B);
  });

  it("a goes on for a query of its own, up to 256 windows past the oldest of one that reads both", () => {
    const sql = query("of_both", "1m") + query("of_a", "1m", "a");
    expect(reading(sql, "16:17:00")).toEqual(BOTH);
    expect(reading(sql, "16:17:01")).toEqual(ONLY_B);
  });
});
