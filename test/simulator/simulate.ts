import { eachAlone, type QueryCheckpoint } from "../../src/runtime/checkpoint/checkpoint.js";
import { decodeCheckpoint } from "../../src/runtime/checkpoint/codec.js";
import { systemClock } from "../../src/base/clock.js";
import type { StoredCheckpoint } from "../../src/runtime/ports/ports.js";
import type { TaskStatus } from "../../src/runtime/status/status.js";
import { peekWhole } from "../../src/runtime/shard/whole.js";
import { checkRun, type InputEvent, Random } from "../checker/index.js";
import { parseLine } from "../support/line-protocol.js";
import { recomputedLines } from "./audit.js";
import { Cluster } from "./cluster.js";
import { drawPlan, hasShards, type Plan, rebuiltJob } from "./plan.js";
import { closingRule, excesses } from "./promises.js";
import { possibleStarts } from "./start.js";
import { storm } from "./storm.js";
import { drawTraffic, type Traffic } from "./traffic.js";

export interface Simulation {
  readonly plan: Plan;
  /** Drawn from the plan unless given. */
  readonly traffic?: Traffic;
  /** Starts the replicas and does them harm, and gives the events that it replayed. A seeded storm unless given. */
  readonly script?: (cluster: Cluster) => Promise<InputEvent[] | void>;
  readonly log?: (line: string) => void;
}

/** Runs one job to its end, and gives the promises that it broke. */
export async function simulate({ plan, traffic, script = storm, log }: Simulation): Promise<string[]> {
  const cluster = new Cluster(plan, traffic ?? drawTraffic(plan, new Random(plan.seed).fork()), log);
  const { violations } = cluster;
  cluster.onReport = ({ kind, shard = 0 }, { replica }) => {
    const status = kind === "checkpoint" ? replica.status().tasks.find((it) => it.shard === shard)?.own : undefined;
    if (status) violations.push(...excesses(plan, cluster.traffic, status));
  };
  const run = cluster.scheduler.run(async () => {
    const replayed = (await script(cluster)) ?? [];
    await finish(cluster);
    if (plan.checkpoints !== "on" || violations.length > 0) return { replayed };
    const [last] = eachAlone(await decodeCheckpoint((await peekWhole(cluster.operator, NEVER))!.bytes, readingClock));
    return { replayed, last, recomputed: plan.audits ? await recomputedLines(cluster, last) : undefined };
  });
  const [outcome] = await Promise.allSettled([run]);
  if (outcome.status === "rejected") violations.push(String(outcome.reason));
  if (outcome.status === "rejected" || violations.length > 0) return violations;
  return [...check(cluster, outcome.value), ...(await checkOrder(cluster))];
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

const readingClock = { ...systemClock, yieldToEventLoop: () => Promise.resolve() };

const NEVER = new AbortController().signal;

const DAY_MS = 86_400_000;

/** A replayed event moves no watermark. Where only clocks of 1970 have, its window waits. That is a stated limit. */
function isOutOfReach({ partitions, nextWindow }: TaskStatus): boolean {
  const marks = partitions.flatMap(({ watermarkMs }) => watermarkMs ?? []);
  return nextWindow !== null && marks.length > 0 && nextWindow.startMs > Math.max(...marks) + DAY_MS;
}

/** With no more faults, the job must write its last window by itself. Where it cannot, a drain does that. */
async function finish(cluster: Cluster): Promise<void> {
  const { plan, kafka, running } = cluster;
  let needsDrain = plan.idleMs === Infinity;
  const isDone = (status: TaskStatus | undefined) =>
    status !== undefined &&
    (status.openWindows === 0 || (plan.replays > 0 && isOutOfReach(status))) &&
    status.ledger.buffered + status.ledger.pending + status.pendingRepairs === 0 &&
    kafka.input.logs.every((log, at) => status.partitions[at]?.nextOffset === log.endOffset(Infinity));
  const closesAll = plan.idleMs < Infinity;
  if (closesAll || plan.replays > 0) {
    await cluster.until(
      "all is written and stored",
      async () => {
        if (closesAll && !isDone(cluster.owners[0]?.replica.status().task)) return false;
        const stored = await peekWhole(cluster.operator, NEVER);
        const last = stored && (await decodeCheckpoint(stored.bytes, readingClock));
        const isStored = isDone(last?.status) && last?.deadLetters.length === 0 && last.queries[0].lines.length === 0;
        if (isStored) needsDrain ||= last.status!.openWindows > 0;
        return (isStored || !closesAll) && last?.control.inboxOffset === kafka.inbox.records.length;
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

/** Breaking the order of things does harm only with bad luck, so the order itself is checked too. */
async function checkOrder({ plan, kafka, influx }: Cluster): Promise<string[]> {
  // Shards count on from the highest number among them when they are split anew.
  const follows = (sequence: number, before: number) => (hasShards(plan) ? sequence > before : sequence === before + 1);
  const faults = kafka.checkpoints.flatMap((all) =>
    all.flatMap(({ sequence }, at) => {
      const before = all[at - 1]?.sequence ?? 0;
      return follows(sequence, before) ? [] : [`checkpoint ${sequence} was committed after ${before}`];
    }),
  );
  // Decoding every checkpoint is slow, so a share of the seeds do it.
  if (plan.checkpoints !== "on" || plan.seed % 4 !== 0) return faults;
  const linesIn = new Map<StoredCheckpoint, readonly string[]>();
  for (const [line, last] of influx.sent) {
    for (const it of last)
      if (!linesIn.has(it)) linesIn.set(it, (await decodeCheckpoint(it.bytes, readingClock)).queries[0].lines.texts);
    if (!last.some((it) => linesIn.get(it)!.includes(line))) faults.push(`sent before a checkpoint held it: ${line}`);
  }
  return faults;
}

interface Outcome {
  readonly replayed: InputEvent[];
  readonly last?: QueryCheckpoint;
  readonly recomputed?: string[];
}

function check(cluster: Cluster, { replayed, last, recomputed }: Outcome): string[] {
  const { plan, traffic, kafka, influx } = cluster;
  const seen = {
    refuses: influx.refuses,
    rebuilt: plan.rebuilds ? rebuiltJob(plan) : undefined,
    sentLines: [...influx.sent.keys()],
    stored: [...influx.stored.values()].map(parseLine),
    recomputed: recomputed?.map(parseLine),
    deadLetters: kafka.deadLetters.records.map(({ headers, value }) => {
      const header = (name: string) => String(headers.findLast(({ key }) => key === `weir.error.${name}`)?.value);
      const countedFromMs = Number(header("counted_from")) || undefined;
      return { id: header("id"), reason: header("reason"), countedFromMs, value };
    }),
    ledger: last && { ...last.core.ledger, ...last.counts, buffered: last.lines.length },
    lettersMayRepeat: !plan.transactional || plan.checkpoints !== "on",
    replayed,
  };
  let fewest: string[] | undefined;
  for (const { events, wholeFromMs } of possibleStarts(cluster)) {
    const idleMayClose = closingRule(plan, { ...traffic, events });
    const violations = checkRun({ ...seen, job: { ...plan.job, wholeFromMs }, events, idleMayClose });
    if (violations.length < (fewest?.length ?? Infinity)) fewest = violations;
    if (violations.length === 0) break;
  }
  return fewest ?? ["the job never asked where to start"];
}
