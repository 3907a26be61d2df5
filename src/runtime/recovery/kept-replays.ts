import type { Clock } from "../../base/clock.js";
import { batchOf } from "../../base/record.js";
import type { Settings } from "../../config/settings.js";
import { Engine } from "../../engine/engine.js";
import { type DeadLetter, eventId, recordOf } from "../../engine/ledger/dead-letter.js";
import { emptySnapshot, fromStoredTime, toStoredTime } from "../../engine/state/state.js";
import type { Checkpoint } from "../checkpoint/checkpoint.js";
import { firstOpenMs } from "../checkpoint/open-windows.js";
import { Replays } from "../commands/commands.js";
import { isUnread, lastReplays } from "../commands/replays.js";
import type { Journal } from "../ports/world.js";
import { onReplay, withDependency } from "../repair/dependencies.js";
import { lettersIn } from "../repair/recompute.js";
import { sumOf, sumOfEvents } from "../shard/sums.js";
import type { Pipeline } from "../source/pipeline.js";

/** At the first start after a reset that has forgotten them: puts the replayed events into the open windows again. */
export async function withKeptReplays(
  state: Checkpoint,
  job: { readonly journal: Journal; readonly clock: Clock; readonly pipeline: Pipeline; readonly settings: Settings },
  signal: AbortSignal,
): Promise<Checkpoint> {
  const { core, control } = state;
  const { keptReplays: kept } = control;
  if (kept?.arePlaced !== false) return state;
  const { pipeline, settings, clock } = job;
  // No look-up is ever answered here, so each event waits, and is placed when the state is restored.
  const lookups = { as: pipeline.lookups?.as ?? "", known: () => undefined, ask: () => undefined };
  const openFromMs = firstOpenMs(core.closedMs, pipeline.query.definition);
  const wholeFromMs = toStoredTime(Math.max(fromStoredTime(core.wholeFromMs), openFromMs));
  const blank = emptySnapshot({ wholeFromMs });
  const engine = new Engine({ ...pipeline, lookups }, settings, blank, clock.now());
  const { outcomes } = engine;
  const held = new Set([...state.waiting, ...state.replayed].map(({ record, index }) => eventId(record, index)));
  const failedAgain = new Replays();
  for await (const letter of lettersIn(job.journal, clock, signal, control.voidUntilMs)) {
    if (letter.attempts > 1) failedAgain.admit(letter);
  }
  let first: DeadLetter | undefined;
  for await (const letter of lastReplays(Math.min(kept.toOffset, control.inboxOffset), kept, job, signal)) {
    const { origin, attempts } = letter;
    if (held.has(letter.id) || attempts < failedAgain.attemptsOf(letter.id)) continue;
    const isCountedAnew = openFromMs === -Infinity && isUnread(origin, core.partitions);
    // One from before the new start is wanted only by a window that is written whole.
    if (!isCountedAnew && wholeFromMs === null) continue;
    const before = { ledger: { ...outcomes.ledger }, letters: outcomes.letters.length };
    const record = recordOf(letter, origin);
    await pipeline.decoder.prepare?.(batchOf([record]), signal);
    engine.frontEnd.replay(record, origin.index, { attempts }, () => undefined);
    if (isCountedAnew || outcomes.ledger.pending > before.ledger.pending) {
      first ??= letter;
    } else {
      Object.assign(outcomes.ledger, before.ledger);
      outcomes.letters.length = before.letters;
    }
  }
  const waiting = [...engine.frontEnd.waiting];
  const untilMs = waiting.reduce((lastMs, { timeMs }) => Math.max(lastMs, timeMs + 1), -Infinity);
  const added = first && waiting.length > 0 ? onReplay(first, { fromMs: null, untilMs }) : undefined;
  const deadLetters = sumOf([core.deadLetters, ...outcomes.letters.map(({ reason }) => ({ [reason]: 1 }))]);
  return {
    ...state,
    core: { ...core, ledger: sumOfEvents([core.ledger, outcomes.ledger]), deadLetters },
    waiting: [...state.waiting, ...waiting],
    deadLetters: [...state.deadLetters, ...outcomes.letters],
    control: {
      ...control,
      keptReplays: { ...kept, arePlaced: true },
      dependencies: added ? withDependency(control.dependencies ?? [], added) : control.dependencies,
    },
  };
}
