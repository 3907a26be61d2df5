// `npm run failover -- --trials N --lanes N --outage-seconds N`
// With default settings: how soon a standby takes over, and what memory does in an InfluxDB outage. 0 skips a part.
import { setTimeout as sleep } from "node:timers/promises";
import type { Servers } from "../../test/faults/catalogue/index.js";
import { Lane } from "../../test/faults/lane.js";
import { bringsEvents } from "../../test/faults/traffic.js";
import { evidenceOf } from "../../test/faults/verdict.js";
import { withCleanup } from "../../test/support/cleanup.js";
import { createDatabase } from "../../test/support/index.js";
import { measureOutage } from "./outage.js";
import { numericFlags, percentile, prepare, printTable, runScript, usageError } from "./script.js";

const P90_TARGETS_MS = { SIGKILL: 15_000, SIGTERM: 3000 } as const;
type Signal = keyof typeof P90_TARGETS_MS;

/** The signal comes at any moment of the default pause between checkpoints. */
const SPREAD_MS = 5000;

const flags = numericFlags({ trials: 20, lanes: 5, "outage-seconds": 60 });
if (flags.lanes < 1) usageError("--lanes is at least 1.");

/** From the signal until Kafka hands the standby its first events, which follows its fence and restore. */
async function timeTakeover(lane: Lane, signal: Signal): Promise<number> {
  await sleep(lane.random.int(0, SPREAD_MS));
  const owner = await lane.owner();
  const standby = lane.replicas.find((replica) => replica !== owner)!;
  const fetching = standby.tap.hold("reply", bringsEvents);
  const startMs = performance.now();
  const ended = owner.end(signal);
  const held = await lane.within("the standby's first fetch", fetching);
  const takenMs = performance.now() - startMs;
  await Promise.all([held.pass(), ended]);
  await lane.recover();
  return takenMs;
}

async function measureTakeovers({ kafka: { brokers }, influx }: Servers): Promise<boolean> {
  const database = await createDatabase({ url: influx.url, version: 1 });
  const signals = Object.keys(P90_TARGETS_MS) as Signal[];
  const queue = signals.flatMap((signal) => new Array<Signal>(flags.trials).fill(signal));
  const timesMs: Record<Signal, number[]> = { SIGKILL: [], SIGTERM: [] };
  const runLane = async (_: unknown, seed: number): Promise<string[]> => {
    const lane = new Lane({ kafka: { brokers, proxyRoutes: [] }, database, seed, shape: "pair", settings: {} });
    await lane.start();
    for (let signal; (signal = queue.shift());) timesMs[signal].push(await timeTakeover(lane, signal));
    return (await evidenceOf(lane)).check();
  };
  console.log(`Timing ${queue.length} takeovers, in ${flags.lanes} jobs at once.`);
  const violations = (await Promise.all(Array.from({ length: flags.lanes }, runLane))).flat();

  const seconds = (ms: number): string => (ms / 1000).toFixed(2);
  const rows = signals.map((signal) => {
    const figures = [0.5, 0.9, 1].map((share) => percentile(timesMs[signal], share));
    return [signal, timesMs[signal].length, ...[...figures, P90_TARGETS_MS[signal]].map(seconds)];
  });
  printTable([["takeover after", "trials", "P50 s", "P90 s", "max s", "P90 target s"], ...rows]);
  console.log(violations.length === 0 ? "Every job's results were exact.\n" : violations.slice(0, 20).join("\n"));
  return violations.length === 0 && signals.every((it) => percentile(timesMs[it], 0.9) <= P90_TARGETS_MS[it]);
}

await runScript(async () => {
  const servers = await prepare({});
  const verdicts: boolean[] = [];
  if (flags.trials > 0) await withCleanup(async () => void verdicts.push(await measureTakeovers(servers)));
  if (flags["outage-seconds"] > 0) verdicts.push(await measureOutage(servers, flags["outage-seconds"] * 1000));
  return verdicts.every(Boolean);
});
