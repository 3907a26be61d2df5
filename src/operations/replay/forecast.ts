/** What will come of replaying events, worked out from the job's last checkpoint before anything is recorded. */
import { Audit, type AuditedJob } from "../audit/audit.js";
import {
  type Checkpoint,
  definitionIn,
  type Dependency,
  type DefinitionVersion,
} from "../../runtime/checkpoint/checkpoint.js";
import { HaltError } from "../../base/errors.js";
import { formatTime } from "../../base/format.js";
import { concerns, describeLoss } from "../../runtime/repair/dependencies.js";
import { MAX_VERSIONS, redefined } from "../../runtime/checkpoint/definition-versions.js";
import { openPipeline, type Pipeline } from "../../runtime/source/pipeline.js";
import {
  compacted,
  versionAt,
  firstCompacted,
  recomputeAsOf,
  lineageByDefinition,
} from "../../runtime/repair/recompute.js";
import { obstacleToRepair } from "../../runtime/repair/repairs.js";
import { type Placing, Replayer } from "../../runtime/repair/replayer.js";
import type { EventLetter } from "../../runtime/commands/replays.js";
import { listPartitionsOnce } from "../../runtime/source/scan.js";
import { batchOf, partitionName } from "../../base/record.js";
import { journalOf } from "../../connectors/wiring/wiring.js";
import { Engine } from "../../engine/engine.js";
import { type DeadLetter, recordOf } from "../../engine/ledger/dead-letter.js";
import { obstaclesToRedefining } from "./redefinition.js";

export interface Prospect {
  /** Why it must not be recorded. */
  readonly refusal?: string;
  /** The dead letter that it will become again. */
  readonly failure?: DeadLetter;
  /** The starts of the closed windows that it will go into. */
  readonly repairs?: readonly number[];
}

interface Parts {
  readonly job: AuditedJob;
  readonly checkpoint: Checkpoint;
  readonly pipeline: Pipeline;
  readonly engine: Engine;
  readonly lost: readonly Dependency[];
  /** Why no window can be repaired, if none can. */
  readonly unrepairable: string | undefined;
  readonly signal: AbortSignal;
}

/** Show it every letter with `consider`, call `decide`, and then ask about each. */
export class Forecast {
  /** The starts of the closed windows that are to be made by today's definition from now on. */
  redefined: readonly number[] = [];
  readonly #parts: Parts;
  readonly #replayer: Replayer;
  readonly #context: { versions: readonly DefinitionVersion[] };
  /** For each event, the windows that cannot use it as they are. Events with the same ones share an entry. */
  readonly #needs = new Map<string, readonly number[]>();
  #obstacles = new Map<number, string>();

  static async open(job: AuditedJob, signal: AbortSignal): Promise<Forecast> {
    const { reading, settings } = job;
    const { clock } = reading;
    const audit = await Audit.open(job, signal);
    const { checkpoint } = audit;
    const journal = journalOf(settings, job.kafka);
    const lost = await audit.lost();
    const topic = await firstCompacted(checkpoint.core.partitions, journal, signal);
    const spans = await listPartitionsOnce((wake) => reading.source(wake), signal);
    const pipeline = await openPipeline(reading, settings, definitionIn(checkpoint), () => undefined);
    const engine = new Engine({ ...pipeline, lookups: undefined }, settings, checkpoint, clock.now());
    engine.lineage.forgetExpired(new Map(spans.map((span) => [partitionName(span), span.firstOffset])));
    return new Forecast({ job, checkpoint, pipeline, engine, lost, unrepairable: topic && compacted(topic), signal });
  }

  private constructor(parts: Parts) {
    const { job, engine, checkpoint } = parts;
    const context = { world: job.reading, settings: job.settings, engine, versions: checkpoint.eras, mayWait: true };
    this.#parts = parts;
    this.#context = context;
    this.#replayer = new Replayer(context);
  }

  async consider(letter: EventLetter): Promise<void> {
    if (letter.value === null || this.#context.versions.length === 1) return;
    const starts = needsOf(await this.#replayer.place(letter, this.#parts.signal));
    if (starts.length > 0 && starts.every((it) => this.#obstacle(it) === undefined))
      this.#needs.set(starts.join(), starts);
  }

  async decide(): Promise<void> {
    const { checkpoint, job, engine, signal } = this.#parts;
    const needs = [...this.#needs.values()];
    this.#obstacles = await obstaclesToRedefining(new Set(needs.flat()), checkpoint, job, signal);
    const starts = [...new Set(needs.filter((all) => !all.some((it) => this.#obstacles.has(it))).flat())];
    const versions = redefined(checkpoint.eras, starts, definitionIn(checkpoint), engine.writesFromMs);
    if (versions.length <= MAX_VERSIONS) {
      this.#context.versions = versions;
      this.redefined = starts;
    } else {
      const obstacle = `would hold for more than the ${MAX_VERSIONS} runs of windows that a job remembers`;
      for (const startMs of starts) this.#obstacles.set(startMs, obstacle);
    }
  }

  async foresee(letter: EventLetter): Promise<Prospect> {
    const { engine, pipeline, lost, signal } = this.#parts;
    const { operator, outcomes } = engine;
    const { assigner } = operator;
    await pipeline.decoder.prepare?.(batchOf([recordOf(letter, letter.origin)]), signal);
    const placing = await this.#replayer.takeIn(letter, { obstacle: (it) => this.#obstacle(it) }, signal);
    const [failure] = outcomes.letters.splice(0);
    [operator.replayed, operator.repairs] = [[], []];
    if (placing === undefined) return {};
    const blockedMs = needsOf(placing).find((it) => this.#obstacles.has(it));
    if (blockedMs !== undefined) {
      const refusal =
        `the window of ${formatTime(blockedMs)} cannot use it by the definition that it was made with, and today's ` +
        `${this.#obstacles.get(blockedMs)}; correct the event, or write the past again with \`weir reset --rewrite\``;
      return { refusal };
    }
    if (failure !== undefined) return { failure };
    const repairs = [...placing.taking, ...placing.current.filter((it) => it < assigner.start(operator.firstOpen))];
    for (const startMs of repairs) {
      const { definition } = versionAt(this.#context.versions, startMs) as DefinitionVersion;
      const loss = lost.find((it) => concerns(it, definition, startMs));
      if (loss !== undefined) return { refusal: `its window cannot be repaired. ${describeLoss(loss).slice(0, -1)}` };
    }
    return { repairs };
  }

  /** Makes the repairs that these replays call for, and writes nothing. It says why one would be given up. */
  async rehearse(proposed: readonly EventLetter[], starts: ReadonlySet<number>): Promise<string | undefined> {
    const { job, checkpoint, signal } = this.#parts;
    const scope = { ...job, journal: journalOf(job.settings, job.kafka), proposed };
    try {
      for (const [definition, lineage] of lineageByDefinition(starts, this.#context.versions, checkpoint.lineage)) {
        for await (const { table } of recomputeAsOf(checkpoint, scope, definition, lineage, signal)) table.release();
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

  #obstacle(startMs: number): string | undefined {
    return this.#parts.unrepairable ?? obstacleToRepair(this.#parts.engine, this.#context.versions, startMs);
  }
}

/** The windows that can use the event only by today's definition. */
function needsOf({ refusing, today }: Placing): readonly number[] {
  return today.use === "aggregated" ? refusing : [];
}
