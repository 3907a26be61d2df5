/** One query's part of `weir recompute`, cut into rounds so that what is held does not grow with the range. */
import { HaltError } from "../../base/errors.js";
import { letterFor } from "../../engine/ledger/dead-letter.js";
import { fromStoredTime, type WindowLineage } from "../../engine/state/state.js";
import type { Definition } from "../../query/plan/definition.js";
import { hasStages } from "../../query/plan/stages.js";
import { nameIn, type QueryCheckpoint } from "../../runtime/checkpoint/checkpoint.js";
import type { RecomputeCommand } from "../../runtime/commands/commands.js";
import type { EventLetter } from "../../runtime/commands/replays.js";
import { dependenciesIn } from "../../runtime/repair/dependencies.js";
import { mayLosePoints } from "../../runtime/repair/ownership.js";
import { underRecompute } from "../../runtime/repair/recomputed-windows.js";
import { replayedCopies } from "../../runtime/repair/replayed-copies.js";
import type { TimeRange } from "../audit/plan.js";
import { addressOf } from "../dead-letters/query-names.js";
import { DeadLetterReader } from "../dead-letters/reader.js";
import { failedLookupsIn } from "./failed-lookups.js";
import { FormerWindows, onlyAddsFields } from "./former-windows.js";
import type { QueryPast } from "./history.js";
import { type EvidenceReach, evidenceFor, withMargins } from "./margins.js";
import { type CountingLetter, countingLetters } from "./open-letters.js";
import { type EdgeOptions, RangeEdges } from "./range-edges.js";
import { type ChosenWindows, chooseWindows } from "./range.js";
import { Tracer } from "./trace.js";
import type { UnplacedEvents } from "./unplaced.js";

/** A round's repairs are all in the job's checkpoints at once, and its lineage in memory. */
const ROUND_WINDOWS_MAX = 5000;
const ROUND_RANGES_MAX = 50_000;

export interface RecomputeRound {
  readonly command: RecomputeCommand;
  /** Of its windows, and of those with events on which they depend. It names the first and the last that were traced. */
  readonly lineage: readonly WindowLineage[];
  /** The query as it will be once the owner has carried out the command, with the lineage of these windows alone. */
  readonly checkpoint: QueryCheckpoint;
}

export interface RecomputeOptions extends EdgeOptions {
  readonly skipsFailedLookups?: boolean;
}

export class RecomputePlan {
  readonly past: QueryPast;
  readonly name: string;
  /** Of the windows' starts. */
  readonly range: TimeRange;
  /** Whether windows were asked for that are still open. */
  readonly endsEarly: boolean;
  /** The other definitions that have written in the range. */
  readonly replaced: readonly Definition[];
  /** Whether today's definition gives every point and field that those gave, as long as it can use their events. */
  readonly onlyAdds: boolean;
  /** Whether it looks up events that the job never has. */
  readonly hasNewLookups: boolean;
  readonly options: RecomputeOptions;
  /** Known once its rounds have been gone through, unless the job has accounted for all such events. */
  unplaced: UnplacedEvents | undefined;
  roundWindows: number;
  readonly #windows: ChosenWindows & { readonly evidence: EvidenceReach };
  readonly #former: FormerWindows;
  /** Kept where it is the whole range, so that comparing and writing share one tracing. */
  #onlyRound: RecomputeRound | undefined;
  #letters: Promise<DeadLetterReader> | undefined;
  #copies: Promise<ReadonlySet<string>> | undefined;

  static async open(past: QueryPast, asked: TimeRange, options: RecomputeOptions = {}): Promise<RecomputePlan> {
    if (options.latenessMs !== undefined && past.definition.deduplicate !== undefined) {
      throw new HaltError(
        "--lateness cannot go with DEDUPLICATE_BY, since a late event may be a copy of one whose id was forgotten. " +
          "Replay the job's late dead letters instead, and then recompute.",
      );
    }
    const former = new FormerWindows(past);
    const windows = await chooseWindows(past, former, asked, options);
    const replaced = windows.first < windows.end ? former.definitionsIn(windows.first, windows.end) : [];
    const evidence = await evidenceFor(past, windows, replaced);
    return new RecomputePlan(past, asked, former, { ...windows, evidence }, options);
  }

  private constructor(
    past: QueryPast,
    asked: TimeRange,
    former: FormerWindows,
    windows: ChosenWindows & { readonly evidence: EvidenceReach },
    options: RecomputeOptions,
  ) {
    const { assigner, checkpoint, spans } = past;
    this.past = past;
    this.name = nameIn(checkpoint);
    this.range = { fromMs: assigner.start(windows.first), toMs: assigner.start(windows.end) };
    this.endsEarly = assigner.firstStartingFrom(asked.toMs) > windows.end;
    this.replaced = former.definitionsIn(windows.first, windows.end);
    this.onlyAdds =
      !mayLosePoints(past.definition, past.settings.enrichAs) &&
      this.replaced.every((before) => onlyAddsFields(before, past.definition));
    this.hasNewLookups = past.reading.lookup !== undefined && former.hasNewEventsIn(windows.first, windows.end);
    this.options = options;
    this.roundWindows = Math.min(ROUND_WINDOWS_MAX, Math.ceil(ROUND_RANGES_MAX / spans.length));
    this.#windows = windows;
    this.#former = former;
  }

