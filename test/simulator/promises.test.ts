import { expect, test } from "vitest";
import { calm, steady } from "./calm.js";
import { Cluster } from "./cluster.js";
import { START_MS } from "./plan.js";
import { closingRule } from "./promises.js";

test("an event of an added partition may be late only for windows that ended before the job found it", async () => {
  const plan = { ...calm, addsPartition: true, idleMs: Infinity };
  const traffic = steady(30, { empty: 1 });
  traffic.topic.logs[1]!.createdAtMs = START_MS + 7000;
  const cluster = new Cluster(plan, traffic);
  await cluster.scheduler.run(async () => {
    cluster.launch();
    await cluster.scheduler.sleep(30_000);
  });
  const mayBeClosed = closingRule(plan, traffic);
  const event = { ...traffic.events[20]!, partition: 1 };
  expect(mayBeClosed(event, START_MS + 6000)).toBe(true);
  expect(mayBeClosed(event, START_MS + 18_000)).toBe(false);
});
