import { describe, expect, it } from "vitest";
import { standIn } from "../../connectors/influx/servers.js";
import { check } from "../../operations/check/commands.js";
import { diffPoints, emptyFolder, type Point, produce, startWeir } from "../../support/index.js";
import { newJob } from "../../support/job.js";
import { QUICK, run, saved } from "../../support/sums-job.js";

const [MINUTE, HOUR] = [60_000, 3_600_000];
/** Four hours ago, so that a drain leaves its windows open. */
const START_MS = Math.floor(Date.now() / HOUR - 4) * HOUR;
const LATE = { ...QUICK, TIME_FIELD: "time", WINDOW_GRACE: "0s", IDLE_TIMEOUT: "off", ALLOWED_LATENESS: "6h" };
const QUERIES = `SELECT sum(n) AS n INTO sums GROUP BY time(1m), host;
  SELECT sum(n) AS n INTO top GROUP BY time(1m), host ORDER BY n DESC LIMIT 1`;

const event = (minute: number, host: string, n: number) =>
  JSON.stringify({ time: START_MS + minute * MINUTE, host, n });
const point = (measurement: string, minute: number, host: string, n: number): Point => {
  return { measurement, tags: { host }, fields: { n }, timeMs: START_MS + minute * MINUTE };
};

describe.concurrent("ALLOWED_LATENESS", () => {
  it("mends a window and its top n after a kill, with an upload that is hours late", async () => {
    const job = await newJob({ ...LATE, QUERIES, WRITE_TIMEOUT: "1s", CHECKPOINT_DIR: emptyFolder() });
    const stored = async () => [...(await job.database.points("sums")), ...(await job.database.points("top"))];
    const holds = async (points: Point[]) => diffPoints(await stored(), points).length === 0;
    await produce(job.topic, [event(0, "a", 2), event(0, "b", 1), event(200, "a", 1)]);
    const first = startWeir(["run"], job.env);
    await first.waitFor(() => holds([point("sums", 0, "a", 2), point("sums", 0, "b", 1), point("top", 0, "a", 2)]));
    await produce(job.topic, [event(0, "b", 4)]);
    await first.waitFor(async () => (await stored()).some(({ fields }) => fields.n === 5));
    await first.kill();

    await produce(job.topic, [event(0, "c", 8), event(0, "b", 1)]);
    await run(["run", "--drain"], job.env);
    const mended = [
      point("sums", 0, "a", 2),
      point("sums", 0, "b", 6),
      point("sums", 0, "c", 8),
      point("top", 0, "c", 8),
    ];
    const all = [...mended, point("sums", 200, "a", 1), point("top", 200, "a", 1)];
    expect(diffPoints(await stored(), all)).toEqual([]);
    const at = new Date(START_MS).toISOString();
    const [explained, turnedOff, status] = await Promise.all([
      run(["explain", "--at", at, "--query", "sums", "host=a"], job.env, 1),
      run(["checkpointing", "--enabled", "false"], job.env, 2),
      job.status(),
    ]);
    expect(explained.stderr).toMatch(/is open.*ALLOWED_LATENESS/);
    expect(turnedOff.stderr).toContain("ALLOWED_LATENESS needs its checkpoints");
    expect(status).toMatchObject({ closedThroughMs: START_MS + 201 * MINUTE, ledger: { aggregated: 6, late: 0 } });

    await run(["run", "--close-windows"], job.env);
    expect(diffPoints(await stored(), all)).toEqual([]);
    expect((await run(["audit", "--from", at], job.env)).stdout).toMatch(/all are right/);
  });

  it("is a fault in weir check where the job would be refused", async () => {
    const job = await newJob({ ...LATE, QUERIES });
    const INFLUX_URL = await standIn("3.10", {
      "/write": (_, response) => response.writeHead(204).end(),
      "/api/v2/write": (_, response) => response.writeHead(204).end(),
      "/query": (_, response) => response.end('{"results":[{"statement_id":0}]}'),
    });
    const [fit, unfit] = await Promise.all([check(job.env), check({ ...job.env, INFLUX_URL })]);
    expect([fit.code, unfit.code]).toEqual([0, 1]);
    expect(unfit.troubles).toContainEqual(expect.stringMatching(/^fault influxdb: ALLOWED_LATENESS .*last write wins/));
  });

  it.for([
    ["3.10", {}, /ALLOWED_LATENESS.*does not promise that the last write wins/],
    ["Serverless", {}, /set REPAIR_MEASUREMENT=\{measurement\}/],
    [
      "Serverless",
      { REPAIR_MEASUREMENT: "{measurement}" },
      /must delete the points of top .* not known what this server/,
    ],
  ] as const)("is refused on %s with %j", async ([kind, more, message]) => {
    const url = await standIn(kind, { "/query": (_, response) => response.end('{"results":[{"statement_id":0}]}') });
    const env = { ...LATE, QUERIES, INFLUX_URL: url, INFLUX_DATABASE: "db", ...more };
    expect((await run(["run", saved(event(0, "a", 1), "events.ndjson")], env, 2)).stderr).toMatch(message);
  });
});
