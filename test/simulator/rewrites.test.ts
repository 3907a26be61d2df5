// An older value never follows a repair's.
import { expect, test } from "vitest";
import { commandRecord } from "../../src/runtime/commands/commands.js";
import { stepsBack } from "../checker/order.js";
import { calm, data, steady } from "./calm.js";
import type { Cluster } from "./cluster.js";
import { lettersOf } from "./dashboard.js";
import { simulate } from "./simulate.js";

const plan = { ...calm, replays: 1, settings: { ...calm.settings, WRITE_TIMEOUT: "3s", RETRY_FREQ_MS: "100" } };
const traffic = () => steady(10, { text: (ms, at) => (at === 1 ? "broken" : data(ms)) });

/** Waits for the first window's point to be sent, and then mends that window's broken event. */
async function replay(cluster: Cluster) {
  const { influx, input, kafka, scheduler } = cluster;
  while (influx.sent.size === 0) await scheduler.sleep(50);
  const event = input[0]!.events[1]!;
  const value = data(event.timeMs);
  const letter = { ...lettersOf(cluster)[0]!, value: Buffer.from(value) };
  kafka.inbox.append(commandRecord({ kind: "replay", letter }), scheduler.nowMs);
  return [{ ...event, value }];
}

const firstValues = ({ influx }: Cluster) =>
  [...influx.destination().applied.values()][0]?.map(({ line }) => line) ?? [];
const isRepaired = (cluster: Cluster) => new Set(firstValues(cluster)).size === 2;

test.for(["stays", "is killed"])("a write that has timed out is applied late, and its owner %s", async (fate) => {
  async function script(cluster: Cluster) {
    const fates = ["zombie" as const];
    cluster.fateOf = (_, what) => (what === "write" && fates.pop()) || "served";
    cluster.influx.lateByMs = 59_000;
    cluster.deployed = { writeTimeoutMs: 30_000 };
    const { host } = cluster.launch();
    if (fate === "is killed") {
      await cluster.until("the retry is written", () => firstValues(cluster).length > 0);
      // By then a checkpoint has the point as written.
      await cluster.scheduler.sleep(3000);
      cluster.kill(host);
      cluster.launch();
    }
    const replayed = await replay(cluster);
    await cluster.until("it is repaired", () => isRepaired(cluster) && firstValues(cluster).length >= 3);
    return replayed;
  }
  expect(await simulate({ plan, traffic: traffic(), script })).toEqual([]);
});

test.for(["stays", "has left"])(
  "a paused owner wakes with an old point in hand, and its successor %s",
  async (fate) => {
    async function script(cluster: Cluster) {
      const { influx, scheduler } = cluster;
      influx.downUntilMs = Infinity;
      const paused = cluster.launch();
      await cluster.until("it has tried", () => influx.sent.size > 0);
      paused.host.frozenUntilMs = scheduler.nowMs + 60_000;
      // Kafka is slow to tell it that it is fenced, and that its task has gone.
      cluster.fateOf = (host, what) => (host === paused.host && what !== "write" ? "slow" : "served");
      cluster.group.evict(paused.host, fate === "stays" ? 63_000 : 400);
      influx.downUntilMs = 0;
      const successor = cluster.launch();
      const replayed = await replay(cluster);
      await cluster.until("it is repaired", () => isRepaired(cluster), 50_000);
      if (fate === "has left") cluster.stop(successor);
      await scheduler.sleep(paused.host.frozenUntilMs - scheduler.nowMs + 5000);
      return replayed;
    }
    expect(await simulate({ plan, traffic: traffic(), script })).toEqual([]);
  },
);

test("the checker tells a step back from a value that has come back", async () => {
  const history = (...steps: [string, number][]) => steps.map(([line, request]) => ({ line, request, checkpoints: 0 }));
  const count = async (wasLast: boolean, ...steps: [string, number][]) =>
    (await stepsBack(history(...steps), async () => wasLast)).length;
  expect(await count(true, ["b", 2], ["a", 1])).toBe(1);
  expect(await count(false, ["a", 1], ["b", 2], ["a", 3])).toBe(1);
  expect(await count(true, ["a", 1], ["b", 2], ["a", 3])).toBe(0);
  expect(await count(false, ["a", 2], ["a", 1], ["b", 3])).toBe(0);
});
