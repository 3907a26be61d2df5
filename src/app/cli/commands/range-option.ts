import type { TimeRange } from "../../../operations/audit/plan.js";
import { type Arguments, UsageError } from "./command.js";
import { timeOption } from "./dlq.js";

/** `--from` and `--to`. */
export function rangeOption(command: string, { from, to = "now" }: Arguments["options"], nowMs: number): TimeRange {
  if (from === undefined)
    throw new UsageError(`weir ${command} needs --from, such as --from 24h or --from 2026-03-10.`);
  const range = { fromMs: timeOption("from", String(from), nowMs), toMs: timeOption("to", String(to), nowMs) };
  if (range.fromMs >= range.toMs) throw new UsageError("--from must be earlier than --to.");
  return range;
}
