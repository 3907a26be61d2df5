import { expect, it } from "vitest";
import { checkJob, jobsOf, type List, nameOf } from "../../checker/index.js";
import { type Database, startWeir } from "../../support/index.js";
import { listJob } from "./list-job.js";

const MINUTE = 60_000;
const POLICIES = ["week", "year"];
/** The events come in three parts. */
const PART = 2500;
const graceMs = 5000;

const LIST: List = [
  {
    ...{ measurement: "sums", destination: "week", sizeMs: MINUTE, sizesMs: [MINUTE, 5 * MINUTE], graceMs },
    query: { tags: ["k"], filter: "data", fields: ["n", "total", "users"] },
  },
  {
    ...{ measurement: "recent", destination: "year", sizeMs: 3 * MINUTE, slideMs: MINUTE, graceMs },
    query: { tags: ["k", "early"], filter: "large", fields: ["n", "most", "v_median", "users"] },
  },
  {
    ...{ measurement: "busy", destination: "year", sizeMs: 10_000, graceMs },
    query: { tags: ["k"], filter: "none", fields: ["n"], having: "several" },
  },
];
const JOBS = jobsOf(LIST);

/** Of every measurement, so that a point in the wrong policy is found too. */
async function storedIn(database: Database, policy: string) {
  const all = JOBS.map(({ measurement }) => database.points(measurement!, policy));
  return (await Promise.all(all)).flat();
}

it("takes four queries through SIGKILLs and an InfluxDB outage, each as if it ran alone", async () => {
  const job = await listJob(LIST, { minutes: 60, partEvents: PART });
  const { database, recorder, proxy, events, feed } = job;
  for (const policy of POLICIES) {
    await database.query(`CREATE RETENTION POLICY "${policy}" ON "${database.name}" DURATION INF REPLICATION 1`);
  }

  // InfluxDB stores a batch, and the replica dies without having heard so.
  await feed(0);
  proxy.onClientData = (chunk) => (chunk.includes("/write?") ? { kind: "swallow", silent: true } : undefined);
  const first = startWeir(["run"], job.env);
  await first.waitFor(async () => recorder.writes.length > 0 && (await storedIn(database, "year")).length > 0);
  await first.kill();

  // The next one reads on through an outage, and dies in it with points of every query in its checkpoint.
  proxy.onClientData = undefined;
  proxy.set("refuse");
  const second = startWeir(["run"], job.env);
  await feed(1);
  await second.waitForLog("InfluxDB takes no writes");
  const cutOff = await second.waitFor(async () => {
    const status = await job.status();
    return status.ledger.events === 2 * PART && status;
  });
  expect(cutOff.queries.map(({ ledger }: any) => ledger.buffered > 0)).toEqual([true, true, true, true]);
  await second.kill();

  // The third sees the outage end.
  await feed(2);
  const third = startWeir(["run", "--drain"], job.env);
  await third.waitForLog("InfluxDB takes no writes");
  proxy.set("pass");
  expect((await third.exit).code, third.stderr).toBe(0);

  const { ledger, queries } = await job.status();
  const deadLetters = await job.letters();
  const sentTo = (policy: string) =>
    recorder.writes.filter(({ path }) => new URLSearchParams(path).get("rp") === policy).flatMap(({ lines }) => lines);
  const outputOf = async (policy: string) =>
    [policy, { sentLines: sentTo(policy), stored: await storedIn(database, policy) }] as const;
  const start = { events, wholeFromMs: -Infinity };
  const violations = checkJob({
    ...{ stages: [{ jobs: JOBS }], startsOf: () => [start], earliestOf: () => start, replayed: [] },
    ...{ outputs: new Map(await Promise.all(POLICIES.map(outputOf))), deadLetters, ledger },
    ledgers: new Map(queries.map((query: any) => [query.name, query.ledger])),
  });
  expect(violations).toEqual([]);
  expect(queries.map(({ name }: any) => name)).toEqual(JOBS.map(nameOf));
  expect(await storedIn(database, "autogen")).toEqual([]);

  // The input has done its part: some events were refused by one query, some by two, and so on.
  expect(new Set(deadLetters.map(({ queries }) => queries!.length))).toEqual(new Set([1, 2, 3, 4]));
});
