// An operator who runs `weir recompute`, in the storm and once more after it.
import { HaltError, isAbort, TaskError } from "../../src/base/errors.js";
import { sleep } from "../../src/base/clock.js";
import { letterFor } from "../../src/engine/ledger/dead-letter.js";
import { foreseeChanges } from "../../src/operations/recompute/changes.js";
import { pastOf } from "../../src/operations/recompute/history.js";
import { type RecomputeOptions, RecomputePlan } from "../../src/operations/recompute/recompute-plan.js";
import { type Owner, type RangeWritten, writeThroughOwner } from "../../src/operations/recompute/through-owner.js";
import { nameIn } from "../../src/runtime/checkpoint/checkpoint.js";
import { pointsIn } from "../../src/runtime/checkpoint/sums.js";
import { commandIn, commandRecord } from "../../src/runtime/commands/commands.js";
import { jobChanges } from "../../src/runtime/recovery/query-list.js";
import { peekHeader, peekWhole } from "../../src/runtime/shard/whole.js";
import { jobsOf, nameOf, type Replayed } from "../checker/index.js";
import type { Cluster } from "./cluster.js";
import { Host } from "./host.js";
import { START_MS } from "./plan.js";
import { whileStopped } from "./rescale.js";
import { NEVER } from "./state.js";
import { storm } from "./storm.js";

/** The look-up of one user always fails. */
const SKIPPING: RecomputeOptions = { skipsFailedLookups: true };

export interface Asked {
  readonly name: string;
  readonly fromMs: number;
  readonly toMs: number;
}

/** One that has ended. */
export interface Recomputed extends Asked {
  /** How far the query had closed its windows, and how many dead letters there were, when it began. */
  readonly closedMs: number;
  readonly letters: number;
}

export async function stormWithRecomputes(cluster: Cluster): Promise<Replayed[]> {
  const { plan, random, scheduler } = cluster;
  const [replayed] = await Promise.all([storm(cluster), recomputeInStorm(cluster)]);
  // The storm may have had no time for its changes.
  const list = plan.lists.at(-1)!;
  const isCurrent = async () => {
    const header = await peekHeader(cluster.operator, NEVER);
    return header !== undefined && jobChanges(header, cluster.settings).length === 0;
  };
  if (cluster.deploys.lists.at(-1) !== list) {
    await whileStopped(cluster, () => cluster.deploy(list));
    cluster.launch();
  }
  await cluster.until("the last list runs", isCurrent);
  await scheduler.sleep(random.pick([0, 5000]));
  const last = async () => {
    for (const name of jobsOf(list)
      .map(nameOf)
      .filter((_, at) => at === 0 || random.chance(0.4)))
      await recompute(cluster, cluster.outside, { ...drawRange(cluster), name }, NEVER, { isCalm: true });
  };
  if (random.chance(0.6)) await last();
  else {
    await whileStopped(cluster, async () => {
      const standIn = cluster.launch("maintain");
      await last();
      cluster.stop(standIn);
      await cluster.until("the stand-in has stopped", () => cluster.running.size === 0);
    });
    cluster.launch();
  }
  return replayed;
}

/** Each may be interrupted or fail, and is then often asked for again. */
async function recomputeInStorm(cluster: Cluster): Promise<void> {
  const { plan, random, scheduler } = cluster;
  const endMs = START_MS + plan.stormMs;
  let asked: Asked | undefined;
  while ((await scheduler.sleep(random.int(2000, 12_000)), scheduler.nowMs < endMs)) {
    const name = nameOf(random.pick(jobsOf(cluster.deploys.lists.at(-1)!)));
    if (asked === undefined || random.chance(0.3)) asked = { ...drawRange(cluster), name };
    const interruption = new AbortController();
    scheduler.after(Math.min(random.pick([3000, 8000, 30_000]), endMs - scheduler.nowMs), () => interruption.abort());
    const host = random.chance(0.7) ? cluster.outside : new Host("recompute", cluster);
    try {
      await recompute(cluster, host, asked, interruption.signal);
      asked = undefined;
    } catch (error) {
      if (!(error instanceof TaskError || error instanceof HaltError || isAbort(error, interruption.signal)))
        throw error;
      cluster.trace(() => `the recompute fails: ${String(error)}`);
    }
  }
}

function drawRange({ plan, random, scheduler }: Cluster): Omit<Asked, "name"> {
  const nowMs = plan.shape === "backfill" ? scheduler.nowMs - 7 * 86_400_000 : scheduler.nowMs;
  const beganMs = nowMs - (scheduler.nowMs - START_MS) - (plan.shape === "backlog" ? 120_000 : 20_000);
  const fromMs = random.chance(0.6) ? beganMs : random.int(beganMs, nowMs);
  return { fromMs, toMs: random.chance(0.6) ? nowMs + 1 : random.int(fromMs + 1, nowMs + 1) };
}

