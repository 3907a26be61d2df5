// The points here are worked out by hand from the events in stories.ts.
import { describe, expect, it } from "vitest";
import { systemClock } from "../../src/base/clock.js";
import { decodeCheckpoint } from "../../src/runtime/checkpoint/codec.js";
import { commandIn, commandRecord } from "../../src/runtime/commands/commands.js";
import { at } from "../engine/story.js";
import { keyOf } from "../simulator/influx.js";
import { recordIn, stored, StoredJob } from "./stored-job.js";
import { DUPLICATES, LATENESS, RECOMPUTED, STAGES } from "./stories.js";

/** `written` is what InfluxDB holds, as `points` gives it. */
function jobOf({ read }: { read: string[][][] }, name: string, { shards = 1, written = [] as string[] } = {}) {
  const job = new StoredJob();
  for (const step of read) step.forEach((events, partition) => job.produce(partition, ...events));
  job.hasCheckpoints(...(shards === 1 ? [`3/${name}.weir`] : [`4/${name}.weir`, `4/${name}-1.weir`]));
  if (shards > 1) job.hasShuffle(`4/${name}-shuffle.json`);
  job.cluster.influx.mergesFields = true;
  for (const point of written) {
    const line = `${point.slice(6)} ${at(`${point.slice(0, 5)}:00`)}`;
    job.cluster.influx.stored.set(keyOf(line), line);
  }
  return job;
}

/** What has been read is then in the fixture alone. */
function expireInput({ cluster }: StoredJob): void {
  for (const log of cluster.kafka.input.logs) log.trim(log.endOffset(Infinity));
}

const repairOf = (time: string) => commandRecord({ kind: "repair", windows: [{ startMs: at(time) }] });

describe.each([1, 2])("with SHARDS=%i", (shards) => {
  const SHARDS = String(shards);

  it("running totals, sessions, counters, held values, fill, an outer query and a local day go on", async () => {
    const job = jobOf(STAGES, "stages", { shards });
    expireInput(job);
    job.produce(0, "12:02:40 a 12 z");
    job.produce(1, "12:03:30 b 25 y");
    await job.drain({ ...STAGES.settings, SHARDS });
    const filled = (time: string, most: object) =>
      Object.entries(most).map(([u, v]) => `${time} filled,u=${u} most=${v}`);
    expect(job.points()).toEqual(
      [
        ...["12:00 running total=11,users=2i", "12:01 running total=31,users=3i"],
        ...["12:02 running total=71,users=4i", "12:03 running total=96,users=4i"],
        ...["12:00 visits,k=a n=1i,seconds=0", "12:01 visits,k=a n=4i,seconds=90"],
        ...["12:00 visits,k=b n=1i,seconds=0", "12:01 visits,k=b n=2i,seconds=30", "12:03 visits,k=b n=1i,seconds=0"],
        ...["12:00 meters,k=a area=50", `12:01 meters,k=a grown=6,area=${1 * 10 + 3 * 30 + 7 * 20}`],
        ...[`12:02 meters,k=a grown=5,area=${7 * 10 + 8 * 30 + 12 * 20}`, `12:03 meters,k=a area=${12 * 60}`],
        ...[`12:00 meters,k=b area=${10 * 40}`, `12:01 meters,k=b grown=0,area=${10 * 60}`],
        ...[
          `12:02 meters,k=b grown=10,area=${10 * 20 + 20 * 40}`,
          `12:03 meters,k=b grown=5,area=${20 * 30 + 25 * 30}`,
        ],
        ...filled("12:00", { x: 1, z: 10 }),
        ...filled("12:01", { w: 3, x: 7, z: 10 }),
        ...filled("12:02", { w: 3, x: 8, y: 20, z: 12 }),
        ...filled("12:03", { w: 3, x: 8, y: 25, z: 12 }),
        "12:00 peaks peak=2,n=9",
        "15:00 days n=9i",
      ].sort(),
    );
  });

  it("windows that take late events go on, and the points that have left the top are deleted", async () => {
    const job = jobOf(LATENESS, "lateness", { shards, written: ["12:00 top,k=a total=2", "12:01 top,k=a total=8"] });
    expireInput(job);
    job.produce(1, "12:01:30 b 16 x");
    await job.drain({ ...LATENESS.settings, SHARDS });
    expect(job.points()).toEqual(["12:00 top,k=b total=37", "12:01 top,k=b total=16", "12:02 top,k=b total=2"]);
  });
});

it("a write that may yet be applied opens", async () => {
  const { control } = await decodeCheckpoint(stored("3/lateness.weir"), systemClock);
  expect(control.doubtfulWrites).toEqual([
    { fromMs: at("12:00:00"), toMs: at("12:00:00"), untilMs: expect.any(Number) },
  ]);
});

it("stored ids drop a further copy, and a repair drops the copy that the job did", async () => {
  const job = jobOf(DUPLICATES, "duplicates");
  job.produce(0, "12:01:30 a 32 z", "12:01:40 a 64 v");
  job.cluster.kafka.inbox.append(repairOf("12:00:00"), 0);
  await job.drain(DUPLICATES.settings);
  expect(job.points()).toEqual(["12:00 sums total=3", "12:01 sums total=88"]);
});

describe("a job that was changed", () => {
  const { recompute, redefine, repair, audited } = JSON.parse(stored("2/commands.json").toString());
  const OPEN = ["12:02 added most=8", "12:02 sums,k=a total=8"];

  async function pointsAfter(name: string, commands: object[], written: string[] = []) {
    const job = jobOf(RECOMPUTED, name, { written });
    for (const command of commands) job.cluster.kafka.inbox.append(recordIn(command), 0);
    await job.drain(RECOMPUTED.settings);
    return job.points();
  }

  it("carries out the commands of a recompute", async () => {
    const written = ["12:00 sums,k=a n=1i", "12:00 sums,k=b n=1i", "12:01 sums,k=a n=1i"];
    expect(await pointsAfter("changed", recompute, written)).toEqual([
      ...["12:00 added most=2", "12:00 sums,k=a total=1", "12:01 added most=4", "12:01 sums,k=a total=4"],
      ...OPEN,
    ]);
  });

  it("repairs a window by the definition that a command gives", async () => {
    expect(await pointsAfter("changed", [redefine])).toEqual(["12:01 sums,k=a total=4", ...OPEN]);
  });

  it("repairs a recomputed window by the recompute's definition and lineage", async () => {
    const { value } = repairOf("12:01:00");
    const commands = [...recompute, repair, { ...repair, value: String(value) }];
    expect(await pointsAfter("recomputed", commands)).toEqual([
      "12:00 added most=2",
      "12:01 sums,k=a total=4",
      ...OPEN,
    ]);
  });

  it("opens the commands that ask nothing", () => {
    expect(commandIn(recordIn(audited))).toEqual({ kind: "audited", untilMs: at("12:02:00"), query: "added" });
    const progress = recompute
      .map(recordIn)
      .map(commandIn)
      .filter(({ kind }: any) => kind === "recomputing");
    const run = [{ done: [at("12:00:00"), at("12:02:00")], abandoned: 0 }, { abandoned: 0 }];
    expect(progress).toMatchObject([...run, ...run]);
  });
});
