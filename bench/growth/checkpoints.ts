import assert from "node:assert/strict";
import type { Stack } from "../../test/stack/launch.js";
import { startKafkaProxy, type WeirProcess, withAdmin } from "../../test/support/index.js";
import { formatFigure, printHead, printRow } from "../figures.js";
import { peakMbOf } from "../measure.js";
import { say } from "../setup.js";
import { checkpointsOf, DAY_MS, largeJob, PATIENT } from "./large-job.js";

const STATES = [
  { values: 300_000, groups: 100 },
  { values: 3_000_000, groups: 100 },
  { values: 30_000, groups: 30_000 },
  { values: 300_000, groups: 300_000 },
];
const OFTEN = { CHECKPOINT_INTERVAL: "100ms", CHECKPOINT_MIN_PAUSE: "50ms" };
const [EVENTS, ROUNDS, MB] = [200, 30, 1e6];

type Job = Awaited<ReturnType<typeof largeJob>>;

const peakMb = ({ process }: WeirProcess) => peakMbOf(process.pid!);
const logMb = async (job: Job) => (await job.status()).checkpoint.bytes / MB;
const firstOffset = async ({ group }: Job) =>
  Number((await withAdmin((admin) => admin.fetchTopicOffsets(`${group}-checkpoints`)))[0]!.low);

/** Has one checkpoint taken for each few events, until `isEnough`. Gives their mean size and their longest pause. */
async function smallCheckpoints(job: Job, running: WeirProcess, isEnough: (rounds: number) => Promise<boolean>) {
  const from = checkpointsOf(running).length;
  for (let rounds = 0; !(await isEnough(rounds)); rounds++) {
    const taken = checkpointsOf(running).length;
    await job.send(EVENTS, () => DAY_MS);
    await running.waitFor(() => checkpointsOf(running).length > taken, { everyMs: 10 });
  }
  const all = checkpointsOf(running).slice(from);
  const pauses = all.map(({ durationMs }) => durationMs).sort((a, b) => a - b);
  const meanKb = all.reduce((sum, { bytes }) => sum + bytes, 0) / all.length / 1000;
  return [meanKb, `${formatFigure(pauses[pauses.length >> 1]!)}, ${formatFigure(pauses.at(-1)!)}`];
}

export async function benchCheckpoints(): Promise<void> {
  const rows: (string | number)[][] = [];
  for (const { values, groups } of STATES) {
    say(`Checkpoints of ${values} values in ${groups} groups`);
    const job = await largeJob(groups, OFTEN);
    await job.send(values, () => DAY_MS);
    const owner = job.start();
    await job.caughtUp(owner);
    const deltas = await smallCheckpoints(job, owner, (rounds) => Promise.resolve(rounds === ROUNDS));
    const [runningMb, stateMb] = [peakMb(owner), await logMb(job)];

    const standby = job.start();
    await standby.waitForLog("Standing by");
    const killedMs = performance.now();
    await owner.kill();
    await standby.waitForLog("Running on", PATIENT);
    const [takeOverSeconds, restoredMb] = [(performance.now() - killedMs) / 1000, peakMb(standby)];

    // The day before gets as much, and closes. That leaves half of the log dead, so a new base is written.
    await job.send(values, () => 0);
    await job.caughtUp(standby);
    await job.send(1, () => 2 * DAY_MS);
    await standby.waitFor(async () => (await job.status()).ledger!.written >= Math.min(values, groups), PATIENT);
    const [before, { high }] = [
      await firstOffset(job),
      (await withAdmin((it) => it.fetchTopicOffsets(`${job.group}-checkpoints`)))[0]!,
    ];
    let mostMb = await logMb(job);
    const base = await smallCheckpoints(job, standby, async (rounds) => {
      if (rounds % 25 === 24) mostMb = Math.max(mostMb, await logMb(job));
      assert(rounds < 5000, `no base has let the topic be trimmed from ${before} to ${high}`);
      return rounds >= ROUNDS && (await firstOffset(job)) > before;
    });
    await standby.stop();
    await job.expectExact();
    rows.push([values, groups, stateMb, ...deltas, ...base, mostMb / stateMb, runningMb, restoredMb, takeOverSeconds]);
  }
  printHead("Distinct values", ...rows.map(([values]) => formatFigure(Number(values))));
  [
    ...["Groups", "State in Kafka, MB", "A delta, kB", "Its pause, median and longest, ms"],
    ...["A delta during a new base, kB", "Its pause, median and longest, ms", "Largest log, in states"],
    ...["Memory, running, MB", "Memory, restored, MB", "From a kill to a running standby, s"],
  ].forEach((title, at) => printRow(title, ...rows.map((row) => row[at + 1]!)));
}

export async function benchSlowLink({ kafka }: Stack): Promise<void> {
  const proxy = await startKafkaProxy(kafka.proxyRoutes);
  proxy.set({ kind: "throttle", bytesPerSecond: 500_000 });
  printHead("Distinct values", "One checkpoint at 500 kB/s, MB", "Seconds", "Restarts");
  for (const values of [200_000, 2_000_000]) {
    const job = await largeJob(100, { CHECKPOINT_INTERVAL: "1h", CHECKPOINT_MIN_PAUSE: "1h" });
    await job.send(values, () => 2 * DAY_MS);
    const running = job.start({ KAFKA_BROKERS: proxy.address }, ["--drain"]);
    assert.equal((await running.exit).code, 0);
    const { bytes, durationMs } = checkpointsOf(running).toSorted((a, b) => b.bytes - a.bytes)[0]!;
    const starts = running.logs.filter(({ msg }) => msg.startsWith("Running on")).length;
    await job.expectExact();
    printRow(values, bytes / MB, durationMs / 1000, starts - 1);
  }
}
