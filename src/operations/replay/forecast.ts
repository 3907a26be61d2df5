/** What will come of replaying events to one query, worked out from the last checkpoint before anything is recorded. */
import { obstacleToRepair } from "../../runtime/repair/obstacle.js";
import type { JobView } from "../audit/job-view.js";
import {
  definitionIn,
  type Dependency,
  type DefinitionVersion,
  type QueryCheckpoint,
} from "../../runtime/checkpoint/checkpoint.js";
import { HaltError } from "../../base/errors.js";
import { formatTime } from "../../base/format.js";
import { concerns, describeLoss } from "../../runtime/repair/dependencies.js";
import { MAX_VERSIONS, redefined, versionAt } from "../../runtime/checkpoint/definition-versions.js";
import { openPipeline, type Pipeline } from "../../runtime/source/pipeline.js";
import {
  describeCompacted,
  firstCompacted,
  recomputeAsOf,
  lineageByDefinition,
} from "../../runtime/repair/recompute.js";
import { replayedCopies } from "../../runtime/repair/replayed-copies.js";
import { type Placing, Replayer } from "../../runtime/repair/replayer.js";
import type { EventLetter } from "../../runtime/commands/replays.js";
import { listPartitionsOnce } from "../../runtime/source/scan.js";
import { batchOf, partitionName } from "../../base/record.js";
import { QueryEngine } from "../../engine/query-engine.js";
import { type DeadLetter, letterFor, recordOf } from "../../engine/ledger/dead-letter.js";
import { refusedAsCut } from "./cut-points.js";
import { obstaclesToRedefining } from "./redefinition.js";
import type { Spool } from "./spool.js";
import { mayDelete, type Proposal, refusedAsUndeletable } from "./undeletable.js";

export interface Prospect {
  /** Why it must not be recorded. */
  readonly refusal?: string;
  /** The dead letter that it will become again. */
  readonly failure?: DeadLetter;
}

interface Parts {
  readonly view: JobView;
  readonly checkpoint: QueryCheckpoint;
  readonly pipeline: Pipeline;
  readonly engine: QueryEngine;
  readonly lost: readonly Dependency[];
  /** Why no window can be repaired, if none can. */
  readonly unrepairable: string | undefined;
}

/** Show it every letter with `consider`, call `decide`, ask about each with `foresee`, and then about all together. */
export class Forecast {
  readonly #parts: Parts;
  readonly #replayer: Replayer;
  readonly #context: { versions: readonly DefinitionVersion[] };
  readonly #mayDelete: boolean;
  /** For each event, the windows that cannot use it as they are. Events with the same ones share an entry. */
  readonly #needs = new Map<string, readonly number[]>();
  #obstacles = new Map<number, string>();
  #proposals: Proposal[] = [];

  static async open(view: JobView, name: string): Promise<Forecast> {
    const { job, journal, signal } = view;
    const { reading, settings } = job;
    const checkpoint = view.query(name);
    const lost = await view.lost(checkpoint);
    const topic = await firstCompacted(checkpoint.core.partitions, journal, signal);
    const spans = await listPartitionsOnce((wake) => reading.source(wake), signal);
    const pipeline = await openPipeline(reading, settings, [definitionIn(checkpoint)], () => undefined);
    const options = { ...pipeline, query: pipeline.queries[0], lookups: undefined };
    const engine = new QueryEngine(options, settings, checkpoint, reading.clock.now());
    engine.lineage.forgetExpired(new Map(spans.map((span) => [partitionName(span), span.firstOffset])));
    return new Forecast({ view, checkpoint, pipeline, engine, lost, unrepairable: topic && describeCompacted(topic) });
  }

  private constructor(parts: Parts) {
    const { view, engine, checkpoint } = parts;
    const { reading: world, settings } = view.job;
    const context = { world, settings, engine, versions: checkpoint.eras, mayWait: true };
    this.#parts = parts;
    this.#context = context;
    this.#replayer = new Replayer(context);
    this.#mayDelete = mayDelete(checkpoint.eras, settings.enrichAs);
  }

