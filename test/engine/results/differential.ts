// Runs a query of any kind in the engine alone, with restarts, beside its oracle.
import { expect } from "vitest";
import { eventText } from "../../checker/generate.js";
import type { Job, Random } from "../../checker/index.js";
import { append, groupsOf, judge, type Judged } from "../../checker/oracle.js";
import { sqlSettingsOf } from "../../checker/sql.js";
import { parseLine } from "../../support/line-protocol.js";
import { diffPoints, type Point } from "../../support/points.js";
import { at, Story } from "../story.js";

const PARTITIONS = 3;

/** Keeps the points of the windows that close. */
export class Recording extends Story {
  readonly points: Point[] = [];

  override closed() {
    for (let window; (window = this.nextClosed());)
      for (const point of window.query.points(window)) if (point.hasFields) this.points.push(parseLine(point.line));
    return [];
  }
}

/** They come in bursts, some out of order or late, and many at the same instant. */
function drawEvents(random: Random, { count = 120, tickMs = 250, lateShare = 0.1, lateTicks = 30 }) {
  const offsets = new Array<number>(PARTITIONS).fill(0);
  let nowMs = at("12:00:00");
  return Array.from({ length: count }, () => {
    nowMs += tickMs * (random.chance(0.05) ? random.int(10, 60) : random.int(0, 2));
    const timeMs = nowMs - tickMs * random.int(0, random.chance(lateShare) ? lateTicks : 5);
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
    {
      ...job,
      inputEndMs: job.periodMs ? Math.max(...events.flatMap(({ starts }) => starts[0] ?? [])) + job.sizeMs : inputEndMs,
    },
    windows.sort((a, b) => a.startMs - b.startMs),
  );
  return points.filter(({ dueMs, isFiller }) => !isFiller || dueMs <= inputEndMs);
}

/** Gives how many points there were. */
export async function compareWithOracle(
  job: Job,
  random: Random,
  traffic: Parameters<typeof drawEvents>[1] = {},
): Promise<number> {
  const events = drawEvents(random, traffic);
  const settings = sqlSettingsOf([job]);
  const story = new Recording({ ...settings, IDLE_TIMEOUT: "off" }, PARTITIONS, {
    wholeFromMs: job.wholeFromMs ?? null,
  });
  for (const { partition, value } of events) {
    story.feed(partition, [{ time: undefined, ...JSON.parse(value) }], { unread: 1 });
    if (random.chance(4.8 / events.length)) await story.restart();
  }
  for (let partition = 0; partition < PARTITIONS; partition++) story.feed(partition, [], { final: true });
  expect(diffPoints(story.points, expectedOf(job, judge(job, events))), settings.QUERIES).toEqual([]);
  return story.points.length;
}
