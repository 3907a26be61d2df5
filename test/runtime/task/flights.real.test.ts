import { describe, expect, it } from "vitest";
import { assertSamePoints, flights, startWeir, weir } from "../../support/index.js";
import { flightsJob } from "../../support/job.js";

describe("a day of flights", () => {
  it("drains to the expected points and dead letters, and a second drain writes nothing", async () => {
    const job = await flightsJob();
    const first = await weir(["run", "--drain"], job.env);
    expect(first.code, first.stderr).toBe(0);
    assertSamePoints(await job.database.points("flights"), flights.expected());
    expect(job.recorder.lines()).toHaveLength(9114);

    const letters = await job.deadLetters();
    expect(letters.map(({ text }) => text)).toEqual(flights.lateEvents());
    expect(letters.map(({ headers }) => Number(headers["weir.error.offset"]) + 1)).toEqual(flights.lateLineNumbers());
    expect(new Set(letters.map(({ headers }) => headers["weir.error.reason"]))).toEqual(new Set(["late"]));
    expect(await job.status()).toMatchObject({
      replicas: 0,
      lag: 0,
      ledger: { events: 17_005, aggregated: 16_951, late: 54, points: 9114, written: 9114, buffered: 0 },
    });

    const second = await weir(["run", "--drain"], job.env);
    expect(second.code, second.stderr).toBe(0);
    expect(job.recorder.lines()).toHaveLength(9114);
    expect(await job.deadLetters()).toHaveLength(54);
  });

  it("loses no event over three partitions with an hour of grace", async () => {
    const job = await flightsJob({ WINDOW_GRACE: "1h" }, { partitions: 3 });
    const { code, stderr } = await weir(["run", "--drain"], job.env);
    expect(code, stderr).toBe(0);
    assertSamePoints(await job.database.points("flights"), flights.expectedWithLate());
  });

  it("checkpoints and retries through an outage, and after a SIGKILL in it writes every point", async () => {
    const job = await flightsJob({ CHECKPOINT_INTERVAL: "300ms", CHECKPOINT_MIN_PAUSE: "100ms", RETRY_MAX_MS: "500" });
    job.proxy.set({ kind: "refuse" });
    const doomed = startWeir(["run"], job.env);
    const cutOff = await doomed.waitFor(async () => {
      const status = await job.status();
      return status?.lag === 0 && status.retries > 0 && status;
    });
    expect(cutOff.ledger.buffered).toBeGreaterThan(9000);
    expect(cutOff.problems).toMatchObject([{ about: "influxdb" }]);
    await doomed.waitFor(async () => {
      const { checkpoint, retries } = await job.status();
      return checkpoint.sequence > cutOff.checkpoint.sequence && retries > cutOff.retries;
    });
    await doomed.kill();
    expect(await job.database.points("flights")).toEqual([]);

    const heir = startWeir(["run", "--drain"], job.env);
    await heir.waitForLog("InfluxDB takes no writes");
    job.proxy.set({ kind: "pass" });
    expect((await heir.exit).code, heir.stderr).toBe(0);
    assertSamePoints(await job.database.points("flights"), flights.expected());
    assertSamePoints(job.recorder.points(), flights.expected());
    expect(await job.deadLetters()).toHaveLength(54);
  });

  it("writes the last window of a topic that falls silent", async () => {
    const job = await flightsJob({
      WINDOW_SIZE: "1s",
      WINDOW_GRACE: "0s",
      IDLE_TIMEOUT: "1s",
      CHECKPOINT_MIN_PAUSE: "100ms",
      WHERE: "time >= '2001-03-01T23:59'",
    });
    const running = startWeir(["run"], job.env);
    const lastMinute = flights.events().filter((event) => event.includes("T23:59:"));
    await running.waitFor(async () => (await job.database.points("flights")).length > 0);
    expect((await running.stop()).code).toBe(0);
    const points = await job.database.points("flights");
    expect(points.reduce((sum, { fields }) => sum + Number(fields.flights), 0)).toBe(lastMinute.length);
  });
});
