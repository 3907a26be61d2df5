import { type Job, jobsOf, type List, Random } from "../checker/index.js";
import type { DuplicateRule } from "../checker/duplicates.js";
import type { Query } from "../checker/query.js";
import { WILDCARDS } from "../checker/wildcards.js";
import { withEdges } from "./edges.js";
import { withKinds } from "./kinds.js";
import { withDeletions } from "./deletions.js";
import { withLateness } from "./lateness.js";
import { withDuplicates } from "./duplicates.js";
import { drawLists } from "./lists.js";
import { START_MS } from "./start-time.js";
import { drawQueries, namesIn } from "./queries.js";
import { withRecomputes } from "./recompute-plan.js";
import { type RowsPlan, withRows } from "./pass-through.js";

export { START_MS };

/**
 * `live`: each partition has a habit of its own. `backlog`: all is there before the job starts. `flush`: every producer
 * falls silent, and then they flush one after another. `backfill`: old events come in spurts, with long pauses.
 */
export type Shape = "live" | "backlog" | "flush" | "backfill";

export const FAULTS = ["kill", "pause", "stop", "evict", "kafka", "partition", "influx", "lookup"] as const;
export type Fault = (typeof FAULTS)[number];

/** What one run is like. */
export interface Plan {
  readonly seed: number;
  readonly job: Job;
  /** Where there are any, they take the place of `job`: the job begins with the first, and is changed to each next one. */
  readonly lists: readonly List[];
  /** A query with no window, in the place of `job` or beside it. */
  readonly rows?: RowsPlan;
  /** In mid-run, replicas begin to be given `job` as SQL. */
  readonly switchesToSql: boolean;
  readonly deduplicate?: DuplicateRule;
  readonly topics: readonly string[];
  /** `expired` is the earliest record of logs that have lost their heads, and a number is a time. */
  readonly start: "earliest" | "expired" | "latest" | number;
  /** Event times are multiples of this. A coarse one gives ties, and events on the edges of windows. */
  readonly timeStepMs: number;
  readonly shape: Shape;
  readonly partitions: number;
  readonly addsPartition: boolean;
  /** For how long there are traffic and faults. */
  readonly stormMs: number;
  readonly faults: readonly Fault[];
  /** The chance of a fault at each request. */
  readonly faultShare: number;
  readonly replicas: number;
  readonly shards: number;
  /** The numbers of shards that the job goes to, each through a stop with a savepoint. */
  readonly rescales: readonly number[];
  readonly transactional: boolean;
  /** `toggled` by commands, or `redeployed` with the setting on or off at each start. */
  readonly checkpoints: "on" | "off" | "toggled" | "redeployed";
  readonly replays: number;
  /** An operator recomputes ranges, and those are judged in the place of the whole run. */
  readonly recomputes?: true;
  /** Another job writes the same measurements, tags and fields, with other values of the tags. */
  readonly hasNeighbour?: boolean;
  /** Each start picks one of two definitions. */
  readonly rebuilds: boolean;
  /** That of the second definition, where more than its measurement differs. */
  readonly rebuiltQuery: Query | undefined;
  /** In the end, all windows are computed again. */
  readonly audits: boolean;
  readonly drains: boolean;
  readonly refuses: boolean;
  /** It meets no fault, so its first values must be on time. */
  readonly isTimed?: boolean;
  readonly idleMs: number;
  readonly maxSkewMs: number;
  readonly maxBuffered: number;
  /** In bytes. A job that stops at its limit is given twice as much. `queued` stands for the limit of V8's heap. */
  readonly memory: { readonly limit: number; readonly queued: number };
  readonly settings: Readonly<Record<string, string>>;
}

export const AMPLE_MEMORY: Plan["memory"] = { limit: 2 ** 30, queued: 2 ** 30 };

export const OTHER_MEASUREMENT = "renamed";

export function rebuiltJob({ job, rebuiltQuery = job.query }: Plan): Job {
  return { ...job, measurement: OTHER_MEASUREMENT, query: rebuiltQuery };
}

