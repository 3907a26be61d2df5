// `npm run bench:recompute -- [--events N]`: `weir recompute` beside a drain of the same ten days.
import assert from "node:assert/strict";
import { parseArgs } from "node:util";
import { Random } from "../test/checker/random.js";
import { createDatabase, type Database, type Env, startWeir, uniqueName } from "../test/support/index.js";
import { cpuSecondsOf, peakMbOf } from "./measure.js";
import { withStack } from "./setup.js";
import { topicOf } from "./workload.js";

const T0 = Date.UTC(2026, 0, 1);
const DAY_MS = 86_400_000;
const DAYS = 10;

const { values } = parseArgs({ options: { events: { type: "string", default: "10000000" } } });
const events = Number(values.events);

const query = (into: string, more = "", where = "") =>
  `SELECT count() AS n, count_distinct(user) AS users${more} INTO ${into} ${where} GROUP BY time(5m), stream;`;

function* playback() {
  const random = new Random(1);
  for (let at = 0; at < events; at++) {
    const time = T0 + Math.floor((at * DAYS * DAY_MS) / events);
    yield `{"time":${time},"stream":"s${random.int(1, 10)}","user":"user-${random.int(1, 100_000)}","bytes":${random.int(1, 1e6)}}`;
  }
}

/** For a stopped job the command is the owner too, so this is all that a recompute takes. */
async function measure(what: string, args: string[], env: Env, days = DAYS, code = 0) {
  const [cpuBefore, startedMs] = [cpuSecondsOf("self", "children"), performance.now()];
  const command = startWeir(args, env, { stdin: "" });
  let peakMb = 0;
  const sampler = setInterval(() => (peakMb = Math.max(peakMb, peakMbOf(command.process.pid!))), 20);
  const outcome = await command.exit.finally(() => clearInterval(sampler));
  assert.equal(outcome.code, code, outcome.stdout + outcome.stderr);
  const figures = [(performance.now() - startedMs) / 1000, cpuSecondsOf("self", "children") - cpuBefore];
  if (what) console.log(`| ${[what, days, ...figures.map((it) => it.toFixed(1)), Math.round(peakMb)].join(" | ")} |`);
}

async function assertHolds(database: Database, measurement: string, field: string) {
  const [series] = await database.query(`SELECT sum(n) FROM ${measurement} WHERE ${field} > 0`);
  assert.equal(series?.values?.[0]?.[1], events);
}

await withStack(async ({ kafka, influx }) => {
  const { topic } = await topicOf(kafka.brokers, playback(), (line) => line);
  const [database, other] = [await createDatabase(influx), await createDatabase(influx)];
  const common = { KAFKA_BROKERS: kafka.brokers.join(), KAFKA_TOPICS: topic, TIME_FIELD: "time", ...database.env };
  const job = { ...common, KAFKA_GROUP_ID: uniqueName("bench"), ON_JOB_CHANGE: "rebuild" };
  const recompute = (days: number) => [
    "recompute",
    "--from",
    "2026-01-01",
    "--to",
    new Date(T0 + days * DAY_MS).toISOString(),
  ];
  const deploy = async (QUERIES: string) => (
    await measure("", ["run", "--drain"], { ...job, QUERIES }),
    { ...job, QUERIES }
  );
  const sum = ", sum(bytes) AS bytes";

  console.log("| What | Days | Seconds | CPU-seconds | Peak MB |\n" + "| --- ".repeat(5) + "|");
  await measure("A drain", ["run", "--drain"], { ...job, QUERIES: query("m") });
  const widened = await deploy(query("m", sum));
  await measure("Without `--yes`", recompute(DAYS), widened, DAYS, 2);
  await measure("A new field", [...recompute(1), "--yes"], widened, 1);
  await measure("A new field", [...recompute(DAYS), "--yes"], widened);
  await assertHolds(database, "m", "bytes");
  await measure("Another InfluxDB", [...recompute(DAYS), "--yes"], { ...widened, ...other.env });
  await assertHolds(other, "m", "bytes");
  const changed = await deploy(query("m", sum, "WHERE bytes > 100") + query("added", sum));
  await measure("A new query", [...recompute(DAYS), "--yes", "--query", "added"], changed);
  await assertHolds(database, "added", "bytes");
  await measure("Another `WHERE`", [...recompute(DAYS), "--yes", "--query", "m"], changed);
});