/** The steps of the command, which follows its own advice. `isCalm` is set where nothing else goes on. */
export async function recompute(
  cluster: Cluster,
  host: Host,
  asked: Asked,
  signal: AbortSignal,
  {
    isCalm = false,
    rounds = cluster.random.pick([1, 1, 2, 3]),
    measurement = undefined as string | undefined,
    amiss = async (_: RecomputePlan) => Infinity,
    options = SKIPPING,
    /** Whether it compares first, and takes a refusal for an answer. */
    isStrict = false,
  } = {},
): Promise<(RangeWritten & { plan: RecomputePlan }) | undefined> {
  const { kafka, random, settings } = cluster;
  const reading = { ...cluster.inputOf(host), report: () => undefined };
  const header = await peekHeader(reading, signal);
  const job = await peekWhole(reading, signal, false);
  if (!header || !job || [header, job].some((it) => jobChanges(it, settings).length > 0)) return;
  const letters = kafka.deadLetters.records.length;
  const awaited = kafka.inbox.records.filter(({ offset }) => offset >= job.control.inboxOffset).map(commandIn);
  const past = await pastOf(asked.name, { header, job }, { reading, journal: reading.journal!, settings, signal });
  let [plan, range]: [RecomputePlan | undefined, Asked] = [undefined, asked];
  for (let tries = 0; plan === undefined; tries++) {
    try {
      plan = await RecomputePlan.open(past, range, { ...options, isElsewhere: measurement !== undefined });
    } catch (error) {
      if (!(error instanceof HaltError) || tries === 6 || isStrict) throw error;
      cluster.trace(() => `the recompute is refused: ${error.message}`);
      const [, option, time] = [...error.message.matchAll(/--(from|to) (\S+Z)/g)].at(-1) ?? [];
      if (time === undefined) return;
      range = { ...range, [`${option}Ms`]: Date.parse(time) };
    }
  }
  plan.roundWindows = Math.ceil(plan.windowsBefore() / rounds);
  cluster.trace(() => `operator recomputes ${JSON.stringify(range)} as ${JSON.stringify(plan.range)}`);
  if (past.reach.isUnbounded && cluster.plan.start === "expired" && (await isOutOfReach(cluster, host, plan))) return;
  if (isStrict) {
    const { obstacle } = await foresee(cluster, host, plan);
    if (obstacle !== undefined) throw new HaltError(obstacle);
  }
  const owner: Owner = {
    post: (commands) =>
      host.request("ask", signal, () => {
        for (const command of commands) {
          cluster.trace(
            () => `  ${command.kind === "replay" ? `replay ${command.letter.id}` : JSON.stringify(command)}`,
          );
          kafka.inbox.append(commandRecord(command), cluster.scheduler.nowMs);
        }
        return kafka.commandsEnd;
      }),
    async settle(offset, onLook) {
      for (let points: number | undefined; ; await sleep(host.clock, 1000, signal)) {
        const now = (await peekHeader(reading, signal))!;
        if (now.control.inboxOffset < offset) continue;
        onLook(now);
        if (now.status?.pendingRepairs !== 0) continue;
        const counts = pointsIn(now);
        if (counts.written + counts.refused >= (points ??= counts.points)) return now;
      }
    },
  };
  const writing = {
    measurement,
    firstAmissMs: () => amiss(plan),
    onResume: () => cluster.trace(() => "it goes on"),
    onProgress() {},
  };
  const written = { ...(await writeThroughOwner(plan, owner, writing)), plan };
  if (!isCalm) return written;
  const { abandoned } = written;
  // A letter may join a session whose start has expired. That repair is given up, and the next run finds the letter closed.
  const hasSessions = past.reach.isUnbounded;
  if (abandoned > 0 && written.closedLetters > 0 && hasSessions && cluster.plan.start === "expired")
    return recompute(cluster, host, asked, signal, { isCalm, rounds, measurement });
  const closedMs = header.queries.find((it) => nameIn(it) === asked.name)!.core.closedMs ?? -Infinity;
  cluster.recomputes.push({ ...range, closedMs, letters });
  if (abandoned > 0) cluster.violations.push(`the job gave up ${abandoned} windows of a recompute`);
  // Another query's replay that the job had yet to take in comes after this recompute, so only the next one adopts it.
  const { aliases } = past.checkpoint;
  const mayAdoptMore = awaited.some((it) => it?.kind === "replay" && letterFor(it.letter, aliases) === undefined);
  if (random.chance(0.25) && !mayAdoptMore) await expectNoChanges(cluster, range);
  return written;
}

function foresee({ influx }: Cluster, host: Host, plan: RecomputePlan) {
  const { pointStore: store } = influx.portsOf(host, { lastCheckpoints: () => [], isOwner: () => false });
  return foreseeChanges(plan, { store, measurement: undefined, takesLetters: true, onProgress() {} });
}

/** The command's own dry run stops it where an outer window needs a session whose start has expired. */
async function isOutOfReach(cluster: Cluster, host: Host, plan: RecomputePlan): Promise<boolean> {
  if (plan.past.definition.outer === undefined) return false;
  try {
    await foresee(cluster, host, plan);
    return false;
  } catch (error) {
    if (error instanceof HaltError && error.message.includes("it depends on earlier ones")) return true;
    throw error;
  }
}

/** A dry run of what has just been done. */
async function expectNoChanges(cluster: Cluster, range: Asked): Promise<void> {
  const { outside, settings, influx, operator } = cluster;
  const reading = { ...cluster.inputOf(outside), report: () => undefined };
  const [header, job] = [(await peekHeader(operator, NEVER))!, (await peekWhole(operator, NEVER, false))!];
  const past = await pastOf(
    range.name,
    { header, job },
    { reading, journal: reading.journal!, settings, signal: NEVER },
  );
  const done = past.checkpoint.eras.findLastIndex((it) => it.recomputed !== undefined);
  if (done < 0 || past.checkpoint.control.repairs.length + past.checkpoint.lines.length > 0) return;
  const [fromMs, toMs] = past.checkpoint.eras.slice(done).map((it) => it.fromMs!) as [number, number];
  if (fromMs < range.fromMs || toMs > range.toMs) return;
  const { pointStore: store } = influx.portsOf(outside, { lastCheckpoints: () => [], isOwner: () => false });
  const how = { store, measurement: undefined, takesLetters: false, onProgress() {} };
  const { added, changed, deleted } = await foreseeChanges(
    await RecomputePlan.open(past, { fromMs, toMs }, SKIPPING),
    how,
  );
  if (added + changed + deleted > 0)
    cluster.violations.push(`a second recompute would add ${added}, change ${changed} and delete ${deleted}`);
}
