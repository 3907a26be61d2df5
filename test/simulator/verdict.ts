// Shows the checker what a run has left behind.
import { type Checkpoint, nameIn } from "../../src/runtime/checkpoint/checkpoint.js";
import { readCheckpoint } from "../../src/runtime/checkpoint/codec.js";
import { eventsIn, pointsIn, unwrittenIn } from "../../src/runtime/checkpoint/sums.js";
import type { StoredCheckpoint } from "../../src/runtime/ports/ports.js";
import { checkJob, type JobLetter, type Replayed } from "../checker/index.js";
import { stepsBack } from "../checker/order.js";
import { parseLine } from "../support/line-protocol.js";
import type { Cluster } from "./cluster.js";
import { keyOf } from "./influx.js";
import { checkRevisions, passesByWatermarks } from "./lateness.js";
import { hasShards, rebuiltJob } from "./plan.js";
import { earliestStart, possibleStarts } from "./start.js";
import { readingClock } from "./state.js";
import type { LoggedRecord } from "./topic.js";
import { checkWithRows, isRow } from "./pass-through-verdict.js";

export interface Outcome {
  readonly replayed: Replayed[];
  readonly last?: Checkpoint;
  /** By the name of each query that was audited. */
  readonly recomputed?: ReadonlyMap<string, string[]>;
}

const mapValues = <K, V, W>(map: Iterable<readonly [K, V]>, change: (value: V) => W) =>
  new Map(Array.from(map, ([key, value]) => [key, change(value)]));

export async function check(cluster: Cluster, { replayed, last, recomputed = new Map() }: Outcome): Promise<string[]> {
  const { plan, kafka, influx, deploys } = cluster;
  if (plan.switchesToSql && deploys.occasions.includes("before-change")) return ["equal SQL was taken for a change"];
  const letters = kafka.deadLetters.records.map(letterIn);
  if (plan.rows) return checkWithRows(cluster, plan.rows, { last: last!, letters, replayed, recomputed });
  const stages = await deploys.stages();
  return checkJob({
    stages,
    startsOf: (job, stage) => possibleStarts(cluster, job, stages[stage]!.atMs),
    earliestOf: (job) => earliestStart(cluster, job),
    refuses: influx.refuses,
    passesByWatermarks: passesByWatermarks(plan),
    rebuilt: plan.rebuilds ? rebuiltJob(plan) : undefined,
    // A join of shards leaves to repairs the points that cold stages could not give.
    hasRepaired: hasShards(plan) && stages.length > 1 && last?.queries.some((it) => it.control.repairCounts?.done),
    outputs: mapValues(influx.destinations, ({ sent, stored }) => ({
      sentLines: [...sent.keys()],
      stored: [...stored.values()].map(parseLine),
    })),
    recomputed: mapValues(recomputed, (lines) => lines.map(parseLine)),
    deadLetters: letters,
    ledger: last && { ...eventsIn(last), ...pointsIn(last), buffered: unwrittenIn(last) },
    // The oracle knows a query that is renamed by its first name. As the job's only one, it has the job's ledger.
    ledgers: new Map(
      last?.queries.map((it) => [nameIn(it), { ...it.core.ledger, ...it.counts, buffered: it.lines.length }]),
    ),
    reachedMs: new Map(last?.queries.map((it) => [nameIn(it), it.core.closedMs ?? -Infinity])),
    lettersMayRepeat: !plan.transactional || plan.checkpoints !== "on",
    replayed,
  });
}

function letterIn({ headers, value }: LoggedRecord): JobLetter {
  const header = (name: string) => headers.findLast(({ key }) => key === `weir.error.${name}`)?.value?.toString();
  const json = <T>(name: string) => (JSON.parse(header(name) ?? "null") ?? undefined) as T | undefined;
  return {
    ...{ id: header("id")!, reason: header("reason")!, value },
    timeMs: Date.parse(header("time")!),
    countedFromMs: json("counted_from"),
    queries: json("queries"),
    countedFromByQuery: json("counted_from_by_query"),
    destination: json("destination"),
  };
}

/** Breaking the order of things does harm only with bad luck, so the order itself is checked too. */
export async function checkOrder(cluster: Cluster): Promise<string[]> {
  const { plan, kafka, influx } = cluster;
  // Shards count on from the highest number among them when they are split anew.
  const follows = (sequence: number, before: number) => (hasShards(plan) ? sequence > before : sequence === before + 1);
  const faults = kafka.checkpoints.flatMap((all) =>
    all.flatMap(({ sequence }, at) => {
      const before = all[at - 1]?.sequence ?? 0;
      return follows(sequence, before) ? [] : [`checkpoint ${sequence} was committed after ${before}`];
    }),
  );
  faults.push(...influx.trespasses.map((point) => `it deletes another job's point: ${point}`));
  if (plan.checkpoints === "on") faults.push(...(await checkSteps(cluster)), ...checkRevisions(cluster));
  // Decoding every checkpoint is slow, so a share of the seeds do it.
  if (plan.checkpoints !== "on" || plan.seed % 4 !== 0) return faults;
  const linesIn = new Map<StoredCheckpoint, readonly string[]>();
  for (const [line, last] of [...influx.destinations.values()].flatMap(({ sent }) => [...sent])) {
    // The point of a record alone is the same whenever it is made.
    if (isRow(line) && !plan.job.planOf) continue;
    for (const stored of last.filter((it) => !linesIn.has(it))) linesIn.set(stored, await bufferedIn(stored));
    if (!last.some((it) => linesIn.get(it)!.includes(line))) faults.push(`sent before a checkpoint held it: ${line}`);
  }
  return faults;
}

/** Without the comment that marks a rewrite. */
async function bufferedIn(stored: StoredCheckpoint): Promise<string[]> {
  const { queries, removed } = (await readCheckpoint(stored, readingClock, { withTables: false })).checkpoint;
  return [...queries, ...removed].flatMap(({ lines }) => lines.texts).map((line) => line.replace(/^#.*\n/, ""));
}

/** No window's point ever goes back to an older value. */
async function checkSteps({ kafka, influx }: Cluster): Promise<string[]> {
  async function wasLast(line: string, from: StoredCheckpoint[], to: StoredCheckpoint[]): Promise<boolean> {
    for (const all of kafka.checkpoints) {
      const [first, last] = [from, to].map((moment) => all.findIndex((it) => moment.includes(it))) as [number, number];
      for (const stored of all.slice(Math.max(0, first), last + 1))
        if ((await bufferedIn(stored)).findLast((it) => keyOf(it) === keyOf(line)) === line) return true;
    }
    return false;
  }
  const faults: string[] = [];
  for (const { applied } of influx.destinations.values()) {
    for (const history of applied.values())
      if (history.length > 1 && !isRow(history[0]!.line)) faults.push(...(await stepsBack(history, wasLast)));
  }
  return faults;
}
