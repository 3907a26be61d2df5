// `npm run soak -- --faults N --seeds N --minutes N --seed S --brokers 1|3 --lanes N --shards N`
// Real faults against live jobs, then the simulator's seeds. --minutes bounds both together: what does not fit is left
// out, and the report says so. A violation exits 1, and leaves its evidence in a folder that the report names.
// Every live job begins with the number of shards that --shards gives. With 0, the default, a third of them have 3.
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { spawnTethered } from "../../test/stack/index.js";
import { cleanUp, withCleanup } from "../../test/support/cleanup.js";
import { planRounds } from "./plan.js";
import { runRound, Score } from "./round.js";
import { numericFlags, percentile, prepare, printTable, runScript, usageError } from "./script.js";

/** Past the time limit, the faults under way and the checker get this long. */
const OVERTIME_MS = 5 * 60_000;
/** A process of the simulator grows by about 200 KB a seed, so each runs only this many. */
const SEEDS_PER_PROCESS = 5000;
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
});
if (flags.brokers !== 1 && flags.brokers !== 3) usageError("--brokers is 1 or 3.");
if (flags.lanes < 1) usageError("--lanes is at least 1.");
if (flags.shards > MAX_SHARDS) usageError(`--shards is at most ${MAX_SHARDS}.`);
if (flags.minutes < 1 || flags.minutes > MAX_MINUTES) usageError(`--minutes is from 1 to ${MAX_MINUTES}.`);

const startMs = Date.now();
const untilMs = startMs + flags.minutes * 60_000;
const score = new Score(join(tmpdir(), `weir-soak-${flags.seed}-${startMs}`));
const elapsed = (): string => `${Math.round((Date.now() - startMs) / 1000)} s`;

async function soakServers(): Promise<void> {
  const servers = await prepare({ nodes: flags.brokers });
  for (const round of planRounds(flags)) {
    if (Date.now() >= untilMs || score.failures > 0) break;
    await withCleanup(() => runRound(round, servers, score, untilMs));
    console.log(`${score.faults} of ${flags.faults} faults after ${elapsed()}`);
  }
  await cleanUp();
}

/** Gives the number of seeds that were run. */
async function soakSimulator(): Promise<number> {
  let done = 0;
  while (done < flags.seeds && Date.now() < untilMs && score.failures === 0) {
    done += await runSeeds(flags.seed + done, Math.min(SEEDS_PER_PROCESS, flags.seeds - done));
    console.log(`${done} of ${flags.seeds} seeds after ${elapsed()}`);
  }
  return done;
}

async function runSeeds(from: number, count: number): Promise<number> {
  const cli = fileURLToPath(new URL("../../test/simulator/cli.ts", import.meta.url));
  const command = [process.execPath, "--import", "tsx", cli, `--from=${from}`, `--seeds=${count}`];
  const child = spawnTethered(command, { stdio: ["ignore", "pipe", "inherit"] });
  const timeUp = setTimeout(() => child.kill("SIGKILL"), untilMs - Date.now());
  const findings: string[] = [];
  let done = 0;
  createInterface(child.stdout!).on("line", (line) => {
    const progress = /^(\d+) of \d+ seeds/.exec(line);
    if (progress === null) findings.push(line);
    else done = Number(progress[1]);
  });
  await once(child, "close");
  clearTimeout(timeUp);
  if (findings.length > 0 || (child.exitCode !== 0 && !child.killed)) {
    score.fail("simulator", findings.join("\n") || `It ended with ${child.exitCode ?? child.signalCode}.`, {});
  }
  return done;
}

function report(seeds: number): void {
  const seconds = (values: number[], share: number): string => (percentile(values, share) / 1000).toFixed(1);
  const rows = [...score.durationsMs].map(([name, all]) => [name, all.length, seconds(all, 0.5), seconds(all, 1)]);
  if (rows.length > 0) printTable([["fault", "times", "median s", "longest s"], ...rows.sort()]);
  const { jobs, sharded, events, lines, points, deadLetters } = score.checked;
  console.log(
    `\nExact: ${jobs} jobs (${sharded} with shards), ${events} events, ${lines} lines sent, ` +
      `${points} points, ${deadLetters} dead letters.`,
  );
  console.log(`${score.faults} of ${flags.faults} real faults and ${seeds} of ${flags.seeds} seeds in ${elapsed()}.`);
  if (Date.now() >= untilMs) console.log("The time ran out; --minutes gives more.");
  console.log(score.failures === 0 ? "No violation." : `${score.failures} failed. See ${score.evidenceFolder}`);
}

await runScript(async () => {
  console.log(
    `Soak: ${Object.entries(flags)
      .map(([name, value]) => `--${name} ${value}`)
      .join(" ")}`,
  );
  const giveUp = (): never => {
    score.fail("soak", "It was still running long after the time limit.", {});
    report(0);
    process.exit(1);
  };
  setTimeout(giveUp, untilMs + OVERTIME_MS - Date.now()).unref();
  if (flags.faults > 0) await soakServers();
  report(flags.seeds > 0 && Date.now() < untilMs ? await soakSimulator() : 0);
  return score.failures === 0;
});
