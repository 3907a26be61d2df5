/** Open dead letters, judged anew. */
import { letterFor } from "../../engine/ledger/dead-letter.js";
import { QueryEngine } from "../../engine/query-engine.js";
import { emptySnapshot } from "../../engine/state/state.js";
import { STRAY_TIME } from "../../engine/windows/lateness.js";
import { type DefinitionVersion, nameIn } from "../../runtime/checkpoint/checkpoint.js";
import { commandsBefore } from "../../runtime/commands/command-reader.js";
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
 * Before the query's first window, a letter takes the correction that another query's replay has made.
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
  async function* open(): AsyncGenerator<EventLetter, void> {
    for await (const { letter } of reader.open({ query: nameIn(checkpoint), sinceMs }))
      if (letter.origin !== undefined) yield letter as EventLetter;
  }
  async function ifCounting(letter: EventLetter): Promise<CountingLetter | undefined> {
    if (letter.value === null || letter.errorClass === STRAY_TIME || letter.truncatedFrom !== undefined)
      return undefined;
    const own = letterFor(letter, checkpoint.aliases) as EventLetter;
    const { taking, filtering, current, refusal, hasFailedLookup } = await replayer.place(own, signal);
    const lacking = [...taking, ...filtering, ...current.filter((it) => it < (own.countedFromMs ?? Infinity))];
    const [firstMs, lastMs] = [Math.min(...lacking), Math.max(...lacking)];
    const counts = taking.length > 0 && refusal === undefined && hasFailedLookup === undefined;
    return counts && firstMs >= range.fromMs && lastMs < range.toMs ? { letter, firstMs, lastMs } : undefined;
  }
  try {
    const corrections = range.fromMs < past.beganMs ? await correctionsOf(past, open()) : undefined;
    for await (const letter of open()) {
      const correction = corrections?.get(letter.id);
      const corrected = correction && (await ifCounting({ ...letter, ...correction }));
      const counting = corrected && corrected.firstMs < past.beganMs ? corrected : await ifCounting(letter);
      if (counting !== undefined) yield counting;
    }
  } finally {
    replayer.close();
    pipeline.close();
  }
}

type Correction = Pick<EventLetter, "key" | "value" | "headers" | "truncatedFrom">;

/** By id, the last replay of each of these events to another query. */
async function correctionsOf(past: QueryPast, letters: AsyncIterable<EventLetter>): Promise<Map<string, Correction>> {
  const { checkpoint, journal, reading, signal } = past;
  const [ids, corrections] = [new Set<string>(), new Map<string, Correction>()];
  for await (const { id } of letters) ids.add(id);
  if (ids.size === 0) return corrections;
  for await (const command of commandsBefore(checkpoint.control.inboxOffset, journal, reading.clock, signal)) {
    if (command.kind !== "replay" || !ids.has(command.letter.id)) continue;
    const { id, key, value, headers, truncatedFrom } = command.letter;
    if (letterFor(command.letter, checkpoint.aliases) === undefined)
      corrections.set(id, { key, value, headers, truncatedFrom });
  }
  return corrections;
}
