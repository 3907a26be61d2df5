/** How logs, alerts and errors speak of a dead letter. Its message may quote the event, so it is never used here. */
import type { Reason } from "../../base/event.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import { STRAY_TIME } from "../../engine/windows/lateness.js";

const MEANINGS: Readonly<Record<Reason, string>> = {
  decode: "the record cannot be read as an event",
  time: "its time is missing or unreadable",
  future: "its time is more than MAX_FUTURE ahead",
  late: "its window had closed; a longer WINDOW_GRACE or ALLOWED_LATENESS waits for such events",
  type: "a value is not of the type that the job needs",
  limit: "it is past a limit, such as MAX_GROUPS",
  enrich: "its look-up failed",
  sink: "InfluxDB cannot store the point",
};

const OF_STRAY = "its time is over a week behind the job, so its producer's clock may be wrong";

const NAMES_SHOWN = 3;

/** `query "a"`, or `queries "a", "b", "c" and 13 more`. */
export function mentionQueries(names: readonly string[]): string {
  const shown = names.slice(0, NAMES_SHOWN).map((name) => JSON.stringify(name));
  const more = names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : "";
  return `${names.length === 1 ? "query" : "queries"} ${shown.join(", ")}${more}`;
}

/** `clicks:0:17:0: a value is not of the type that the job needs (at amount)`. */
export function mention(letter: Pick<DeadLetter, "id" | "reason" | "path" | "queries"> & Partial<DeadLetter>): string {
  const { id, reason, path, queries, errorClass } = letter;
  const meaning = errorClass === STRAY_TIME ? OF_STRAY : MEANINGS[reason];
  const where = queries === undefined ? "" : ` in ${mentionQueries(queries)}`;
  return `${id}${where}: ${meaning}${path === undefined ? "" : ` (at ${path})`}`;
}

/** How many there are of each reason, and the last of them. */
export function byReason(letters: readonly DeadLetter[]): Map<Reason, { count: number; last: DeadLetter }> {
  const sums = new Map<Reason, { count: number; last: DeadLetter }>();
  for (const last of letters) {
    const sum = sums.get(last.reason);
    if (sum === undefined) sums.set(last.reason, { count: 1, last });
    else {
      sum.count++;
      sum.last = last;
    }
  }
  return sums;
}
