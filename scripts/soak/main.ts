// `npm run soak -- --faults N --seeds N --minutes N --seed S --brokers 1|3 --lanes N --shards N --server-faults N`
// Real faults against live jobs of every kind, then the simulator's seeds. --minutes bounds both together: what does not
// fit is left out, and the report says so. The run goes on after a violation. It then exits 1, and leaves the evidence
// in folders that the report names.
// Every live job begins with the number of shards that --shards gives. With 0, the default, a third of them have 3.
// Each round of --lanes jobs ends with --server-faults faults of the servers. With 0, the soak uses the servers that
// WEIR_TEST_* name, if any.
import { randomInt } from "node:crypto";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { influxFromEnv, kafkaFromEnv } from "../../test/stack/addresses.js";
import { cleanUp, withCleanup } from "../../test/support/cleanup.js";
import { planRounds } from "./plan.js";
import { runRound, type Site } from "./round.js";
import { Score } from "./score.js";
import { build, numericFlags, prepare, runScript, usageError } from "./script.js";
import { runSeeds } from "./seeds.js";

/** Past the time limit, the faults under way and the checker get this long. */
const OVERTIME_MS = 5 * 60_000;
/** The taps tell shards apart by one digit. */
const MAX_SHARDS = 10;
const MAX_MINUTES = 14 * 24 * 60;

const flags = numericFlags({
  faults: 200,
  seeds: 100_000,
  minutes: 60,
  seed: randomInt(1e8),
  brokers: 1,
  lanes: 5,
  shards: 0,
  "server-faults": 2,
});
if (flags.brokers !== 1 && flags.brokers !== 3) usageError("--brokers is 1 or 3.");
if (flags.lanes < 1) usageError("--lanes is at least 1.");
if (flags.shards > MAX_SHARDS) usageError(`--shards is at most ${MAX_SHARDS}.`);
if (flags.minutes < 1 || flags.minutes > MAX_MINUTES) usageError(`--minutes is from 1 to ${MAX_MINUTES}.`);

const startMs = Date.now();
const untilMs = startMs + flags.minutes * 60_000;
const score = new Score(join(tmpdir(), `weir-soak-${flags.seed}-${startMs}`));
const elapsed = (): string => `${Math.round((Date.now() - startMs) / 1000)} s`;

async function prepareSite(): Promise<Site> {
  const [kafka, influx] = [kafkaFromEnv(), influxFromEnv()];
  if (flags["server-faults"] === 0 && flags.brokers === 1 && kafka && influx?.version === 1) {
    await build();
    return { brokers: kafka.brokers, influxUrl: influx.url };
  }
  const own = await prepare({ nodes: flags.brokers });
  return { brokers: own.kafka.brokers, influxUrl: own.influx.url, own };
}

async function soakServers(): Promise<void> {
  const site = await prepareSite();
  for (const round of planRounds(flags)) {
    if (Date.now() >= untilMs) break;
    await withCleanup(() => runRound(round, site, score, untilMs)).catch(failSoak);
    console.log(`${score.faults} of ${flags.faults} faults after ${elapsed()}`);
  }
  await cleanUp();
}

function failSoak(error: Error): void {
  score.fail("soak", String(error.stack));
}

function report(): void {
  score.printFaults();
  score.printJobs();
  const { faults, seeds, failures } = score;
  console.log(`${faults} of ${flags.faults} real faults and ${seeds} of ${flags.seeds} seeds in ${elapsed()}.`);
  if (Date.now() >= untilMs) console.log("The time ran out; --minutes gives more.");
  console.log(failures.length === 0 ? "No violation." : [`${failures.length} failed:`, ...failures].join("\n  "));
}

await runScript(async () => {
  console.log(
    `Soak: ${Object.entries(flags)
      .map(([name, value]) => `--${name} ${value}`)
      .join(" ")}`,
  );
  // The waits of a job that has failed may be rejected after it has left its round.
  process.on("unhandledRejection", failSoak);
  const giveUp = (): never => {
    score.fail("soak", "It was still running long after the time limit.");
    report();
    process.exit(1);
  };
  setTimeout(giveUp, untilMs + OVERTIME_MS - Date.now()).unref();
  if (flags.faults > 0) await soakServers();
  const onProgress = (): void => console.log(`${score.seeds} of ${flags.seeds} seeds after ${elapsed()}`);
  if (flags.seeds > 0)
    await runSeeds({ from: flags.seed, count: flags.seeds, untilMs, onProgress }, score).catch(failSoak);
  report();
  return score.failures.length === 0;
});
