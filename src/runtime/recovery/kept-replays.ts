import { type DeadLetter, eventId, jointLetters, recordOf } from "../../engine/ledger/dead-letter.js";
import { QueryEngine } from "../../engine/query-engine.js";
import { emptySnapshot, fromStoredTime, toStoredTime } from "../../engine/state/state.js";
import { mapInTurn } from "../../query/plan/definition.js";
import {
  type Checkpoint,
  definitionIn,
  eachAlone,
  nameIn,
  type QueryCheckpoint,
  together,
} from "../checkpoint/checkpoint.js";
import { firstOpenMs } from "../checkpoint/open-windows.js";
import { sumOf, sumOfEvents } from "../checkpoint/sums.js";
import { isUnread } from "../commands/replays.js";
import { onReplay, withDependency } from "../repair/dependencies.js";
import { prepareEngine, type ReadingJob } from "../repair/prepare-engine.js";
import { queryNamed } from "../source/pipeline.js";

/** At the first start after a reset that has forgotten them: puts the replayed events into the open windows again. */
export async function withKeptReplays(job: ReadingJob, state: Checkpoint, signal: AbortSignal): Promise<Checkpoint> {
  const letters: [query: string, letters: DeadLetter[]][] = [];
  const queries = await mapInTurn(eachAlone(state), (query) => {
    const own: DeadLetter[] = [];
    letters.push([nameIn(query), own]);
    return placeReplays(job, query, own, signal);
  });
  const made = state.ledger ? jointLetters(letters) : letters.flatMap(([, own]) => own);
  return together({ ...state, deadLetters: [...state.deadLetters, ...made] }, queries);
}

/** Those that fail go into `letters`. */
async function placeReplays(
  job: ReadingJob,
  state: QueryCheckpoint,
  letters: DeadLetter[],
  signal: AbortSignal,
): Promise<QueryCheckpoint> {
  const { core, control, aliases } = state;
  const { keptReplays: kept } = control;
  if (kept?.arePlaced !== false || job.journal === undefined) return state;
  const { pipeline, settings, reading } = job;
  // No look-up is ever answered here, so each event waits, and is added when the state is restored.
  const lookups = { as: pipeline.lookups?.as ?? "", known: () => undefined, ask: () => undefined };
  const openFromMs = firstOpenMs(core.closedMs, definitionIn(state));
  const wholeFromMs = toStoredTime(Math.max(fromStoredTime(core.wholeFromMs), openFromMs));
  const untilOffset = Math.min(kept.toOffset, control.inboxOffset);
  const options = { ...pipeline, query: queryNamed(pipeline, nameIn(state)), lookups };
  const engine = new QueryEngine(options, settings, emptySnapshot({ wholeFromMs }), reading.clock.now());
  const history = { aliases, partitions: [], cutovers: [], control, unpublished: state.deadLetters };
  const { replays } = await prepareEngine(job, engine, { ...history, replays: { untilOffset } }, signal);

  const { outcomes, operator } = engine;
  const keptCount = (): number => engine.input.waiting.size + operator.replayed.length;
  const held = new Set([...state.waiting, ...state.replayed].map(({ record, index }) => eventId(record, index)));
  let first: DeadLetter | undefined;
  for await (const letter of replays) {
    const { origin, attempts } = letter;
    if (held.has(letter.id)) continue;
    const isCountedAnew = openFromMs === -Infinity && isUnread(origin, core.partitions);
    // One from before the new start is wanted only by a window that is written whole.
    if (!isCountedAnew && wholeFromMs === null) continue;
    const before = { ledger: { ...outcomes.ledger }, letters: outcomes.letters.length, kept: keptCount() };
    engine.input.replay(recordOf(letter, origin), origin.index, { attempts }, () => undefined);
    if (isCountedAnew || keptCount() > before.kept) {
      first ??= letter;
    } else {
      Object.assign(outcomes.ledger, before.ledger);
      outcomes.letters.length = before.letters;
    }
  }
  const waiting = [...engine.input.waiting];
  // `WHERE` drops those of `replayed`, but a rebuild may bring another.
  const placed = [...waiting, ...operator.replayed];
  const untilMs = placed.reduce((lastMs, { timeMs }) => Math.max(lastMs, timeMs + 1), -Infinity);
  const added = first && placed.length > 0 ? onReplay(first, { fromMs: null, untilMs }) : undefined;
  for (const letter of outcomes.letters) letters.push(letter);
  const deadLetters = sumOf([core.deadLetters, ...outcomes.letters.map(({ reason }) => ({ [reason]: 1 }))]);
  return {
    ...state,
    core: { ...core, ledger: sumOfEvents([core.ledger, outcomes.ledger]), deadLetters },
    waiting: [...state.waiting, ...waiting],
    replayed: [...state.replayed, ...operator.replayed],
    control: {
      ...control,
      keptReplays: { ...kept, arePlaced: true },
      dependencies: added ? withDependency(control.dependencies ?? [], added) : control.dependencies,
    },
  };
}
