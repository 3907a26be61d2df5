import { describe, expect, it } from "vitest";
import { type Env, produce } from "../../support/index.js";
import { newJob } from "../../support/job.js";
import { event, exported, ndjson, QUICK, replay, run, sumsJob, T0 } from "../../support/sums-job.js";

const explained = async (env: Env, ...args: string[]) =>
  JSON.parse((await run(["explain", "--json", "--events", ...args], env)).stdout);

const fatesOf = ({ events }: { events: { id: string; fate: string }[] }) =>
  Object.fromEntries(events.map(({ id, fate }) => [id.split(":").at(-2), fate]));

describe.concurrent("weir explain", () => {
  it("accounts for each event of a point, under the definition that made it", async () => {
    const job = await sumsJob({ WHERE: "host != 'c' and not starts_with(cast(n as text), '7')", TAGS: "dc=x" });
    const host = "a, =b";
    await produce(job.topic, [
      ...[event(1, host, 1), event(2, "b", 10), event(3, host, 7), "broken", event(4, host, "many")],
      ...[event(5, host, 2), event(61, host, 100), event(6, host, 4), event(7, host, 8), event(8, "b", 20)],
    ]);
    await run(["run", "--drain"], job.env);
    await replay(["-"], job.env, 0, ndjson((await exported(job.env, "--reason", "late")).slice(0, 1)));
    const env = { ...job.env, AGGREGATES: "max(n) as most" };
    await run(["run", "--drain"], { ...env, ON_JOB_CHANGE: "rebuild" });
    await job.database.write([`m,dc=x,host=a\\,\\ \\=b total=99 ${T0}`]);

    const found = await explained(env, "--at", "2026-03-10T12:00:30Z", `host=${host}`);
    expect(found).toMatchObject({
      ...{ time: "2026-03-10T12:00:00Z", tags: { host, dc: "x" }, definition: expect.stringContaining("sum(n)") },
      ...{ fields: { count: 3, total: 7 }, stored: { count: 3, total: 99 }, differing: ["total"] },
      offsets: [{ topic: job.topic, partition: 0, first: 0, last: 5 }],
      counts: { counted: 3, replayed: 1, filtered: 1, late: 1, rejected: 1, ofUnknownGroup: 1 },
    });
    expect(fatesOf(found)).toEqual({
      ...{ 0: "counted", 2: "filtered", 3: "rejected", 4: "rejected" },
      ...{ 5: "counted", 7: "replayed", 8: "late" },
    });

    const { stdout } = await run(["explain", "--at", "2026-03-10T12:00Z", "host=b"], env);
    expect(stdout).toMatch(/^Events +1 counted, 1 late\n/m);
    expect(stdout).toMatch(/^total +10 +10\nInfluxDB holds what the events give\.\n$/m);
    expect((await run(["explain", "--at", "2026-03-10T12:00Z", "host=B"], env)).stdout).toMatch(/^Similar +m,dc=x,/m);
    expect((await run(["explain", "--at", "2026-03-10T12:00Z", "hots=b"], env, 2)).stderr).toMatch(
      /no tag "hots".*"host"/,
    );
    expect((await run(["explain", "--at", "1d"], { ...env, WINDOW_SIZE: "1h" }, 1)).stderr).toContain("is open");
  });

  it("finds a sliding window by its end, the rows of UNNEST, and a group that HAVING drops", async () => {
    const QUERIES =
      "SELECT sum(r.v) AS total INTO hops, UNNEST(rs) AS r GROUP BY hop(1m, 2m), r.name AS name HAVING total > 1;" +
      "SELECT * INTO raw GROUP BY host";
    const job = await newJob({
      ...QUICK,
      QUERIES,
      TIME_FIELD: "time",
      WINDOW_GRACE: "0s",
      WINDOW_TIMESTAMP: "end",
      SHARDS: "2",
    });
    const reading = (second: number, ...rs: [string, number][]) =>
      JSON.stringify({ time: T0 + second * 1000, rs: rs.map(([name, v]) => ({ name, v })) });
    await produce(job.topic, [
      reading(1, ["a", 2], ["a", 3]),
      reading(61, ["b", 1]),
      reading(59, ["a", 10]),
      reading(121, ["a", 50]),
    ]);
    await run(["run", "--drain"], job.env);

    const hops = (time: string, tag: string) =>
      explained(job.env, "--query", "hops", "--at", `2026-03-10T${time}Z`, tag);
    const [first, second, dropped] = await Promise.all([
      hops("12:01", "name=a"),
      hops("12:02", "name=a"),
      hops("12:02", "name=b"),
    ]);
    expect(first).toMatchObject({ fields: { total: 5 }, differing: [], counts: { counted: 1, ofUnknownGroup: 1 } });
    expect(second).toMatchObject({ window: { start: "2026-03-10T12:00:00Z" }, fields: { total: 15 }, differing: [] });
    expect(fatesOf(second)).toEqual({ 0: "counted", 2: "counted" });
    expect(dropped).toMatchObject({ fields: null, stored: null, counts: { counted: 1 }, similar: ["hops,name=a"] });
    expect((await run(["explain", "--at", "now"], job.env, 2)).stderr).toContain("Choose one with --query");
  });
});
