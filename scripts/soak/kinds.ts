// The kinds of query, and the simulator's jobs that have them.
import { type Job, jobsOf, MEASUREMENT, type Random, sqlSettingsOf } from "../../test/checker/index.js";
import { ROWS } from "../../test/checker/pass-through.js";
import { type DrawnJob, seriesOf } from "../../test/faults/drawn/job.js";
import { DUPLICATES_WITHIN_MS, SPEED } from "../../test/faults/drawn/workload.js";
import { drawPlan, type Plan } from "../../test/simulator/plan.js";

/** A lane's buffer and checkpoints take no more, in a second of the clock. */
const MAX_POINTS_PER_SECOND = 100;

const IN_SQL = {
  "a list of sizes": /time\(\[/,
  sliding: /hop\(/,
  cumulate: /cumulate\(/,
  sessions: /session\(/,
  HAVING: /HAVING/,
  fill: /fill\(/,
  "top n": /LIMIT/,
  counters: /increase\(|rate\(/,
  "held values": /integral\(|time_mean\(/,
  "every field": /(mean|median|last)\(\*|\(\/\^/,
  UNNEST: /UNNEST/,
  "a query over a query": /FROM \(/,
};

const OF_JOB = {
  "one query in SQL": ({ list, rows, hasPace }) => !hasPace && jobsOf(list).length + (rows ? 1 : 0) === 1,
  "several queries": ({ list, rows }) => list.length + (rows ? 1 : 0) > 1,
  "a zone": ({ base }) => base.zone !== undefined,
  DEDUPLICATE_BY: ({ deduplicate }) => deduplicate !== undefined,
  ALLOWED_LATENESS: ({ base }) => base.latenessMs !== undefined,
} satisfies Record<string, (job: DrawnJob) => boolean>;

const [PLAIN, NO_WINDOW] = ["one query in the settings", "no window"];

export const KINDS = [PLAIN, NO_WINDOW, ...Object.keys(OF_JOB), ...Object.keys(IN_SQL)];

/** No job stands for the plain one. A query that has written no point shows nothing, so its kinds are left out. */
export function kindsOf(job: DrawnJob | undefined, hasPoints = (_measurement: string) => true): string[] {
  if (job === undefined) return [PLAIN];
  const written = job.list.filter((it) => jobsOf([it]).some(({ measurement = MEASUREMENT }) => hasPoints(measurement)));
  const sql = written.length > 0 ? sqlSettingsOf(written).QUERIES! : "";
  return [
    ...(job.rows && hasPoints(ROWS) ? [NO_WINDOW] : []),
    ...Object.entries(OF_JOB).flatMap(([kind, has]) => (has(job) ? kind : [])),
    ...Object.entries(IN_SQL).flatMap(([kind, pattern]) => (pattern.test(sql) ? kind : [])),
  ];
}

export type Candidate = DrawnJob & { readonly simulatorSeed: number };

/** The first jobs of so many seeds, of those that can run on real servers. */
export function drawJobs(count: number, random: Random): Candidate[] {
  const jobs: Candidate[] = [];
  for (let seed = random.int(0, 1e8); jobs.length < count; seed++) {
    const plan = drawPlan(seed);
    const job = jobOf(plan);
    if (suits(plan, job)) jobs.push(job);
  }
  return jobs;
}

function jobOf({ seed, job, lists, rows, deduplicate }: Plan): Candidate {
  // A lane has one topic, and only the simulator knows the simulator's zones.
  const live = <T extends Job>(it: T): T => ({ ...it, from: undefined, zone: it.zone && "Europe/Berlin" });
  return {
    simulatorSeed: seed,
    base: live(job),
    list: rows?.isAlone ? [] : (lists[0] ?? [job]).map(live),
    rows: rows?.query,
    deduplicate: deduplicate && { withinMs: DUPLICATES_WITHIN_MS, byPartition: true },
    hasPace: true,
  };
}

function suits({ checkpoints, idleMs }: Plan, job: DrawnJob): boolean {
  const { base, rows } = job;
  // A lane has no look-up service, and only a dead letter tells the oracle of an event that an idle time-out made late.
  if (checkpoints !== "on" || base.planOf || base.lateEvents === "drop") return false;
  // The rows of one event share a series and a time, and a late write may then rightly leave any of them.
  if (rows?.unnest) return false;
  const jobs = jobsOf(job.list);
  // Only such seeds have outer queries whose oracle holds for a drain.
  if (idleMs < Infinity && jobs.some(({ kind }) => kind?.refusedRows !== undefined)) return false;
  // Weir deletes no point of a series that another retention policy has too.
  if (base.latenessMs && new Set(jobs.map(({ measurement }) => measurement)).size < jobs.length) return false;
  const perSecond = jobs.reduce((sum, it) => sum + (seriesOf(it) * 1000 * SPEED) / stepMsOf(it), 0);
  return perSecond * (base.latenessMs ? 2 : 1) <= MAX_POINTS_PER_SECOND;
}

/** About how often a series gets a point. */
function stepMsOf({ kind, sizeMs, slideMs = sizeMs }: Job): number {
  if (kind?.refusedRows) return 3000;
  return kind?.gapMs === undefined ? slideMs : 3 * kind.gapMs;
}
