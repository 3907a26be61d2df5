// Jobs of several queries. The oracle judges each run, and what it cannot know is worked out by hand.
import { expect, test } from "vitest";
import type { DeadLetter } from "../../src/engine/ledger/dead-letter.js";
import { commandRecord } from "../../src/runtime/commands/commands.js";
import { idOf, type Replayed } from "../checker/index.js";
import { data, steady } from "./calm.js";
import type { Cluster } from "./cluster.js";
import { COUNTS, HOPS, lettersOf, planWith, query, secondsOf, statusOf, SUMS } from "./dashboard.js";
import { planOf, START_MS } from "./plan.js";
import { simulate } from "./simulate.js";

function replay(cluster: Cluster, letter: DeadLetter, value: string): Replayed {
  const record = commandRecord({ kind: "replay", letter: { ...letter, value: Buffer.from(value) } });
  cluster.kafka.inbox.append(record, cluster.scheduler.nowMs);
  return { ...cluster.input[0]!.events.find((it) => idOf(it) === letter.id)!, value, queries: letter.queries };
}

test.for([1, 2])(
  "an event has a letter for each reason, and each replay goes to its queries: %i shards",
  async (shards) => {
    // The event at 8 s is of second 4, and has no number: too late for `counts`, in time for the sums.
    const traffic = steady(30, { text: (ms, at) => (at === 8 ? data(ms - 4000, { v: "many" }) : data(ms)) });
    const list = [COUNTS, SUMS, query("more", 24_000, "total"), query("all", 24_000, "n")];
    async function script(cluster: Cluster) {
      cluster.launch();
      await cluster.scheduler.sleep(15_000);
      const [late, type] = lettersOf(cluster).sort((a, b) => a.reason.localeCompare(b.reason));
      expect([late, type]).toMatchObject([
        { reason: "late", queries: ["counts"] },
        { reason: "type", queries: ["sums", "more"] },
      ]);
      expect(statusOf(cluster).ledger).toMatchObject({ late: 0, rejected: 1 });
      const first = replay(cluster, type!, data(START_MS + 4000, { v: 100 }));
      await cluster.scheduler.sleep(8000);
      expect(statusOf(cluster).ledger).toMatchObject({ late: 1, rejected: 0 });
      return [first, replay(cluster, late!, data(START_MS + 4000))];
    }
    expect(await simulate({ plan: planWith([list], { shards, replays: 2 }), traffic, script })).toEqual([]);
  },
);

test.for([1, 2])("a destination that is down holds up no other until the buffer is full: %i shards", async (shards) => {
  const stuck = { ...COUNTS, destination: "week" };
  async function script(cluster: Cluster) {
    const { influx, scheduler } = cluster;
    influx.destination("week").downUntilMs = Infinity;
    cluster.launch();
    await scheduler.sleep(20_000);
    expect(secondsOf(cluster, COUNTS)).toEqual([0, 3, 6, 9, 12, 15]);
    expect(statusOf(cluster).paused).toBe(false);
    await scheduler.sleep(40_000);
    // The tenth point that waits, of the window at 27 s, fills the buffer.
    expect(statusOf(cluster).paused).toBe(true);
    expect(secondsOf(cluster, COUNTS).at(-1)).toBeOneOf([24, 27]);
    expect(secondsOf(cluster, stuck)).toEqual([]);
    influx.destination("week").downUntilMs = 0;
  }
  const plan = planWith([[stuck, COUNTS]], { shards, maxBuffered: 10 });
  expect(await simulate({ plan, traffic: steady(70), script })).toEqual([]);
});

test.for([1, 2])("a query does not wait for a stalled topic that only others read: %i shards", async (shards) => {
  const [own, other, both] = [{ ...COUNTS, from: "in" }, { ...SUMS, from: "other" }, query("both", 3000, "n")];
  const traffic = [steady(70), steady(70, { topic: "other" })];
  async function script(cluster: Cluster) {
    cluster.launch();
    await cluster.scheduler.sleep(7500);
    traffic[1]!.topic.logs[0]!.unreachableUntilMs = START_MS + 65_000;
    await cluster.scheduler.sleep(55_000);
    expect(secondsOf(cluster, own).at(-1)).toBe(57);
    expect(secondsOf(cluster, both)).toEqual([0, 3]);
    expect(secondsOf(cluster, other)).toEqual([]);
  }
  const plan = planWith([[both, other, own]], { shards, topics: ["in", "other"] });
  expect(await simulate({ plan, traffic, script })).toEqual([]);
});

test("one look-up serves all queries", async () => {
  const list = [COUNTS, SUMS, HOPS].map((it) => ({ ...it, planOf, query: { ...it.query!, tags: ["plan"] as const } }));
  const traffic = steady(9, { text: (ms, at) => data(ms, { u: `u${at + 1}` }) });
  async function script(cluster: Cluster) {
    cluster.launch();
    await cluster.scheduler.sleep(30_000);
    expect(cluster.lookups.calls).toEqual(["u1", "u2", "u3", "u4", "u5", "u6", "u7", "u8", "u9"]);
    expect(lettersOf(cluster)).toMatchObject([{ reason: "enrich", queries: ["counts", "sums", "week.hops"] }]);
  }
  expect(await simulate({ plan: planWith([list], { job: list[0]! }), traffic, script })).toEqual([]);
});
