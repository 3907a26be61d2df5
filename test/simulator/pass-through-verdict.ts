// Shows the checker what a run with a query with no window has left behind.
import { type Checkpoint, nameIn } from "../../src/runtime/checkpoint/checkpoint.js";
import { checkRun, type JobLetter, MEASUREMENT, type Replayed } from "../checker/index.js";
import { checkRows, ROWS, rowsNameOf } from "../checker/pass-through.js";
import { parseLine } from "../support/line-protocol.js";
import type { Cluster } from "./cluster.js";
import type { RowsPlan } from "./pass-through.js";
import { earliestStart } from "./start.js";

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
