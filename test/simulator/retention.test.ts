// Alone in its file, since it counts the objects of the whole process.
import { queryObjects } from "node:v8";
import { expect, test } from "vitest";
import { GroupTable } from "../../src/query/aggregates/table.js";
import { calm, runFor, steady } from "./calm.js";
import type { Cluster } from "./cluster.js";
import { simulate } from "./simulate.js";

test.each([1, 2])("a task lets go of the state that it restored: %i shard(s)", async (shards) => {
  const tables = () => queryObjects(GroupTable, { format: "count" });
  async function script(cluster: Cluster) {
    await runFor(cluster, 3000);
    const { replica } = cluster.launch();
    await cluster.until("it runs", () => replica.status().task?.openWindows === 1);
    const whileOpen = tables();
    await cluster.scheduler.sleep(40_000);
    expect(replica.status().task?.openWindows).toBe(0);
    expect([whileOpen > 0, tables()]).toEqual([true, 0]);
  }
  expect(await simulate({ plan: { ...calm, shards }, traffic: steady(3), script })).toEqual([]);
});
