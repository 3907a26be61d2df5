// What the scenarios of several queries share.
import type { DeadLetter } from "../../src/engine/ledger/dead-letter.js";
import { fromRecord } from "../../src/runtime/dead-letters/headers.js";
import type { List, Statement } from "../checker/index.js";
import { parseLine } from "../support/line-protocol.js";
import { calm, data, steady } from "./calm.js";
import type { Cluster } from "./cluster.js";
import { type Plan, START_MS } from "./plan.js";

export const query = (
  measurement: string,
  sizeMs: number,
  field: "n" | "total",
  more: Partial<Statement> = {},
): Statement => ({
  ...{ ...calm.job, measurement, sizeMs },
  query: { tags: ["k"], filter: "none", fields: [...new Set(["n", field] as const)] },
  ...more,
});
export const COUNTS = query("counts", 3000, "n");
export const SUMS = query("sums", 12_000, "total");
export const HOPS = query("hops", 6000, "total", { slideMs: 2000, destination: "week" });
export const HOPS_UNTAGGED: Statement = { ...HOPS, query: { ...HOPS.query!, tags: [] } };

export const planWith = (lists: List[], more: Partial<Plan> = {}): Plan => ({ ...calm, lists, ...more });

/** One event a second. Every seventh has a `v` that is no number, and every eleventh is four seconds old. */
export const mixed = (count: number) =>
  steady(count, {
    text: (ms, at) => data(at % 11 === 10 ? ms - 4000 : ms, { k: `k${1 + (at % 2)}`, v: at % 7 === 6 ? "many" : at }),
  });

export const lettersOf = ({ kafka }: Cluster) => kafka.deadLetters.records.map((it) => fromRecord(it) as DeadLetter);
export const statusOf = ({ owners }: Cluster) => owners[0]!.replica.status().task!;

/** The seconds at which a query's stored windows start. */
export function secondsOf({ influx }: Cluster, { measurement, destination }: Statement): number[] {
  const points = [...influx.destination(destination).stored.values()].map((line) => parseLine(line));
  const own = points.filter((it) => it.measurement === measurement);
  return [...new Set(own.map(({ timeMs }) => (timeMs - START_MS) / 1000))].sort((a, b) => a - b);
}
