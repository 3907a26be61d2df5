// The jobs of versions 1 and 2 go on from their SQL, alone and with other queries.
import { describe, expect, it } from "vitest";
import { Rejection } from "../../src/base/event.js";
import { eventLetter } from "../../src/engine/ledger/dead-letter.js";
import { commandRecord } from "../../src/runtime/commands/commands.js";
import { toRecord } from "../../src/runtime/dead-letters/headers.js";
import { eventIn, StoredJob } from "./stored-job.js";

const ADDED = `;
  SELECT count() AS n INTO year.minutes GROUP BY time(1m);
  SELECT sum(v) AS total INTO hour.hours GROUP BY time(1h)`;

/** Without `ON_JOB_CHANGE`, a job does not start whose query is taken for another. */
const settingsOf = (sql: string, isAlone: boolean): Record<string, string> =>
  isAlone ? { QUERIES: sql } : { QUERIES: sql + ADDED, ON_JOB_CHANGE: "rebuild" };

describe.each([
  ["alone", true],
  ["with two new queries", false],
])("%s", (_, isAlone) => {
  const added = (...points: string[]) => (isAlone ? [] : points);

  it("version 1 goes on with its open window, its waiting event, its repair and its unpublished letter", async () => {
    const read = ["11:59:00 a 32 x", "12:01:00 a 2 7", "12:02:00 a 4 x", "12:01:40 b 1 7", "12:03:00 a 6 x"];
    const job = new StoredJob([...read, "12:04:00 b 1 7"]);
    const { inbox, deadLetters } = job.cluster.kafka;
    job.hasCheckpoints("1/checkpoint.weir");
    for (const untilMs of [0, 1]) inbox.append(commandRecord({ kind: "audited", untilMs }), 0);
    const sql = `SELECT count() AS n, count_distinct(u) AS d, approx_distinct(u) AS a, sum(v) AS s, min(v) AS lo,
      max(v) AS hi, stddev(v) AS sd, first(v) AS f, last(v) AS l, median(v) AS m INTO events GROUP BY time(5m), k`;
    const last = await job.drain({ ...settingsOf(sql, isAlone), WINDOW_GRACE: "30s" });

    expect(job.points().map((point) => point.replace(/,lo=.*/, ""))).toEqual([
      "11:55 events,k=a n=1i,d=1i,a=1i,s=32",
      "12:00 events,k=a n=3i,d=2i,a=2i,s=12",
      "12:00 events,k=b n=2i,d=1i,a=1i,s=2",
    ]);
    const minutes = ["12:01 minutes n=2i", "12:02 minutes n=1i", "12:03 minutes n=1i", "12:04 minutes n=1i"];
    expect([job.points("year"), job.points("hour")]).toEqual([added(...minutes), added("12:00 hours total=14")]);
    expect(deadLetters.records.map(({ value }) => value)).toEqual([Buffer.from([0x7b, 0xff])]);
    expect(last.ledger?.events ?? last.queries[0].core.ledger).toMatchObject({ events: 6, aggregated: 6, pending: 0 });
  });

  it("version 1 goes on with its sliding windows", async () => {
    const job = new StoredJob(["12:00:10 a 1 x", "12:01:10 a 2 y", "12:02:10 a 4 x", "12:02:20 a 8 y"]);
    job.hasCheckpoints("1/sliding.weir");
    const fields = "sum(v) AS total, count_distinct(u) AS users, median(v) AS middle";
    const last = await job.drain(settingsOf(`SELECT ${fields} INTO events GROUP BY hop(1m, 3m)`, isAlone));

    expect(job.points()).toEqual([
      "12:00 events total=15,users=2i,middle=2",
      "12:01 events total=14,users=2i,middle=4",
      "12:02 events total=12,users=2i,middle=4",
    ]);
    // The job had closed up to 12:02. The hour is read whole from Kafka.
    expect([job.points("year"), job.points("hour")]).toEqual([
      added("12:02 minutes n=2i"),
      added("12:00 hours total=15"),
    ]);
    expect(last.ledger?.events ?? last.queries[0].core.ledger).toMatchObject({ events: 4, aggregated: 4 });
  });

  // shards.test.ts tells its story.
  it("version 2 goes on in two shards, with the parts and the repair that were on their way", async () => {
    const each = (time: string, rest: string) => ["a", "b", "c", "d"].map((k) => `${time} ${k} ${rest}`);
    const late = "11:57:00 b 1 x";
    const job = new StoredJob(
      [...each("12:02:00", "2 y"), ...each("12:06:00", "4 y"), "12:11:00 a 8 y"],
      ["11:56:00 a 1 x", ...each("12:01:00", "1 x"), late, "12:03:00 a 16 y", ...each("12:07:00", "32 x")],
    );
    job.identities.set("t", "DkOrBx7aRJCPSZISLpfkJw");
    job.hasCheckpoints("2/checkpoint.weir", "2/checkpoint-1.weir");
    job.hasShuffle("2/shuffle.json");
    const record = { topic: "t", partition: 1, offset: 5, ...eventIn(late) };
    const letter = eventLetter(record, 0, new Rejection("late", "late"), 0, 1);
    job.cluster.kafka.deadLetters.append(toRecord(letter, Infinity), 0);
    job.replay(letter);
    job.produce(1, "12:08:00 d 64 y");
    const sql = "SELECT count() AS n, sum(v) AS total, count_distinct(u) AS users INTO events GROUP BY time(5m), k";
    const last = await job.drain({ ...settingsOf(sql, isAlone), SHARDS: "2", KAFKA_GROUP_ID: "job-a053145632" });

    expect(job.points()).toEqual([
      ...["a", "b"].map((k) => `11:55 events,k=${k} n=1i,total=1,users=1i`),
      ...["c", "d"].map((k) => `12:00 events,k=${k} n=2i,total=3,users=2i`),
      ...["a", "b", "c"].map((k) => `12:05 events,k=${k} n=2i,total=36,users=2i`),
      "12:05 events,k=d n=3i,total=100,users=2i",
      "12:10 events,k=a n=1i,total=8,users=1i",
    ]);
    const minutes = ["12:06 minutes n=4i", "12:07 minutes n=4i", "12:08 minutes n=1i", "12:11 minutes n=1i"];
    expect([job.points("year"), job.points("hour")]).toEqual([added(...minutes), added("12:00 hours total=244")]);
    expect(last.ledger?.events ?? last.queries[0].core.ledger).toMatchObject({ events: 21, aggregated: 21, late: 0 });
  });
});
