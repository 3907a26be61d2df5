import { describe, expect, it } from "vitest";
import { jsonLines, replay, run } from "../../support/sums-job.js";
import { newJob } from "../../support/job.js";
import { QUICK } from "../../support/traffic.js";
import { assertSamePoints, flights, produce, startWeir } from "../../support/index.js";
import { spread } from "./shards.js";

/** The flights in three partitions. The late ones come after all the rest, so every shard has some. */
async function drainedJob() {
  const job = await newJob({ ...flights.settings, ...QUICK, IDLE_TIMEOUT: "off", SHARDS: "3" }, { partitions: 3 });
  const late = new Set(flights.lateLineNumbers());
  const inTime = flights.events().filter((_, at) => !late.has(at + 1));
  await produce(job.topic, inTime, { partition: (at) => at % 3 });
  await run(["run", "--drain"], job.env);
  await produce(job.topic, flights.lateEvents(), { partition: (at) => at % 3 });
  await run(["run", "--drain"], job.env);
  return job;
}

type Job = Awaited<ReturnType<typeof drainedJob>>;

/** Gives the command's log. */
async function replayLateFlights(job: Job) {
  const windows = new Set(flights.lateEvents().map((line) => Math.floor(Date.parse(JSON.parse(line).time) / 300_000)));
  const { stdout, stderr } = await run(["dlq", "replay", "--reason", "late"], job.env);
  expect(stdout).toBe(`Took in 54 dead letters.\nRepaired ${windows.size} closed windows.\n`);
  assertSamePoints(await job.database.points("flights"), flights.expectedWithLate());
  expect((await job.status()).ledger).toMatchObject({ events: 17_005, aggregated: 17_005, late: 0, buffered: 0 });
  return stderr;
}

describe.concurrent("a job with shards", () => {
  it("that runs on two replicas takes in its late flights, and a second replay changes nothing", async () => {
    const job = await drainedJob();
    await spread([startWeir(["run"], job.env), startWeir(["run"], job.env)], 3);
    expect(await replayLateFlights(job)).not.toContain("The job is stopped");
    const writes = job.recorder.writes.length;
    expect(await replay(["--reason", "late"], job.env)).toMatchObject({ takenIn: 0, alreadyReplayed: 54 });
    expect(job.recorder.writes).toHaveLength(writes);
  });

  it("that is stopped takes them in too, and its audit names and mends a deleted and a changed point", async () => {
    const job = await drainedJob();
    expect(await replayLateFlights(job)).toContain("The job is stopped");
    const expected = flights.expectedWithLate();
    const [deleted, changed] = [expected[1000]!, expected[5000]!];
    await job.database.query(
      `DELETE FROM flights WHERE origin = '${deleted.tags.origin}' AND time = ${deleted.timeMs}ms`,
    );
    await job.database.write([`flights,origin=${changed.tags.origin} miles=1 ${changed.timeMs}`]);

    const audit = ["audit", "--from", "2001-01-01", "--to", "2001-03-02", "--json", "--repair"];
    const lines = jsonLines((await run(audit, job.env)).stdout);
    const findings = lines.filter((line) => "measurement" in line);
    expect(findings.map(({ kind, tags, time }) => [kind, tags, Date.parse(time)]).sort()).toEqual([
      ["different", changed.tags, changed.timeMs],
      ["missing", deleted.tags, deleted.timeMs],
    ]);
    expect(lines.at(-1)).toMatchObject({ points: 9139, missing: 0, different: 0, extra: 0, unjudged: [] });
    assertSamePoints(await job.database.points("flights"), expected);
  });
});
