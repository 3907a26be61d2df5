import { expect, it } from "vitest";
import { eventText } from "../../checker/generate.js";
import { type Job, Random } from "../../checker/index.js";
import { append, groupsOf, judge, type Judged } from "../../checker/oracle.js";
import { sqlSettingsOf } from "../../checker/sql.js";
import { withSeries } from "../../simulator/series.js";
import { parseLine } from "../../support/line-protocol.js";
import { diffPoints, type Point } from "../../support/points.js";
import { at, Story } from "../story.js";

const PARTITIONS = 3;

/** Keeps the points of the windows that close. */
class Recording extends Story {
  readonly points: Point[] = [];

  override closed() {
    for (let window; (window = this.nextClosed());)
      for (const point of window.query.points(window)) if (point.hasFields) this.points.push(parseLine(point.line));
    return [];
  }
}

function drawJob(random: Random): Job {
  const slideMs = random.pick([1000, 2000]);
  const query = {
    tags: random.pick([["k"], ["k", "c"], ["early", "k"], []] as const),
    filter: "data",
    fields: random.pick([["n"], ["total", "last_user", "any_k1", "crowd"], ["users", "w_exact", "low_key"]] as const),
    every: random.chance(0.2) ? (["means", "lasts"] as const) : [],
  } as const;
  const plain = { query, slideMs, sizeMs: slideMs * random.pick([1, 1, 2.5, 4]), graceMs: 1500 };
  return withSeries(plain, random.fork(), random.pick([500, 2000, 4500, 12_000]));
}

/** They come in bursts, some out of order or late, and many at the same instant. */
function drawEvents(random: Random) {
  const offsets = new Array<number>(PARTITIONS).fill(0);
  let nowMs = at("12:00:00");
  return Array.from({ length: 120 }, () => {
    nowMs += 250 * (random.chance(0.05) ? random.int(10, 60) : random.int(0, 2));
    const timeMs = nowMs - 250 * random.int(0, random.chance(0.1) ? 30 : 5);
    const partition = random.int(0, PARTITIONS - 1);
    const value = eventText(random, timeMs, { keys: 4, optional: true });
    return { topic: "t", partition, offset: offsets[partition]!++, value };
  });
}

function expectedOf(job: Job, events: Judged[]): Point[] {
  const byWindow = new Map<number, Judged[]>();
  for (const it of events.filter(({ fate }) => fate === "counted"))
    for (const startMs of it.starts) append(byWindow, startMs, it);
  const windows = [...byWindow].map(([startMs, inside]) => ({ startMs, groups: groupsOf(job, startMs, inside) }));
  const inputEndMs = Math.max(...events.flatMap(({ starts }) => starts)) + job.sizeMs;
  const points = job.kind!.points(
    job,
    windows.sort((a, b) => a.startMs - b.startMs),
  );
  return points.filter(({ dueMs, isFiller }) => !isFiller || dueMs <= inputEndMs);
}

it.for(Array.from({ length: 60 }, (_, seed) => seed))(
  "gives the oracle's points through restarts, seed %i",
  async (seed) => {
    const random = new Random(seed).fork();
    const [job, events] = [drawJob(random), drawEvents(random)];
    const settings = sqlSettingsOf([job]);
    const story = new Recording({ ...settings, IDLE_TIMEOUT: "off" }, PARTITIONS);
    for (const { partition, value } of events) {
      story.feed(partition, [{ time: undefined, ...JSON.parse(value) }], { unread: 1 });
      if (random.chance(0.04)) await story.restart();
    }
    for (let partition = 0; partition < PARTITIONS; partition++) story.feed(partition, [], { final: true });
    expect(diffPoints(story.points, expectedOf(job, judge(job, events))), settings.QUERIES).toEqual([]);
  },
);