/** One user's look-up always fails. */
export const planOf = (user: string) => (user === "u9" ? undefined : user < "u5" ? "free" : "paid");

/** Every query that the job may have at some time. */
export function allJobsOf(plan: Plan): Job[] {
  if (plan.lists.length > 0) return plan.lists.flatMap(jobsOf);
  return plan.rebuilds ? [plan.job, rebuiltJob(plan)] : [plan.job];
}

export function drawPlan(seed: number): Plan {
  return withLateness(drawWithAnyMemory(seed));
}

/** Over a third of the seeds are short of memory. */
function drawWithAnyMemory(seed: number): Plan {
  const ample = withDuplicates(drawWithAmpleMemory(seed));
  const plan =
    seed % 7 === 6 && ample.checkpoints === "on" ? withRows(ample) : withKinds(withDeletions(withRecomputes(ample)));
  const random = new Random(-1 - seed).fork().fork().fork().fork();
  if (plan.shape === "flush" || random.chance(0.6)) return plan;
  const limit = random.pick([8, 30, 100, 300]) * 1024 * Math.max(1, plan.lists[0]?.length ?? 1);
  // A repair that does not fit is given up, which the oracle does not know of.
  if (plan.replays > 0) return { ...plan, memory: { ...AMPLE_MEMORY, queued: random.pick([500, 3000, 20_000]) } };
  return { ...plan, memory: { limit, queued: random.pick([500, 3000, limit, limit]) } };
}

/** About half of the seeds that have checkpoints on have several queries, at least for a time. */
function drawWithAmpleMemory(seed: number): Plan {
  const plan = withWildcards(withUnnest(withEdges(drawWithOneQuery(seed))));
  if (plan.checkpoints !== "on") return plan;
  const random = new Random(-1 - seed).fork().fork();
  if (random.chance(0.5)) {
    if (plan.job.unnest || plan.job.offsetMs) return { ...plan, rebuilds: false, lists: [[plan.job]] };
    return { ...plan, switchesToSql: !plan.rebuilds && random.chance(0.3) };
  }
  const isCalm = plan.shape === "flush";
  const topics = !isCalm && random.chance(0.3) ? ["in", "other"] : plan.topics;
  const changes = !isCalm && (plan.rebuilds || random.chance(0.3)) ? random.int(1, 3) : 0;
  return { ...plan, topics, rebuilds: false, lists: drawLists({ ...plan, topics }, changes, random) };
}

/** In a fifth of the seeds that have checkpoints on, events hold lists. */
function withUnnest(plan: Plan): Plan {
  const random = new Random(1_000_000_007 + plan.seed).fork();
  if (plan.checkpoints !== "on" || random.chance(0.8)) return plan;
  return { ...plan, job: { ...plan.job, unnest: random.pick(["plain", "timed", "timed"] as const) } };
}

/** A fifth of the other seeds aggregate every field too. */
function withWildcards(plan: Plan): Plan {
  const random = new Random(2_000_000_011 + plan.seed).fork();
  if (plan.job.unnest !== undefined || random.chance(0.8)) return plan;
  const widened = (query: Query): Query => ({ ...query, every: namesIn(WILDCARDS).filter(() => random.chance(0.6)) });
  return { ...plan, job: { ...plan.job, query: widened(plan.job.query!) }, rebuiltQuery: widened(plan.rebuiltQuery!) };
}

/** Every fifth seed has shards. */
function drawWithOneQuery(seed: number): Plan {
  const plan = drawUnsharded(seed);
  if (seed % 5 !== 4) return plan;
  const random = new Random(seed).fork().fork().fork();
  const count = plan.shape !== "flush" && random.chance(0.4) ? random.int(1, 2) : 0;
  return {
    ...{ ...plan, checkpoints: "on", transactional: true },
    shards: random.int(count > 0 ? 1 : 2, 3),
    rescales: Array.from({ length: count }, () => random.int(1, 4)),
    partitions: plan.partitions + random.int(0, 2),
    replicas: random.int(1, 3),
  };
}

