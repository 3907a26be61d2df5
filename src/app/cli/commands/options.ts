/** Reads the options and operands that several commands share. */
import { existsSync, statSync } from "node:fs";
import { parseTimeArgument } from "../../../base/duration.js";
import { REASONS } from "../../../base/event.js";
import type { TimeRange } from "../../../operations/audit/plan.js";
import type { QueryNames } from "../../../operations/dead-letters/query-names.js";
import type { Filter } from "../../../operations/dead-letters/reader.js";
import { mentionQueries } from "../../../runtime/dead-letters/mention.js";
import { type Arguments, UsageError } from "./command.js";

export const IF_REMOVED =
  " The letters of a query that was removed are not open any more; `weir dlq list --all` has them.";

export function timeOption(name: string, text: string, nowMs: number): number {
  const timeMs = parseTimeArgument(text, nowMs);
  if (timeMs !== undefined && !Number.isNaN(new Date(timeMs).getTime())) return timeMs;
  throw new UsageError(
    `--${name} takes a time such as 2026-03-10T12:00Z, now, or 2h for two hours ago; not "${text}".`,
  );
}

/** `--from` and `--to`. */
export function rangeOption(command: string, { from, to = "now" }: Arguments["options"], nowMs: number): TimeRange {
  if (from === undefined)
    throw new UsageError(`weir ${command} needs --from, such as --from 24h or --from 2026-03-10.`);
  const range = { fromMs: timeOption("from", String(from), nowMs), toMs: timeOption("to", String(to), nowMs) };
  if (range.fromMs >= range.toMs) throw new UsageError("--from must be earlier than --to.");
  return range;
}

/** The name that `--query` gives, which must be one of those in the job's checkpoint. */
export function queryOption({ query }: Arguments["options"], names: QueryNames, ifRemoved = ""): string | undefined {
  if (query === undefined) return undefined;
  const name = String(query);
  if (names.all?.includes(name) !== false) return name;
  throw new UsageError(
    `The job has no ${mentionQueries([name])}. It has the ${mentionQueries(names.all)}, as \`weir status\` shows.${ifRemoved}`,
  );
}

/** `--reason` and `--since`. */
export function filterOf({ reason, since }: Arguments["options"]): Filter {
  const reasons = (reason as string | undefined)?.split(",").map((word) => {
    const known = REASONS.find((it) => it === word.trim().toLowerCase());
    if (known === undefined) throw new UsageError(`--reason takes ${REASONS.join(", ")}, not "${word}".`);
    return known;
  });
  return { reasons, sinceMs: since === undefined ? undefined : timeOption("since", String(since), Date.now()) };
}

/** For a command that reads its input more than once. A file that is missing or out of reach is left to whatever opens it. */
export function refuseStream(input: string): void {
  const status = existsSync(input) ? statSync(input) : undefined;
  if (/^(?:-$|tcp:\/\/)/i.test(input) || (status !== undefined && !status.isFile() && !status.isDirectory())) {
    throw new UsageError("A stream can be read only once. Save a part of it to a file, and name that.");
  }
}
