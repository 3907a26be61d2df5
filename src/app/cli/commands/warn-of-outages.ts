import type { Log } from "../../../base/log.js";
import type { JobEvent } from "../../../runtime/status/events.js";
import { describeProblem } from "../../../runtime/status/words.js";

/** For a command that reads the job's input, and may have to wait for a look-up or the registry. */
export function warnOfOutages(log: Log): (event: JobEvent) => void {
  return (event) => {
    if (event.kind === "problem") log.warn({}, describeProblem(event.problem));
    else if (event.kind === "notice") log.warn({}, event.message);
  };
}
