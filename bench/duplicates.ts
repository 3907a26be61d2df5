// `npm run bench:duplicates -- [--events N]`: what DEDUPLICATE_BY costs a drain from Kafka, with its checkpoints.
import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { parseArgs } from "node:util";
import { Random } from "../test/checker/random.js";
import { createDatabase, uniqueName } from "../test/support/index.js";
import { runWeir } from "./command.js";
import { dropTopicsOf } from "./measure.js";
import { withStack } from "./setup.js";
import { topicOf } from "./workload.js";

const SPAN_MS = 3_600_000;
const RETRIED_SHARE = 0.03;
const RUNS = 3;
const JOBS = {
  Off: {},
  "Ids of 10 minutes": { DEDUPLICATE_BY: "id" },
  "Every id": { DEDUPLICATE_BY: "id", DEDUPLICATE_WITHIN: "1h" },
};

const { values } = parseArgs({ options: { events: { type: "string", default: "3000000" } } });
const events = Number(values.events);

/** An hour of playback events with UUIDs. A retry follows its event at once, and so goes to the next partition. */
function* lines(): Generator<string> {
  const random = new Random(1);
  for (let at = 0; at < events; at++) {
    const id = hash("md5", String(at)).replace(/(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
    const time = Date.UTC(2026, 0, 1) + Math.floor((at * SPAN_MS) / events);
    const [stream, user] = [`stream-${random.int(1, 1000)}`, `user-${random.int(1, 1_000_000)}`];
    const line = JSON.stringify({ id, time, stream, user, bytes: random.int(1, 1_000_000) });
    yield line;
    if (random.chance(RETRIED_SHARE)) yield line;
  }
}

await withStack(async ({ kafka: { brokers } }) => {
  const { topic, events: records } = await topicOf(brokers, lines(), (line) => line);

  async function drain(settings: Record<string, string>) {
    const [database, group] = [await createDatabase(), uniqueName("bench")];
    const env = {
      ...{ ...database.env, KAFKA_BROKERS: brokers.join(), KAFKA_TOPICS: topic, KAFKA_GROUP_ID: group },
      ...{ TIME_FIELD: "time", GROUP_BY: "stream", MEASUREMENT: "m", ...settings },
      AGGREGATES: "count() as n, count_distinct(user) as users, sum(bytes) as bytes",
    };
    const { cpuSeconds: seconds, peakMb } = await runWeir(["run", "--drain"], env);
    const [counted] = await database.query("SELECT sum(n) FROM m");
    assert.equal(counted?.values?.[0]?.[1], settings.DEDUPLICATE_BY ? events : records);
    await dropTopicsOf(group, brokers);
    return { seconds, peakMb };
  }

  const runs = Object.keys(JOBS).map(() => [] as Awaited<ReturnType<typeof drain>>[]);
  for (let round = 0; round < RUNS; round++)
    for (const [at, settings] of Object.values(JOBS).entries()) runs[at]!.push(await drain(settings));
  const medians = runs.map((all) => all.sort((a, b) => a.seconds - b.seconds)[RUNS >> 1]!);
  console.log("| `DEDUPLICATE_BY` | CPU-seconds | Over off | Peak MB |\n| --- | --- | --- | --- |");
  for (const [at, name] of Object.keys(JOBS).entries()) {
    const { seconds, peakMb } = medians[at]!;
    console.log(
      `| ${name} | ${seconds.toFixed(1)} | ${(seconds / medians[0]!.seconds).toFixed(2)} | ${peakMb.toFixed(0)} |`,
    );
  }
});