export function hasShards({ shards, rescales }: Plan): boolean {
  return shards > 1 || rescales.length > 0;
}

function drawUnsharded(seed: number): Plan {
  const random = new Random(seed);
  const shape = random.pick<Shape>(["live", "live", "live", "live", "live", "backlog", "backlog", "flush", "backfill"]);
  const isCalm = shape === "flush";
  const checkpoints = isCalm || random.chance(0.82) ? "on" : random.pick(["off", "toggled", "redeployed"] as const);
  // Without checkpoints a restart may decide anew, so those runs keep to what the records alone decide.
  const isExact = checkpoints === "on";
  const sizeMs = random.pick([3000, 6000, 12_000]);
  const transactional = random.chance(0.85);
  const own = new Random(-1 - seed);
  const slideMs = (sizeMs * own.pick([60, 60, 60, 60, 30, 30, 20, 24, 42, 5])) / 60;
  const hasLookup = !isCalm && own.chance(0.25);
  const [query, rebuiltQuery] = drawQueries(own, hasLookup);
  // Only a dead letter tells the oracle that the clock closed a window, so these runs leave no window to the clock.
  const drops = !isCalm && own.chance(0.15);
  const startsLater = isExact && (shape === "live" || shape === "backlog") && own.chance(0.3);
  const startMs = START_MS - own.pick([slideMs * own.int(0, 4), own.int(0, 15_000)]);
  const replays = isExact && random.chance(0.25) ? random.int(1, 3) : 0;
  const maxBuffered = !isCalm && random.chance(0.4) ? random.int(2, 12) * Math.ceil(sizeMs / slideMs / 3) : 1000;
  return {
    ...{ seed, shape, checkpoints, transactional, replays, maxBuffered, shards: 1, rescales: [] },
    ...{ rebuiltQuery, lists: [], switchesToSql: false, topics: ["in"], memory: AMPLE_MEMORY },
    start: startsLater ? own.pick(["expired", startMs, shape === "live" ? "latest" : "expired"] as const) : "earliest",
    timeStepMs: own.pick([1, 500, 1000]),
    audits: isExact && own.chance(0.3),
    job: {
      ...{ query, sizeMs, slideMs },
      graceMs: random.pick([0, 1000, 4000]),
      planOf: hasLookup ? planOf : undefined,
      timestamp: own.pick(["start", "start", "end"] as const),
      lateEvents: drops ? "drop" : "dlq",
    },
    partitions: random.int(isCalm ? 2 : 1, 3),
    addsPartition: isExact && !drops && shape === "live" && random.chance(0.2),
    stormMs: isCalm ? 55_000 : random.int(15_000, 40_000),
    faults: isCalm ? [] : FAULTS.filter(() => random.chance(0.55)),
    faultShare: random.pick([0.02, 0.05, 0.12]),
    replicas: transactional ? random.int(1, 3) : 1,
    rebuilds: isExact && !isCalm && random.chance(0.2),
    drains: isExact && !drops && !isCalm && random.chance(0.15),
    refuses: replays === 0 && random.chance(0.25),
    idleMs: isCalm ? 12_000 : isExact && !drops && random.chance(0.8) ? random.pick([3000, 8000, 12_000]) : Infinity,
    maxSkewMs: isCalm ? 3_600_000 : random.pick([10_000, 3_600_000]),
    settings: {
      BATCH_SIZE: String(Math.min(maxBuffered, random.pick([2, 5, 100, 100]))),
      BATCH_FREQ_MS: random.pick(["50", "1000"]),
      RETRY_FREQ_MS: "500",
      RETRY_MAX_MS: "4000",
      WRITE_TIMEOUT: "3s",
      CHECKPOINT_INTERVAL: random.pick(["4s", "20s"]),
      CHECKPOINT_MIN_PAUSE: random.pick(["500ms", "2s", "4s"]),
      RESTART_DELAY: random.pick(["100ms", "2s"]),
      SHUTDOWN_TIMEOUT: "5s",
    },
  };
}