  async consider(letter: EventLetter): Promise<void> {
    if (letter.value === null || this.#context.versions.length === 1) return;
    const starts = needsOf(await this.#replayer.place(this.#own(letter), this.#parts.view.signal));
    if (starts.length > 0 && starts.every((it) => this.#obstacle(it) === undefined))
      this.#needs.set(starts.join(), starts);
  }

  /** Gives the starts of the closed windows that are to be made by today's definition from now on. */
  async decide(): Promise<readonly number[]> {
    const { checkpoint, view, engine } = this.#parts;
    const needs = [...this.#needs.values()];
    this.#obstacles = await obstaclesToRedefining(new Set(needs.flat()), checkpoint, view.job, view.signal);
    const starts = [...new Set(needs.filter((all) => !all.some((it) => this.#obstacles.has(it))).flat())];
    const versions = redefined(checkpoint.eras, starts, definitionIn(checkpoint), engine.writesFromMs);
    if (versions.length <= MAX_VERSIONS) {
      this.#context.versions = versions;
      return starts;
    }
    const obstacle = `would hold for more than the ${MAX_VERSIONS} runs of windows that a job remembers`;
    for (const startMs of starts) this.#obstacles.set(startMs, obstacle);
    return [];
  }

  /** `willRehearse` has it note the letters of closed windows, as it does anyway where a repair may delete. */
  async foresee(letter: EventLetter, willRehearse: boolean): Promise<Prospect> {
    const { engine, pipeline, lost, view } = this.#parts;
    const { operator, outcomes } = engine;
    const { assigner } = operator;
    const { signal } = view;
    await pipeline.decoder.prepare?.(batchOf([recordOf(letter, letter.origin)]), signal);
    const placing = await this.#replayer.takeIn(this.#own(letter), { obstacle: (it) => this.#obstacle(it) }, signal);
    const [failure] = outcomes.letters.splice(0);
    [operator.replayed, operator.repairs] = [[], []];
    engine.takePoints();
    if (placing === undefined) return {};
    const blockedMs = needsOf(placing).find((it) => this.#obstacles.has(it));
    if (blockedMs !== undefined) {
      const refusal =
        `the window of ${formatTime(blockedMs)} cannot use it by the definition that it was made with, and today's ` +
        `${this.#obstacles.get(blockedMs)}; correct the event, or give that time to today's definition with \`weir recompute\``;
      return { refusal };
    }
    if (failure !== undefined) return { failure };
    const openFromMs = assigner.start(operator.firstOpen);
    const repairs = [...placing.taking, ...placing.current.filter((it) => it < openFromMs)];
    for (const startMs of repairs) {
      const { definition } = versionAt(this.#context.versions, startMs) as DefinitionVersion;
      const loss = lost.find((it) => concerns(it, definition, startMs));
      if (loss !== undefined) return { refusal: `its window cannot be repaired. ${describeLoss(loss).slice(0, -1)}` };
    }
    if (repairs.length > 0 && (willRehearse || this.#mayDelete)) this.#proposals.push({ id: letter.id, repairs });
    return {};
  }

  /** By id, why those must not be recorded that are fit one by one. `foreseen` has all of those. */
  async refuseTogether(foreseen: Spool, isDryRun: boolean): Promise<ReadonlyMap<string, string>> {
    if (!this.#mayDelete) return new Map();
    const { view, checkpoint } = this.#parts;
    const lettersOf = (some: readonly Proposal[]): AsyncIterable<EventLetter> => this.#lettersOf(some, foreseen);
    const { versions } = this.#context;
    const refusals = new Map<string, string>();
    for (const refusedAmong of [refusedAsCut, refusedAsUndeletable]) {
      const refused = await refusedAmong(this.#proposals, { view, checkpoint, versions, isDryRun, lettersOf });
      for (const [id, why] of refused) refusals.set(id, why);
      this.#proposals = this.#proposals.filter(({ id }) => !refused.has(id));
    }
    return refusals;
  }

  /** The ids of those of its letters in `foreseen` that are duplicates. */
  async copiesAmong(foreseen: Spool): Promise<ReadonlySet<string>> {
    const { view, checkpoint } = this.#parts;
    async function* letters(): AsyncGenerator<EventLetter, void> {
      for await (const { letter } of foreseen.read()) {
        const own = letterFor(letter, checkpoint.aliases);
        if (own !== undefined) yield own as EventLetter;
      }
    }
    const copies = await replayedCopies(checkpoint, { ...view.job, journal: view.journal }, letters(), view.signal);
    this.#proposals = this.#proposals.filter(({ id }) => !copies.has(id));
    return copies;
  }

  /** Makes the repairs that the replays call for, and writes nothing. It says why one would be given up. */
  async rehearse(foreseen: Spool): Promise<string | undefined> {
    const { view, checkpoint } = this.#parts;
    const proposed = (): AsyncIterable<EventLetter> => this.#lettersOf(this.#proposals, foreseen);
    const scope = { ...view.job, journal: view.journal, proposed };
    const byDefinition = lineageByDefinition(this.#starts(), this.#context.versions, checkpoint.lineage);
    try {
      for (const [definition, lineage] of byDefinition) {
        for await (const { table } of recomputeAsOf(checkpoint, scope, definition, lineage, view.signal))
          table.release();
      }
      return undefined;
    } catch (error) {
      if (!(error instanceof HaltError)) throw error;
      return error.message;
    }
  }

  close(): void {
    this.#replayer.close();
    this.#parts.pipeline.close();
  }

  #own(letter: EventLetter): EventLetter {
    return letterFor(letter, this.#parts.checkpoint.aliases) as EventLetter;
  }

  async *#lettersOf(proposals: readonly Proposal[], foreseen: Spool): AsyncGenerator<EventLetter, void> {
    const ids = new Set(proposals.map(({ id }) => id));
    for await (const { letter } of foreseen.read()) {
      const own = ids.has(letter.id) ? letterFor(letter, this.#parts.checkpoint.aliases) : undefined;
      if (own !== undefined) yield own as EventLetter;
    }
  }

  #starts(): Set<number> {
    return new Set(this.#proposals.flatMap(({ repairs }) => repairs));
  }

  #obstacle(startMs: number): string | undefined {
    return this.#parts.unrepairable ?? obstacleToRepair(this.#parts.engine, this.#context.versions, startMs);
  }
}

/** The windows that can use the event only by today's definition. */
function needsOf({ refusing, today }: Placing): readonly number[] {
  return today.use === "aggregated" ? refusing : [];
}
