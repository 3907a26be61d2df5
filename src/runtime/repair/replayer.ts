/** Takes a replayed event in, by the definition that each of its windows has. The owner and `--dry-run` both use it. */
import { Notifier } from "../../base/clock.js";
import { Rejection, type Row, rowAt, type Value } from "../../base/event.js";
import { formatTime } from "../../base/format.js";
import { batchOf, type StoredRecord, viewOf } from "../../base/record.js";
import type { Settings } from "../../config/settings.js";
import { recordOf } from "../../engine/ledger/dead-letter.js";
import { fillAnswer, splitWhere } from "../../engine/operator/lookups.js";
import type { QueryEngine } from "../../engine/query-engine.js";
import { windowsAt } from "../../engine/windows/assigner.js";
import { decodeStored } from "../../formats/decoder/decoder.js";
import { type Definition, hasNoWindow } from "../../query/plan/definition.js";
import { hasStages } from "../../query/plan/stages.js";
import type { DefinitionVersion } from "../checkpoint/checkpoint.js";
import { firstWrittenIn, layOut, type VersionWindows } from "../checkpoint/definition-versions.js";
import type { EventLetter } from "../commands/replays.js";
import type { Reading } from "../ports/world.js";
import { TICK_MS } from "../source/driver.js";
import type { LookupDesk } from "../source/lookups.js";
import { openPipeline, type Pipeline } from "../source/pipeline.js";

const NO_WINDOW = new Rejection(
  "late",
  "The job writes no window at its time: that is before the job's start, or was skipped by a reset or a change of shape.",
);

interface ReplayContext {
  readonly world: Reading;
  readonly settings: Settings;
  readonly engine: QueryEngine;
  readonly versions: readonly DefinitionVersion[];
  /** Whether it may wait for the look-ups of earlier definitions, which the job's loop may not. */
  readonly mayWait?: boolean;
}

interface Replaying {
  /** Where repaired points go, if not over the first ones. */
  readonly measurement?: string;
  /** Why the closed window that starts then cannot be repaired. */
  obstacle(startMs: number): string | undefined;
  /** Called once nothing more is awaited, just before the event is counted. */
  before?(): void;
}

/** What one definition makes of an event. */
interface Verdict {
  /** Its time, or those of its rows. */
  readonly timesMs?: readonly number[];
  readonly use: "aggregated" | "filtered" | Rejection;
  readonly hasFailedLookup?: true;
}

/** What the windows of the earlier definitions make of an event. Each list has their starts. */
export interface Placing {
  readonly taking: number[];
  /** Whether any of those has another `WHERE` than today's, whose verdict after a look-up then says nothing of it. */
  hasOtherFilter?: true;
  hasFailedLookup?: true;
  readonly filtering: number[];
  /** Whether a definition with stages keeps it. Those have had other definitions' windows too, by their own `WHERE`. */
  isStaged: boolean;
  /** Those whose own definition cannot use it, and why. */
  readonly refusing: number[];
  refusal?: Rejection;
  /** By the definition in force. */
  readonly today: Verdict;
  /** Its windows among those since the last change. */
  readonly current: number[];
}

export class Replayer {
  readonly #context: ReplayContext;
  readonly #notifier: Notifier;
  readonly #opened = new Map<string, Pipeline>();
  readonly #keys = new WeakMap<Definition, string>();
  #layout: { readonly of: readonly DefinitionVersion[]; readonly versions: readonly VersionWindows[] } | undefined;

  constructor(context: ReplayContext) {
    this.#context = context;
    this.#notifier = new Notifier(context.world.clock);
  }

  /** Counts the event in the engine, whose decoder must be prepared, and leaves there its repairs or its new letter. */
  async takeIn(letter: EventLetter, how: Replaying, signal: AbortSignal): Promise<Placing | undefined> {
    const placing = letter.value === null ? undefined : await this.place(letter, signal);
    how.before?.();
    this.#context.engine.outcomes.last = undefined;
    if (placing === undefined) this.#context.engine.outcomes.count("filtered");
    else this.#count(letter, placing, how);
    return placing;
  }

