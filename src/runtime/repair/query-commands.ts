import { type DeadLetter, letterFor } from "../../engine/ledger/dead-letter.js";
import { toStoredTime } from "../../engine/state/state.js";
import { startsBetween } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { WindowOperator } from "../../engine/windows/operator.js";
import {
  definitionIn,
  type DefinitionVersion,
  type Dependency,
  type QueryCheckpoint,
  type QueryControl,
  splitControl,
} from "../checkpoint/checkpoint.js";
import { redefined, versionAt } from "../checkpoint/definition-versions.js";
import { firstOpenMs } from "../checkpoint/open-windows.js";
import type { Command, RecomputeCommand } from "../commands/commands.js";
import type { EventLetter } from "../commands/replays.js";
import { dependenciesIn, onLetter, onReplay, withDependency } from "./dependencies.js";
import { NO_WINDOWS, underRecompute, withRecomputes } from "./recomputed-windows.js";
import { type RepairContext, Repairs } from "./repairs.js";
import { Replayer } from "./replayer.js";
import { StageRepairs } from "./stage-repairs.js";

/** Finding out which recomputed windows have expired reads the replay topic, so a flood of replays does it this often. */
const EXPIRY_INTERVAL_MS = 60_000;

/** Carries out the replays and repairs of one query, and records what its closed windows depend on. */
export class QueryCommands {
  readonly context: RepairContext;
  readonly repairs: Repairs;
  readonly stages: StageRepairs;
  readonly #restored: QueryControl;
  readonly #replayer: Replayer;
  /** The start of the first window that was open when letters were last recorded. */
  #openFromMs: number;
  #expiryCheckedAtMs = -Infinity;

  constructor(parts: Omit<RepairContext, "aliases" | "versions" | "dependencies">, restored: QueryCheckpoint) {
    const { aliases, eras: versions, control } = restored;
    this.context = { ...parts, aliases, versions, dependencies: dependenciesIn(restored) };
    this.repairs = new Repairs(this.context, control);
    this.stages = new StageRepairs(this.context, this.repairs);
    this.#restored = splitControl(control).query;
    this.#replayer = new Replayer(this.context);
    const { operator } = parts.engine;
    this.#openFromMs = operator.assigner.start(operator.firstOpen);
    if (operator instanceof WindowOperator)
      operator.isRecomputed = (startMs) => versionAt(this.versions, startMs)?.recomputed !== undefined;
  }

  get state(): QueryControl {
    const { dependencies, engine } = this.context;
    return {
      ...this.#restored,
      repairs: this.repairs.queued,
      repairCounts: { ...this.repairs.counts },
      writtenTags: this.repairs.writtenTags.state,
      rememberedTags: this.repairs.rememberedTags,
      dependencies: dependencies.filter((it) => it.untilMs > engine.lineage.fromMs),
    };
  }

  /** A replay may have had closed windows made again by another definition. */
  get versions(): readonly DefinitionVersion[] {
    return this.context.versions;
  }

  /** Closed windows that wait for a repair, replayed events that wait for a look-up, and stages that are cold. */
  get pending(): number {
    const { input, chain } = this.context.engine;
    return this.repairs.due.length + input.waitingReplays + Number(chain.isCold);
  }

  /** Records which windows depend on those of the job's new letters that are this query's. */
  recordDependencies(letters: readonly DeadLetter[]): void {
    const { engine, output, aliases } = this.context;
    const { assigner, windows, firstOpen, closedMs } = engine.operator;
    const untilMs = Math.max(closedMs, assigner.end(windows.all.at(-1)?.number ?? -Infinity));
    const [seenFresh, seenReplayed] = [new Set<string>(), new Set<string>()];
    for (const letter of letters) {
      const wasReplayed = output.attemptsOf(letter.id, aliases) > 0;
      const seen = wasReplayed ? seenReplayed : seenFresh;
      // A window's lineage already leaves out the events that were late for it. That of a session's pane may not.
      const isInLineage = letter.reason === "late" && definitionIn({ eras: this.versions }).sessionGapMs === undefined;
      if ((isInLineage && !wasReplayed) || seen.has(letter.reason)) continue;
      if (letterFor(letter, aliases) === undefined) continue;
      seen.add(letter.reason);
      const fromMs = wasReplayed ? null : toStoredTime(this.#openFromMs);
      this.#dependOn(onLetter(letter, definitionIn({ eras: this.versions }), { fromMs, untilMs }));
    }
    this.#openFromMs = assigner.start(firstOpen);
  }

  repair({ windows, definition }: Extract<Command, { kind: "repair" }>): void {
    const { versions, engine } = this.context;
    const starts = windows.map(({ startMs }) => startMs);
    if (definition !== undefined) this.context.versions = redefined(versions, starts, definition, engine.writesFromMs);
    this.repairs.add(windows);
  }

  recompute(command: RecomputeCommand): void {
    const { context } = this;
    const { closedMs, writesFromMs } = context.engine;
    // A reset or a restore may have opened these windows again since the command was given.
    if (command.toMs > Math.max(firstOpenMs(toStoredTime(closedMs), command.definition), writesFromMs)) return;
    Object.assign(context, underRecompute(context, command, writesFromMs));
    const { definition, fromMs, toMs, measurement } = command;
    this.repairs.forget(fromMs, toMs);
    const starts = startsBetween(assignerOf(definition), fromMs, toMs);
    this.repairs.add(starts.map((startMs) => ({ startMs, measurement, exact: true })));
  }

  /** `isCounted` says of the query's count of such letters whether this one is among them. */
  async replay(
    letter: EventLetter,
    how: { measurement: string | undefined; unrepairable: string | undefined; isCounted: (count: number) => boolean },
    signal: AbortSignal,
  ): Promise<void> {
    await this.#forgetExpired(signal);
    const { outcomes } = this.context.engine;
    const outcome = letter.reason === "late" ? "late" : "rejected";
    const replaying = {
      measurement: how.measurement,
      obstacle: (startMs: number) => how.unrepairable ?? this.repairs.obstacle(startMs),
      before: () => void (how.isCounted(outcomes.ledger[outcome]) && outcomes.uncount(outcome)),
    };
    const placing = await this.#replayer.takeIn(letter, replaying, signal);
    const starts = [...(placing?.taking ?? []), ...(placing?.current ?? [])];
    this.#dependOn(onReplay(letter, { fromMs: Math.min(...starts), untilMs: Math.max(...starts) + 1 }));
  }

  async close(): Promise<void> {
    this.#replayer.close();
    await Promise.all([this.stages.close(), this.repairs.close()]);
  }

  async #forgetExpired(signal: AbortSignal): Promise<void> {
    const { world: reading, journal, versions: eras } = this.context;
    if (reading.clock.now() - this.#expiryCheckedAtMs < EXPIRY_INTERVAL_MS) return;
    this.#expiryCheckedAtMs = reading.clock.now();
    this.context.versions = (
      await withRecomputes({ eras, lineage: [] }, { reading, journal }, signal, NO_WINDOWS)
    ).eras;
  }

  #dependOn(dependency: Dependency): void {
    if (dependency.untilMs === -Infinity) return;
    this.context.dependencies = withDependency(this.context.dependencies, dependency);
  }
}
