import { expect, test } from "vitest";
import { calm, data, runFor, steady } from "./calm.js";
import { Cluster } from "./cluster.js";
import { lettersOf } from "./dashboard.js";
import { START_MS } from "./plan.js";

const BASE_MS = START_MS - 60_000;
const rows = (...seconds: number[]) => data(0, { rs: seconds.map((second) => ({ at: BASE_MS + second * 1000 })) });

test("a rebuild does not make late the row that a closed window has taken", async () => {
  // The window of 0 closes. That of 6 has no row of the first partition, and the second one holds it open.
  const values = [rows(1, 13), rows(30), rows(7)];
  const traffic = steady(3, { fromMs: START_MS - 1000, gapMs: 1, empty: 1, text: (_, at) => values[at]! });
  const [first, second] = traffic.topic.logs;
  second!.records.push({ ...first!.records.pop()!, partition: 1, offset: 0 });
  const cluster = new Cluster({ ...calm, idleMs: Infinity }, traffic, undefined);
  const settingsOf = (field: string) => {
    const queries = `SELECT count() AS ${field} INTO m, UNNEST(rs) AS r GROUP BY time(6s)`;
    return { queries, timeField: "r.at", onJobChange: "rebuild" } as const;
  };
  await cluster.scheduler.run(async () => {
    await runFor(cluster, 10_000, settingsOf("a"));
    cluster.launch("close-windows", settingsOf("b"));
    await cluster.until("it has drained", () => cluster.running.size === 0, 60_000);
  });
  expect([...cluster.influx.stored.values()].sort()).toEqual([
    `m a=1i ${BASE_MS}`,
    ...[6, 12, 30].map((second) => `m b=1i ${BASE_MS + second * 1000}`),
  ]);
  expect(lettersOf(cluster)).toEqual([]);
});
