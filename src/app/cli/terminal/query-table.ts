import { formatNumber, formatSize, formatTime } from "../../../base/format.js";
import type { QueryStatus } from "../../../runtime/status/status.js";
import { outcomesIn } from "../../../runtime/status/words.js";
import { table } from "./output.js";

export function queryTable(
  queries: readonly Pick<
    QueryStatus,
    "name" | "hasNoWindow" | "closedThroughMs" | "openWindows" | "ledger" | "memoryBytes"
  >[],
): string[] {
  const outcomes = outcomesIn(queries);
  const hasSizes = queries.some(({ memoryBytes }) => memoryBytes !== undefined);
  const rows = queries.map(({ name, hasNoWindow, closedThroughMs, openWindows, ledger, memoryBytes = 0 }) => [
    name,
    closedThroughMs !== null ? formatTime(closedThroughMs) : hasNoWindow ? "no window" : "none yet",
    ...[openWindows, ...outcomes.map((outcome) => ledger[outcome])].map(formatNumber),
    ...(hasSizes ? [formatSize(memoryBytes)] : []),
  ]);
  return table([["query", "closed through", "open windows", ...outcomes, ...(hasSizes ? ["memory"] : [])], ...rows], 2);
}