  #count(letter: EventLetter, placing: Placing, how: Replaying): void {
    const { engine } = this.#context;
    const { outcomes } = engine;
    const { origin, attempts, countedFromMs } = letter;
    const { measurement } = how;
    const record = recordOf(letter, origin);
    const { taking, filtering, today } = placing;
    const hasCurrentWindow = placing.current.length > 0;
    const replay = { attempts, measurement, countedFromMs };
    const reject = (why: Rejection): void => outcomes.reject(rowAt(viewOf(record), origin.index, []), why, replay);
    const obstacle = taking[0] === undefined ? undefined : how.obstacle(taking[0]);
    if (obstacle !== undefined) return reject(new Rejection("late", obstacle));
    if (placing.refusal !== undefined) return reject(placing.refusal);

    const changed = placing.isStaged ? [...taking, ...filtering] : taking;
    engine.operator.repairs.push(...changed.map((startMs) => ({ startMs, measurement })));
    if (!hasCurrentWindow && taking.length === 0) {
      if (filtering.length > 0) return outcomes.count("filtered");
      if (today.use === "aggregated") return reject(NO_WINDOW);
    }
    if (!hasCurrentWindow && taking.length > 0 && today.use !== "aggregated") return outcomes.count("aggregated");
    const isTaken = taking.length > 0 && (placing.hasOtherFilter === true || today.use !== "aggregated");
    engine.input.replay(record, origin.index, isTaken ? { ...replay, isTaken } : replay, (it) => how.obstacle(it));
    // The definition in force may have no use for it, but an earlier one has.
    const { last } = outcomes;
    if (taking.length === 0 || !(last === "partial" || (last === "filtered" && isTaken))) return;
    outcomes.uncount(last);
    outcomes.count("aggregated");
  }

  async place(letter: EventLetter, signal: AbortSignal): Promise<Placing> {
    const { versions } = this.#context;
    if (this.#layout?.of !== versions) this.#layout = { of: versions, versions: layOut(versions) };
    const current = this.#layout.versions.at(-1) as VersionWindows;
    const record = recordOf(letter, letter.origin);
    const today = await this.#judge(current.definition, record, letter.origin.index, () => false, signal);
    const placing: Placing = {
      taking: [],
      filtering: [],
      refusing: [],
      isStaged: today.use === "aggregated" && hasStages(current.definition),
      today,
      current: this.#written(current, today.timesMs),
    };
    const startsAt = (version: VersionWindows, timesMs: Verdict["timesMs"]): number[] =>
      this.#written(version, timesMs).filter((startMs) => startMs < (letter.countedFromMs ?? Infinity));
    const refuse = (starts: readonly number[], why: Rejection): void => {
      if (starts[0] === undefined) return;
      placing.refusing.push(...starts);
      const message = `The window of ${formatTime(starts[0])} was made by an earlier definition, and by that: ${why.message}`;
      placing.refusal ??= new Rejection(why.reason, message, why.cause).with({ path: why.path });
    };
    const verdicts = new Map<Definition, Verdict>();
    const earlier = this.#layout.versions.slice(0, -1);
    for (const version of earlier) {
      const { definition } = version;
      const needsLookup = (timesMs: readonly number[]): boolean =>
        this.#context.mayWait === true &&
        earlier.some((it) => it.definition === definition && startsAt(it, timesMs).length > 0);
      const verdict =
        verdicts.get(definition) ?? (await this.#judge(definition, record, letter.origin.index, needsLookup, signal));
      verdicts.set(definition, verdict);
      if (verdict.hasFailedLookup) placing.hasFailedLookup = true;
      placing.isStaged ||= verdict.use === "aggregated" && hasStages(definition);
      const starts = startsAt(version, verdict.timesMs);
      if (verdict.use instanceof Rejection) refuse(starts, verdict.use);
      else (verdict.use === "aggregated" ? placing.taking : placing.filtering).push(...starts);
      if (verdict.use !== "aggregated" || starts.length === 0) continue;
      const [{ meaning }] = (await this.#open(definition)).queries;
      const present = this.#context.engine.query.meaning;
      if (meaning.WHERE !== present.WHERE || meaning.WINDOW_ZONE !== present.WINDOW_ZONE) placing.hasOtherFilter = true;
    }
    if (today.use !== "aggregated" || placing.taking.length + placing.filtering.length > 0) return placing;
    // Today's definition finds its windows, where their own gives it no time, or one at which it has none.
    for (const version of placing.refusing.length > 0 ? [] : earlier) {
      const { use } = verdicts.get(version.definition) as Verdict;
      refuse(
        startsAt(version, today.timesMs),
        use instanceof Rejection ? use : new Rejection("time", "It has another time."),
      );
    }
    return placing;
  }

  close(): void {
    for (const pipeline of this.#opened.values()) pipeline.close();
  }

  async #judge(
    definition: Definition,
    record: StoredRecord,
    index: number,
    needsLookup: (timesMs: readonly number[]) => boolean,
    signal: AbortSignal,
  ): Promise<Verdict> {
    const pipeline = await this.#open(definition);
    const {
      queries: [query],
      lookups,
    } = pipeline;
    let decoded: Row | Rejection | undefined;
    await pipeline.decoder.prepare?.(batchOf([record]), signal);
    decodeStored(pipeline.decoder, record, index, {
      event: (row) => (decoded = rowAt(row.record, row.index, [...row.values])),
      fault: (_, why) => (decoded = why),
    });
    if (decoded === undefined || decoded instanceof Rejection) return { use: decoded ?? "filtered" };
    const row: Row = decoded;
    const where = splitWhere({ query, lookups });
    let kept = where.beforeLookup(row);
    const timeMs = pipeline.timeOf(row);
    if (typeof timeMs !== "number") return { use: kept === false ? "filtered" : timeMs };
    let timesMs = query.rowTimes?.(row, kept === true ? where.wantedRows : "all") ?? [timeMs];
    if (kept === true && lookups !== undefined && needsLookup(timesMs)) {
      const answer = await this.#lookUp(lookups, record, row, timeMs, signal);
      // A look-up that fails is no fault of the definition's.
      if (answer instanceof Rejection) return { timesMs, use: "aggregated", hasFailedLookup: true };
      fillAnswer(row, answer, query, lookups);
      kept = query.keeps(row);
      if (kept === true) timesMs = query.rowTimes?.(row, "kept") ?? timesMs;
    }
    if (kept !== true) return { timesMs, use: kept === false ? "filtered" : kept };
    const sample = hasNoWindow(definition) ? query.lines(row, timeMs) : query.measure(row, timeMs);
    return { timesMs, use: sample instanceof Rejection ? sample : "aggregated" };
  }

  async #lookUp(
    lookups: LookupDesk,
    record: StoredRecord,
    row: Row,
    timeMs: number,
    signal: AbortSignal,
  ): Promise<Value | Rejection> {
    const known = lookups.known(row);
    if (known !== undefined) return known;
    lookups.ask({ record, row, index: row.index, timeMs, firstStartMs: timeMs, sizeBytes: 0 });
    for (; ; await this.#notifier.wait(TICK_MS, signal)) {
      const [{ result } = {}] = lookups.takeAnswers();
      if (result !== undefined) return result.kind === "found" ? result.value : result.rejection;
    }
  }

  /** The starts of the version's windows at those times, without those that began before the job did. */
  #written(version: VersionWindows, timesMs: Verdict["timesMs"] = []): number[] {
    const { assigner, ownEnd } = version;
    const first = firstWrittenIn(version, this.#context.engine.writesFromMs);
    const windows = new Set(timesMs.toSorted((a, b) => a - b).flatMap((timeMs) => [...windowsAt(assigner, timeMs)]));
    return [...windows].filter((it) => it >= first && it < ownEnd).map((it) => assigner.start(it));
  }

  async #open(definition: Definition): Promise<Pipeline> {
    const key = this.#keys.get(definition) ?? JSON.stringify(definition);
    this.#keys.set(definition, key);
    let opened = this.#opened.get(key);
    if (opened === undefined) {
      const { world, settings } = this.#context;
      opened = await openPipeline(world, settings, [definition], this.#notifier.notify);
      this.#opened.set(key, opened);
    }
    return opened;
  }
}
