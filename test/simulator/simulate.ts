import { systemClock } from "../../src/base/clock.js";
import { eachAlone, nameIn } from "../../src/runtime/checkpoint/checkpoint.js";
import { unwrittenIn } from "../../src/runtime/checkpoint/sums.js";
import type { QueryStatus, TaskStatus } from "../../src/runtime/status/status.js";
import { jobsOf, reads, type Replayed } from "../checker/index.js";
import { recomputedLines } from "./audit.js";
import { Cluster } from "./cluster.js";
import { droppedIn, withCopies } from "./duplicates.js";
import { drawPlan, type Plan } from "./plan.js";
import { excesses, hasSimpleBounds } from "./promises.js";
import { checkRecomputes } from "./recompute-verdict.js";
import { stormWithRecomputes } from "./recomputes.js";
import { lastCheckpoint } from "./state.js";
import { storm } from "./storm.js";
import { drawInput, type Traffic } from "./traffic.js";
import { check, checkOrder } from "./verdict.js";

export interface Simulation {
  readonly plan: Plan;
  /** Drawn from the plan unless given. */
  readonly traffic?: Traffic | readonly Traffic[];
  /** Starts the replicas and does them harm, and gives the events that it replayed. A seeded storm unless given. */
  readonly script?: (cluster: Cluster) => Promise<Replayed[] | void>;
  readonly log?: (line: string) => void;
}

/** Runs one job to its end, and gives the promises that it broke. */
export async function simulate({ plan, traffic, script, log }: Simulation): Promise<string[]> {
  const cluster = new Cluster(plan, traffic ?? withCopies(plan, drawInput(plan)), log);
  const violations = [...(await runAndJudge(cluster, script ?? (plan.recomputes ? stormWithRecomputes : storm)))];
  cluster.release();
  return violations;
}

async function runAndJudge(cluster: Cluster, script: Required<Simulation>["script"]): Promise<string[]> {
  const { plan, violations } = cluster;
  const isBounded = hasSimpleBounds(plan);
  cluster.onReport = ({ kind, shard = 0 }, { replica }) => {
    if (kind !== "checkpoint" || !isBounded) return;
    const status = replica.status().tasks.find((it) => it.shard === shard)?.own;
    if (status) violations.push(...excesses(plan, cluster.input[0]!, status));
  };
  const run = cluster.scheduler.run(async () => {
    const replayed = (await script(cluster)) ?? [];
    await finish(cluster);
    if (plan.checkpoints !== "on" || violations.length > 0) return { replayed };
    const last = (await lastCheckpoint(cluster.operator))!;
    if (plan.recomputes) violations.push(...(await checkRecomputes(cluster, last)));
    const recomputed = new Map<string, string[]>();
    for (const query of plan.audits && !plan.recomputes ? eachAlone(last) : [])
      recomputed.set(nameIn(query), await recomputedLines(cluster, query));
    return { replayed, last, recomputed };
  });
  const [outcome] = await Promise.allSettled([run]);
  if (outcome.status === "rejected") violations.push(String(outcome.reason));
  if (outcome.status === "rejected" || violations.length > 0) return violations;
  if (plan.recomputes) return checkOrder(cluster);
  const dropped = (cluster.dropped = await droppedIn(cluster, outcome.value));
  const left = { ...outcome.value, ...(dropped && { replayed: dropped.replayed }) };
  return [...(dropped?.violations ?? []), ...(await check(cluster, left)), ...(await checkOrder(cluster))];
}

/** Runs `count` seeds, and gives a report for each that fails. */
export async function simulateSeeds(from: number, count: number, step = 1): Promise<string[]> {
  const reports: string[] = [];
  for (let seed = from; seed < from + count * step; seed += step) {
    // Stacks are a good part of a run's cost, and a replay shows them.
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = 0;
    const violations = await simulate({ plan: drawPlan(seed) }).finally(
      () => (Error.stackTraceLimit = stackTraceLimit),
    );
    const replay = `npx tsx test/simulator/cli.ts --seed ${seed} --trace`;
    if (violations.length > 0) reports.push([`Seed ${seed} fails: ${replay}`, ...violations.slice(0, 5)].join("\n  "));
    await systemClock.yieldToEventLoop();
  }
  return reports;
}

const DAY_MS = 86_400_000;

/** A replayed event moves no watermark. Where only clocks of 1970 have, its window waits. That is a stated limit. */
function isOutOfReach({ topics, nextWindow }: QueryStatus, { partitions }: TaskStatus): boolean {
  const marks = partitions.filter(({ topic }) => topics.includes(topic)).flatMap((it) => it.watermarkMs ?? []);
  return nextWindow !== null && marks.length > 0 && nextWindow.startMs > Math.max(...marks) + DAY_MS;
}

function hasReadAll({ kafka, deploys }: Cluster, { partitions }: TaskStatus): boolean {
  const jobs = jobsOf(deploys.lists.at(-1)!);
  const offsetIn = (name: string, at: number) =>
    partitions.find(({ topic, partition }) => topic === name && partition === at)?.nextOffset;
  return kafka.inputs
    .filter(({ name }) => jobs.some((job) => reads(job, name)))
    .every(({ name, logs }) => logs.every((log, at) => offsetIn(name, at) === log.endOffset(Infinity)));
}

/** With no more faults, the job must write its last window by itself. Where it cannot, a drain does that. */
async function finish(cluster: Cluster): Promise<void> {
  const { plan, kafka, running } = cluster;
  let needsDrain = plan.idleMs === Infinity;
  const isDone = (status: TaskStatus | undefined) =>
    status !== undefined &&
    status.queries.every((it) => it.openWindows === 0 || (plan.replays > 0 && isOutOfReach(it, status))) &&
    status.ledger.buffered + status.ledger.pending + status.pendingRepairs === 0 &&
    status.queries.every(({ ledger }) => ledger.pending === 0) &&
    hasReadAll(cluster, status);
  const closesAll = plan.idleMs < Infinity;
  if (closesAll || plan.replays > 0) {
    await cluster.until(
      "all is written and stored",
      async () => {
        if (closesAll && !isDone(cluster.owners[0]?.replica.status().task)) return false;
        const last = await lastCheckpoint(cluster.operator);
        const isStored = isDone(last?.status) && last?.deadLetters.length === 0 && unwrittenIn(last) === 0;
        if (isStored) needsDrain ||= last.status!.openWindows > 0;
        return (isStored || !closesAll) && last?.control.inboxOffset === kafka.commandsEnd;
      },
      300_000,
    );
  }
  cluster.onExit = () => undefined;
  for (const replica of running.values()) cluster.stop(replica);
  await cluster.until("the replicas have stopped", () => running.size === 0, 10_000);
  if (!needsDrain) return;
  cluster.launch("close-windows");
  await cluster.until("the drain has ended", () => running.size === 0, 300_000);
}