  /** How many of its windows start before this time. */
  windowsBefore(timeMs = this.range.toMs): number {
    return this.past.assigner.firstStartingFrom(timeMs) - this.#windows.first;
  }

  /** Whether a replay since it was opened has put an event where the round's part of the range's edges would cut it. */
  async hasLostEdge({ command }: RecomputeRound): Promise<boolean> {
    const { first, end, firstWhole } = this.#windows;
    const edges = new RangeEdges(this.past, this.#former, firstWhole, this.options);
    if (command.fromMs === this.range.fromMs && (await edges.obstacleAt(first)) !== undefined) return true;
    return command.toMs === this.range.toMs && (await edges.obstacleAt(end)) !== undefined;
  }

  async *rounds(fromMs = this.range.fromMs): AsyncGenerator<RecomputeRound, void> {
    const { past } = this;
    const { assigner } = past;
    const { end: last, firstWhole, evidence } = this.#windows;
    const isWhole = fromMs === this.range.fromMs;
    if (isWhole && this.#onlyRound !== undefined) {
      yield this.#onlyRound;
      return;
    }
    const tracer = new Tracer(past, this.options.latenessMs, this.unplaced ? undefined : this.#windows);
    for (let first = assigner.firstStartingFrom(fromMs), end; first < last; first = end) {
      const most = first + this.roundWindows;
      end = most >= last ? last : (this.#former.edgeNear(most, first + 1) ?? this.#former.edgeNear(most, last) ?? most);
      const traced = withMargins(past, { first, end }, evidence);
      const next = withMargins(past, { first: end, end }, evidence).first;
      const all = await tracer.trace({ ...traced, first: Math.max(firstWhole, traced.first) }, next);
      const command = this.#commandFor(assigner.start(first), assigner.start(end));
      const isOwn = ([startMs]: WindowLineage): boolean => startMs >= command.fromMs && startMs < command.toMs;
      const lineage = all.filter((it) => isOwn(it) || it[1].length > 0 || it === all[0] || it === all.at(-1));
      const recomputedLineage = new Map([[command.run, lineage]]);
      let checkpoint: QueryCheckpoint = { ...this.#after(command), lineage: all.filter(isOwn), recomputedLineage };
      if (this.options.skipsFailedLookups === true && past.reading.lookup !== undefined) {
        const failed = await failedLookupsIn(past, checkpoint, command.run, lineage);
        checkpoint = { ...checkpoint, failedLookups: new Map([[command.run, failed]]) };
      }
      const round = { command, lineage, checkpoint };
      if (command.fromMs === this.range.fromMs && end === last) this.#onlyRound = round;
      yield round;
    }
    this.unplaced ??= await tracer.unplaced();
  }

  /** The open dead letters that count now, in any of the range's windows. A duplicate's has no event. */
  async *letters(): AsyncGenerator<CountingLetter, void> {
    const { past, range } = this;
    const { journal, signal, names, reading } = past;
    const reader = await (this.#letters ??= DeadLetterReader.open(journal, signal, { names, clock: reading.clock }));
    const { eras } = this.#after(this.#commandFor(range.fromMs, range.toMs));
    async function* own(): AsyncGenerator<EventLetter, void> {
      for await (const it of countingLetters(past, reader, eras, range))
        yield letterFor(it.letter, past.checkpoint.aliases) as EventLetter;
    }
    const copies = await (this.#copies ??= replayedCopies(past.checkpoint, past, own(), signal));
    for await (const it of countingLetters(past, reader, eras, range)) {
      yield copies.has(it.letter.id) ? { ...it, letter: { ...it.letter, value: null } } : it;
    }
  }

  #commandFor(fromMs: number, toMs: number): RecomputeCommand {
    const { checkpoint, definition, beganMs, assigner } = this.past;
    const hasNewEvents = this.#former.hasNewEventsIn(
      assigner.firstStartingFrom(fromMs),
      assigner.firstStartingFrom(toMs),
    );
    const { inboxOffset } = checkpoint.control;
    const { clock } = this.past.reading;
    const run = `${Math.floor(clock.now())}-${clock.random().toString(36).slice(2)}`;
    // An event of several windows may have a later definition's dead letter, and so leave those that had it.
    const isApart =
      definition.windowSlideMs === definition.windowSizeMs && !definition.unnest && !hasStages(definition);
    return {
      kind: "recompute",
      query: addressOf(checkpoint),
      run,
      definition,
      fromMs,
      toMs,
      replaced: this.replaced,
      ...(this.onlyAdds && isApart && { onlyAdds: true }),
      ...(hasNewEvents && { hasNewEvents }),
      ...(fromMs < beganMs && inboxOffset > 0 && { adopts: { beforeMs: beganMs, inboxOffset } }),
    };
  }

  #after(command: RecomputeCommand): QueryCheckpoint {
    const { checkpoint } = this.past;
    const before = { versions: checkpoint.eras, dependencies: dependenciesIn(checkpoint) };
    const { versions, dependencies } = underRecompute(before, command, fromStoredTime(checkpoint.core.wholeFromMs));
    return { ...checkpoint, eras: versions, control: { ...checkpoint.control, dependencies } };
  }
}
