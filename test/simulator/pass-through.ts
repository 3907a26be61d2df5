// Runs whose job has a query with no window, alone or beside the plan's own.
import { type Checkpoint, nameIn } from "../../src/runtime/checkpoint/checkpoint.js";
import { checkRun, type JobLetter, MEASUREMENT, Random, type Replayed, sqlSettingsOf } from "../checker/index.js";
import { checkRows, ROWS, type RowQuery, rowsNameOf, rowSqlOf, SELECTS } from "../checker/pass-through.js";
import { FILTERS, TAGS } from "../checker/query.js";
import { parseLine } from "../support/line-protocol.js";
import type { Cluster } from "./cluster.js";
import type { Plan } from "./plan.js";
import { namesIn } from "./queries.js";
import { earliestStart } from "./start.js";

export interface RowsPlan {
  readonly query: RowQuery;
  readonly isAlone: boolean;
}

/** Coarse times give many points of one series and time. */
export function withRows(plan: Plan): Plan {
  const random = new Random(plan.seed + 0x1000_0000);
  const hasLookup = plan.job.planOf !== undefined;
  const query: RowQuery = {
    unnest: plan.job.unnest,
    select: plan.job.unnest ? "doubled" : random.pick(namesIn(SELECTS)),
    filter: random.pick(namesIn(FILTERS).filter((name) => hasLookup || name !== "paid")),
    tags: namesIn(TAGS).filter((name) => (name === "plan" ? hasLookup : random.chance(name === "k" ? 0.5 : 0.1))),
    destination: random.pick([undefined, undefined, "raw"]),
  };
  const fixed = { lists: [], topics: ["in"], rebuilds: false, switchesToSql: false, start: "earliest" } as const;
  return {
    ...plan,
    ...fixed,
    timeStepMs: random.pick([1, 1000, 5000]),
    rows: { query, isAlone: random.chance(0.5) },
  };
}

export function rowSettingsOf({ job }: Plan, { query, isAlone }: RowsPlan): Record<string, string> {
  const { QUERIES, ...shared } = sqlSettingsOf([job]);
  return { ...shared, QUERIES: [rowSqlOf(query), ...(isAlone ? [] : [QUERIES])].join(";\n") };
}

export const isRow = (line: string) => line.startsWith(ROWS);

interface Left {
  readonly last: Checkpoint;
  readonly letters: readonly JobLetter[];
  readonly replayed: readonly Replayed[];
  readonly recomputed: ReadonlyMap<string, string[]>;
}

/** Each query is judged as a job by itself. */
export function checkWithRows(cluster: Cluster, { query, isAlone }: RowsPlan, left: Left): string[] {
  const { plan, influx } = cluster;
  const seenOf = (name: string, destination: string | undefined, isOwn: (line: string) => boolean) => {
    const { sent, stored } = influx.destination(destination);
    const { core, counts, lines } = left.last.queries.find((it) => nameIn(it) === name)!;
    const names = ({ queries }: { queries?: readonly string[] }) => queries?.includes(name) ?? isAlone;
    return {
      ...earliestStart(cluster, plan.job),
      ...{ refuses: influx.refuses, lettersMayRepeat: !plan.transactional },
      sentLines: [...sent.keys()].filter(isOwn),
      storedLines: [...stored.values()].filter(isOwn),
      recomputedLines: left.recomputed.get(name),
      deadLetters: left.letters.filter(names).map((it) => {
        const countedFromMs = it.countedFromByQuery?.[it.queries!.indexOf(name)] ?? undefined;
        return { ...it, countedFromMs };
      }),
      replayed: left.replayed.filter(names),
      ledger: { ...core.ledger, ...counts, buffered: lines.length },
    };
  };
  const faults = checkRows({ ...seenOf(rowsNameOf(query), query.destination, isRow), query, planOf: plan.job.planOf });
  if (isAlone) return faults;
  const seen = seenOf(MEASUREMENT, undefined, (line) => !isRow(line));
  const points = { stored: seen.storedLines.map(parseLine), recomputed: seen.recomputedLines?.map(parseLine) };
  return [...faults, ...checkRun({ ...seen, ...points, job: plan.job })];
}
