// A job reads its first thousand events as rows, so one that drains a small topic at once never gets to vectors.
import { expect, it, vi } from "vitest";
import { EventBatch } from "../../src/engine/input/event-batch.js";
import { createJob, loadConfig } from "../../src/index.js";
import { assertSamePoints, onEnd, produce, until } from "../support/index.js";
import { event, point, sumsJob } from "../support/sums-job.js";

it("sums events from Kafka that it reads many at a time, and the unusual ones among them", async () => {
  const stretches = vi.spyOn(EventBatch.prototype, "addAll");
  const setup = await sumsJob({ WHERE: "n >= 10" });
  const sound = Array.from({ length: 6000 }, (_, at) => ({ second: at / 50, host: `h${at % 3}`, n: (at * 7) % 101 }));
  const records = sound.flatMap(({ second, host, n }, at) => [
    event(second, host, at % 97 === 0 ? String(n) : n),
    ...(at % 1000 === 500 ? ["not JSON"] : []),
  ]);
  const job = createJob(loadConfig(setup.env));
  onEnd(() => job.stop());
  await produce(setup.topic, records.slice(0, 1100));
  await job.start();
  await until(() => job.status().ledger?.events === 1100);
  await produce(setup.topic, [...records.slice(1100), event(1, "h0", 50), event(120, "h0", 0)]);
  await until(() => job.status().ledger?.written === 6);

  const kept = sound.filter(({ n }) => n >= 10);
  const expected = [0, 1].flatMap((minute) =>
    ["h0", "h1", "h2"].map((host) => {
      const own = kept.filter((it) => it.host === host && Math.floor(it.second / 60) === minute);
      const total = own.reduce((sum, { n }) => sum + n, 0);
      return point(minute, host, own.length, total);
    }),
  );
  assertSamePoints(await setup.database.points("m"), expected);
  const counts = { aggregated: kept.length, filtered: 6001 - kept.length, rejected: 6, late: 1 };
  expect(job.status().ledger).toMatchObject(counts);
  const inVectors = stretches.mock.calls.map(([, , from], at) => (stretches.mock.results[at]!.value as number) - from);
  expect(inVectors.reduce((sum, count) => sum + count, 0)).toBeGreaterThan(1000);
});
