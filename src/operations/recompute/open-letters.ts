/** Open dead letters, judged anew. */
import { letterFor } from "../../engine/ledger/dead-letter.js";
import { QueryEngine } from "../../engine/query-engine.js";
import { emptySnapshot } from "../../engine/state/state.js";
import { STRAY_TIME } from "../../engine/windows/lateness.js";
import { type DefinitionVersion, nameIn } from "../../runtime/checkpoint/checkpoint.js";
import type { EventLetter } from "../../runtime/commands/replays.js";
import { Replayer } from "../../runtime/repair/replayer.js";
import type { TimeRange } from "../audit/plan.js";
import type { DeadLetterReader } from "../dead-letters/reader.js";
import { openTimes, type QueryPast } from "./history.js";

export interface CountingLetter {
  /** It names this query alone. */
  readonly letter: EventLetter;
  /** The starts of the first and the last window that lack its event. */
  readonly firstMs: number;
  readonly lastMs: number;
}

/**
 * Those whose events today's definition counts, in windows of `range` alone. `versions` are those after the recompute.
 * As in a replay no event is late, and one that may be a wrong clock's, or that was cut short, takes a person.
 */
export async function* countingLetters(
  past: QueryPast,
  reader: DeadLetterReader,
  versions: readonly DefinitionVersion[],
  range: TimeRange,
): AsyncGenerator<CountingLetter, void> {
  const { checkpoint, reading, settings, signal } = past;
  const pipeline = await openTimes(past);
  const snapshot = emptySnapshot({ wholeFromMs: checkpoint.core.wholeFromMs });
  const engine = new QueryEngine({ ...pipeline, query: pipeline.queries[0] }, settings, snapshot, reading.clock.now());
  const replayer = new Replayer({ world: reading, settings, engine, versions, mayWait: true });
  const sinceMs = (checkpoint.control.voidUntilMs ?? -Infinity) + 1;
  try {
    for await (const listed of reader.open({ query: nameIn(checkpoint), sinceMs })) {
      const letter = listed.letter as EventLetter;
      if (listed.letter.origin === undefined || letter.value === null) continue;
      if (letter.errorClass === STRAY_TIME || letter.truncatedFrom !== undefined) continue;
      const own = letterFor(letter, checkpoint.aliases) as EventLetter;
      const { taking, filtering, current, refusal, hasFailedLookup } = await replayer.place(own, signal);
      const lacking = [...taking, ...filtering, ...current.filter((it) => it < (own.countedFromMs ?? Infinity))];
      const [firstMs, lastMs] = [Math.min(...lacking), Math.max(...lacking)];
      const counts = taking.length > 0 && refusal === undefined && hasFailedLookup === undefined;
      if (counts && firstMs >= range.fromMs && lastMs < range.toMs) yield { letter, firstMs, lastMs };
    }
  } finally {
    replayer.close();
    pipeline.close();
  }
}
