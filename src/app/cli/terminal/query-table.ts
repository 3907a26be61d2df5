import { formatNumber, formatTime } from "../../../base/format.js";
import type { QueryStatus } from "../../../runtime/status/status.js";
import { outcomesIn } from "../../../runtime/status/words.js";
import { table } from "./output.js";

export function queryTable(
  queries: readonly Pick<QueryStatus, "name" | "closedThroughMs" | "openWindows" | "ledger">[],
): string[] {
  const outcomes = outcomesIn(queries);
  const rows = queries.map(({ name, closedThroughMs, openWindows, ledger }) => [
    name,
    closedThroughMs === null ? "none yet" : formatTime(closedThroughMs),
    ...[openWindows, ...outcomes.map((outcome) => ledger[outcome])].map(formatNumber),
  ]);
  return table([["query", "closed through", "open windows", ...outcomes], ...rows], 2);
}
