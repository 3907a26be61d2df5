// Seeds with ALLOWED_LATENESS. The job's grace is made longer, and a part of it is given as lateness.
import { type Job, Random } from "../checker/index.js";
import { endOf, stampOf } from "../checker/edges.js";
import { queryOf } from "../checker/job.js";
import { judge } from "../checker/oracle.js";
import type { Query } from "../checker/query.js";
import { checkGrowth } from "../checker/revisions.js";
import type { Cluster } from "./cluster.js";
import { allJobsOf, type Plan } from "./plan.js";
import { START_MS } from "./start-time.js";
import type { SimulatedEvent } from "./traffic.js";

/** With no fault, a first value comes within two checkpoints, a poll and a batch. */
const ON_TIME_MS = 6000;

/** A sixth of the seeds that have checkpoints on. Some of them meet no fault, so that it is known when a point is due. */
export function withLateness(plan: Plan): Plan {
  const random = new Random(7_000_000_001 + plan.seed).fork();
  if (plan.checkpoints !== "on" || plan.shape === "flush" || plan.rows || random.chance(5 / 6)) return plan;
  if (allJobsOf(plan).some(({ kind }) => kind?.name.includes("session"))) return plan;
  const isTimed = isPlain(plan) && random.chance(0.3);
  const latenessMs = isTimed ? 15_000 : random.pick([2000, 7000, 15_000]);
  const counting = (query: Query): Query => ({ ...query, fields: [...new Set(["n" as const, ...query.fields])] });
  const changed = new Map<Job, Job>();
  const late = <T extends Job>(job: T): T => {
    const query = job.kind ? job.query : counting(queryOf(job));
    if (!changed.has(job)) changed.set(job, { ...job, query, latenessMs, graceMs: job.graceMs + latenessMs });
    return changed.get(job) as T;
  };
  const calm = { faults: [], drains: false, rescales: [], maxBuffered: 1000, switchesToSql: false, replicas: 1 };
  const quick = { CHECKPOINT_MIN_PAUSE: "500ms", BATCH_SIZE: "100" };
  return {
    ...{ ...plan, job: late(plan.job), lists: plan.lists.map((list) => list.map(late)), refuses: false },
    rebuiltQuery: plan.rebuiltQuery && counting(plan.rebuiltQuery),
    ...(isTimed && { ...calm, isTimed, settings: { ...plan.settings, ...quick } }),
  };
}

function isPlain({ shape, lists, rebuilds, job, addsPartition, start, memory }: Plan): boolean {
  const isSimple = lists.length === 0 && !rebuilds && !job.planOf && !addsPartition;
  return isSimple && shape === "live" && start === "earliest" && memory.limit >= 2 ** 30;
}

/** Whether only the partitions' watermarks make a window pass. */
export function passesByWatermarks({ idleMs, drains, addsPartition }: Plan): boolean {
  return idleMs === Infinity && !drains && !addsPartition;
}

export function checkRevisions(cluster: Cluster): string[] {
  const { plan, influx } = cluster;
  if (plan.job.latenessMs === undefined) return [];
  const histories = [...influx.destinations.values()].flatMap(({ applied }) => [...applied.values()]);
  const hasOneMeaning = plan.lists.length <= 1 && !allJobsOf(plan).some(({ kind }) => kind);
  const growth = hasOneMeaning ? histories.flatMap((history) => checkGrowth(history.map(({ line }) => line))) : [];
  return [...growth, ...(plan.isTimed ? lateFirstValues(cluster) : [])];
}

function lateFirstValues({ plan: { job }, input, influx, dropped }: Cluster): string[] {
  const graceMs = job.graceMs - job.latenessMs!;
  const events = dropped?.marked(job, input[0]!.events) ?? input[0]!.events;
  const judged = judge({ ...job, graceMs }, events).filter(({ body }) => body);
  const firstSentMs = new Map<number, number>();
  for (const [line, atMs] of [...influx.destination().sentAtMs].reverse())
    firstSentMs.set(Number(line.split(" ").at(-1)), atMs);
  const starts = new Set(
    judged.flatMap(({ fate, starts, wanted }) =>
      fate === "counted" ? starts.filter((it) => wanted!.includes(it)) : [],
    ),
  );
  return [...starts].flatMap((startMs) => {
    const passing = judged
      .map(({ event, body }) => ({
        ...(event as SimulatedEvent),
        shownMs: Math.min(body!.t as number, event.timestampMs!),
      }))
      .filter(({ shownMs }) => shownMs - graceMs >= endOf(job, startMs));
    const passedMs = input[0]!.habits.map(
      (_, at) => passing.find(({ partition }) => partition === at)?.atMs ?? Infinity,
    );
    const overdueMs = (firstSentMs.get(stampOf(job, startMs)) ?? Infinity) - Math.max(START_MS, ...passedMs);
    return overdueMs > ON_TIME_MS
      ? `the first value of ${startMs} came ${overdueMs} ms after its window had passed`
      : [];
  });
}
