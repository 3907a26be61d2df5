import { describe, expect, it } from "vitest";
import { exported, ndjson, QUICK, replay, run, saved } from "../../support/sums-job.js";
import { flightsJob, newJob } from "../../support/job.js";
import { assertSamePoints, flights, produce, startWeir } from "../../support/index.js";

describe.concurrent("the flights' dead letters", () => {
  it("puts the late ones into their windows, and a second replay changes nothing", async () => {
    const job = await flightsJob();
    await run(["run", "--drain"], job.env);
    const { KAFKA_BROKERS, KAFKA_GROUP_ID } = job.env;
    const { stdout } = await run(["dlq", "list"], { KAFKA_BROKERS, KAFKA_GROUP_ID });
    expect(stdout.split("\n", 2)).toEqual([`54 open dead letters in ${job.group}-dlq`, "  late  54"]);

    const windows = new Set(
      flights.lateEvents().map((line) => Math.floor(Date.parse(JSON.parse(line).time) / 300_000)),
    );
    const first = await run(["dlq", "replay", "--reason", "late"], job.env);
    expect(first.stdout).toBe(`Took in 54 dead letters.\nRepaired ${windows.size} closed windows.\n`);
    assertSamePoints(await job.database.points("flights"), flights.expectedWithLate());

    const writes = job.recorder.writes.length;
    expect(await replay(["--reason", "late"], job.env)).toMatchObject({ takenIn: 0, alreadyReplayed: 54 });
    expect(job.recorder.writes).toHaveLength(writes);
    expect((await job.status()).ledger).toMatchObject({ events: 17_005, aggregated: 17_005, late: 0 });
  });

  it("keeps each bad record once and byte for byte across kills, and takes a corrected one in", async () => {
    const job = await newJob({ ...flights.settings, ...QUICK });
    const flight = { time: "2001-03-01T06:01:00Z", origin: "ZZZ", destination: "SFO", distance: 70, delay: 3 };
    const kinds = [
      (n: number) => Buffer.from(`{"time": "cut ${n}`),
      (n: number) => Buffer.from([0xff, 0xfe, 0, n]),
      (n: number) => Buffer.from(JSON.stringify({ ...flight, time: undefined, n })),
      (n: number) => Buffer.from(JSON.stringify({ ...flight, time: "2999-01-01T00:00:00Z", n })),
    ];
    const bad = Array.from({ length: 36 }, (_, n) => ({
      value: kinds[n % kinds.length]!(n),
      key: Buffer.from([0x80, n]),
      headers: { trace: `t${n}` },
    }));
    const records = flights.events().flatMap((line, at) => (at % 480 === 0 ? [bad[at / 480]!, line] : [line]));

    const parts = [0, 1, 2, 3].map((part) => records.slice(part * 4300, (part + 1) * 4300));
    for (const [at, part] of parts.slice(0, 3).entries()) {
      await produce(job.topic, part);
      const doomed = startWeir(["run"], job.env);
      await doomed.waitForLog("Running on");
      // Once as it begins to read, and twice just after a commit has released points.
      const writes = job.recorder.writes.length;
      if (at !== 1) await doomed.waitFor(() => job.recorder.writes.length > writes, { everyMs: 2 });
      await doomed.kill();
    }
    await produce(job.topic, parts[3]!);
    await run(["run", "--drain"], job.env);
    assertSamePoints(await job.database.points("flights"), flights.expected());
    const letters = await job.deadLetters();
    const rejected = letters.filter(({ headers }) => headers["weir.error.reason"] !== "late");
    expect(rejected.map(({ value, key, headers }) => ({ value, key, headers: { trace: headers.trace } }))).toEqual(bad);
    expect(letters.map(({ headers }) => headers["weir.error.job"])).toEqual(Array(bad.length + 54).fill(job.group));

    const [letter] = await exported(job.env, "--reason", "time");
    const file = saved(ndjson([{ ...letter, value: JSON.stringify(flight) }]));
    expect(await replay([file], job.env)).toMatchObject({ takenIn: 1, repairedWindows: 1 });
    const fields = { flights: 1, destinations: 1, miles: 70, mean_delay: 3, worst_delay: 3 };
    const added = { measurement: "flights", tags: { origin: "ZZZ" }, fields, timeMs: Date.parse("2001-03-01T06:00Z") };
    assertSamePoints(await job.database.points("flights"), [...flights.expected(), added]);
  });
});
