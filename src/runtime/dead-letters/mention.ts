/** How logs, alerts and errors speak of a dead letter. Its message may quote the event, so it is never used here. */
import type { Reason } from "../../base/event.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";

const MEANINGS: Readonly<Record<Reason, string>> = {
  decode: "the record cannot be read as an event",
  time: "its time is missing or unreadable",
  future: "its time is more than MAX_FUTURE ahead",
  late: "its window had closed; a longer WINDOW_GRACE waits for such events",
  type: "a value is not of the type that the job needs",
  limit: "it is past a limit, such as MAX_GROUPS",
  enrich: "its look-up failed",
  sink: "InfluxDB cannot store the point",
};

/** `clicks:0:17:0: a value is not of the type that the job needs (at amount)`. */
export function mention({ id, reason, path }: Pick<DeadLetter, "id" | "reason" | "path">): string {
  return `${id}: ${MEANINGS[reason]}${path === undefined ? "" : ` (at ${path})`}`;
}
