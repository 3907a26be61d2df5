/** Computes closed windows again from Kafka, and compares them with what InfluxDB holds. */
import { HaltError } from "../../base/errors.js";
import type { Settings } from "../../config/settings.js";
import { InfluxReader } from "../../connectors/influx/reader.js";
import type { KafkaClient } from "../../connectors/kafka/client.js";
import { influxTargetOf } from "../../connectors/wiring/clients.js";
import { journalOf, storesOf } from "../../connectors/wiring/wiring.js";
import type { ClosedWindow } from "../../engine/query-engine.js";
import type { WindowLineage } from "../../engine/state/state.js";
import { windowsAt } from "../../engine/windows/assigner.js";
import { stampOf } from "../../formats/line-protocol/encode.js";
import { compileQuery, type Point } from "../../query/query.js";
import type { Checkpoint, Dependency } from "../../runtime/checkpoint/checkpoint.js";
import { decodeCheckpoint } from "../../runtime/checkpoint/codec.js";
import { commandsBefore, commandsEnd } from "../../runtime/commands/command-reader.js";
import type { Journal, Reading } from "../../runtime/ports/world.js";
import { concerns, dependenciesIn, describeLoss, lostAmong } from "../../runtime/repair/dependencies.js";
import { recomputeAsOf } from "../../runtime/repair/recompute.js";
import { peekWhole } from "../../runtime/shard/whole.js";
import { openPipeline } from "../../runtime/source/pipeline.js";
import { replayedTimes } from "./replayed-times.js";
import { listPartitionsOnce } from "../../runtime/source/scan.js";
import { noLiveCheckpoint } from "../control/ask.js";
import { DeadLetterReader } from "../dead-letters/reader.js";
import { type AuditFinding, Comparison, type Holdings } from "./comparison.js";
import { planAudit, type Stretch, type TimeRange, type Unjudged } from "./plan.js";

/** Windows are compared once they have this many points between them, so one query serves many small ones. */
const POINTS_PER_QUERY = 50_000;

export interface AuditedJob {
  readonly settings: Settings;
  readonly kafka: KafkaClient;
  readonly reading: Reading;
}

export interface AuditSummary extends Record<AuditFinding["kind"], number> {
  /** The windows that were judged, with events or without, and the points that they should have. */
  windows: number;
  points: number;
  readonly unjudged: Unjudged[];
}

/** Judges the windows as of one checkpoint. */
export class Audit {
  readonly checkpoint: Checkpoint;
  /** Of all the ranges so far. */
  readonly summary: AuditSummary = {
    windows: 0,
    points: 0,
    missing: 0,
    different: 0,
    extra: 0,
    refused: 0,
    unjudged: [],
  };
  readonly #job: AuditedJob;
  readonly #journal: Journal;
  readonly #signal: AbortSignal;

  static async open(job: AuditedJob, signal: AbortSignal): Promise<Audit> {
    const stored = await peekWhole(storesOf(job.settings, job.kafka), signal);
    const checkpoint = stored && (await decodeCheckpoint(stored.bytes, job.reading.clock));
    if (checkpoint === undefined || checkpoint.retired) throw noLiveCheckpoint(job.settings);
    return new Audit(job, { ...checkpoint, windows: [] }, signal);
  }

  private constructor(job: AuditedJob, checkpoint: Checkpoint, signal: AbortSignal) {
    this.checkpoint = checkpoint;
    this.#job = job;
    this.#journal = journalOf(job.settings, job.kafka);
    this.#signal = signal;
  }

  async *findings(range: TimeRange): AsyncGenerator<AuditFinding, void> {
    const { settings, reading } = this.#job;
    const spans = await listPartitionsOnce((wake) => reading.source(wake), this.#signal);
    const { stretches, unjudged } = planAudit(this.checkpoint, spans, range);
    for (const part of unjudged) this.summary.unjudged.push(part);
    const lost = stretches.length > 0 ? await this.lost() : [];
    const influx = new InfluxReader(influxTargetOf(settings));
    try {
      for (const stretch of stretches.map((it) => this.#verifiable(it, lost))) {
        if (stretch.first === stretch.end) continue;
        const holdings = {
          influx,
          repairMeasurement:
            settings.repairMeasurement === settings.measurement ? undefined : settings.repairMeasurement,
          refused: await this.#refused(stretch),
        };
        for await (const finding of this.#judge(stretch, holdings)) {
          this.summary[finding.kind]++;
          yield finding;
        }
      }
    } finally {
      influx.close();
    }
  }

  /** The dependencies of closed windows whose dead letters or replays Kafka no longer has. */
  lost(): Promise<Dependency[]> {
    const { checkpoint } = this;
    const job = { journal: this.#journal, clock: this.#job.reading.clock, unpublished: checkpoint.deadLetters };
    return lostAmong(dependenciesIn(checkpoint), job, this.#signal);
  }

  /** Whether commands have come since the checkpoint. A replay among them may have changed what was judged. */
  async isOvertaken(): Promise<boolean> {
    return (await commandsEnd(this.#journal, this.#signal)) > this.checkpoint.control.inboxOffset;
  }

  /** The points of closed windows that have these times, as far as they can be computed again. */
  async *pointsAt(stampsMs: ReadonlySet<number>): AsyncGenerator<Point, void> {
    const { reading } = this.#job;
    const spans = await listPartitionsOnce((wake) => reading.source(wake), this.#signal);
    for (const stretch of planAudit(this.checkpoint, spans, { fromMs: -Infinity, toMs: Infinity }).stretches) {
      const { definition, assigner } = stretch;
      const query = compileQuery(definition);
      const windows = await this.#recompute(stretch, (window) => stampsMs.has(assigner.stamp(window)));
      try {
        for (let window; (window = await nextOf(windows)) !== undefined && !(window instanceof HaltError);) {
          yield* query.points(window);
        }
      } finally {
        await windows.return();
      }
    }
  }

  async #recompute(
    stretch: Stretch,
    isWanted: (window: number) => boolean,
  ): Promise<AsyncGenerator<ClosedWindow, void>> {
    const job = { ...this.#job, journal: this.#journal };
    return recomputeAsOf(
      this.checkpoint,
      job,
      stretch.definition,
      await this.#lineage(stretch, isWanted),
      this.#signal,
    );
  }

  /** The stretch without its first windows, where those have lost their dead letters or replays. */
  #verifiable(stretch: Stretch, lost: readonly Dependency[]): Stretch {
    const { definition, assigner, first, end, unsettled } = stretch;
    const [loss] = lost
      .filter((it) => concerns(it, definition, assigner.start(first), assigner.start(end - 1)))
      .sort((a, b) => b.untilMs - a.untilMs);
    if (loss === undefined) return stretch;
    const next = Math.min(end, assigner.firstStartingFrom(loss.untilMs));
    const range = { fromMs: assigner.start(first), toMs: assigner.start(next) };
    this.summary.unjudged.push({ kind: "unverifiable", why: describeLoss(loss), ...range });
    return { ...stretch, first: next, unsettled: new Map([...unsettled].filter(([window]) => window >= next)) };
  }

  async *#judge(stretch: Stretch, holdings: Holdings): AsyncGenerator<AuditFinding, void> {
    const { assigner, first, end, unsettled } = stretch;
    const windows = await this.#recompute(stretch, (window) => !unsettled.has(window));
    const comparison = new Comparison(stretch, holdings);
    let reached = first;
    try {
      for (let window; (window = await nextOf(windows)) !== undefined;) {
        if (window instanceof HaltError) {
          const rest = { fromMs: assigner.start(reached), toMs: assigner.start(end) };
          this.summary.unjudged.push({ kind: "unverifiable", why: window.message, mayPass: true, ...rest });
          return yield* this.#compare(comparison, assigner.stamp(reached));
        }
        await comparison.add(window);
        reached = assigner.firstStartingFrom(window.startMs) + 1;
        if (comparison.size < POINTS_PER_QUERY || reached === end) continue;
        yield* this.#compare(comparison, assigner.stamp(reached));
      }
      reached = end;
      yield* this.#compare(comparison, stretch.endStampMs);
    } finally {
      this.summary.windows += reached - first - [...unsettled.keys()].filter((window) => window < reached).length;
      await windows.return();
    }
  }

  #compare(comparison: Comparison, toMs: number): AsyncGenerator<AuditFinding, void> {
    this.summary.points += comparison.size;
    return comparison.compare(toMs, this.#signal);
  }

  /** The wanted windows that had events: on time, or by a replay alone. */
  async #lineage(
    { definition, assigner, first, end }: Stretch,
    isWanted: (window: number) => boolean,
  ): Promise<WindowLineage[]> {
    const { reading, settings } = this.#job;
    const ranges = new Map(this.checkpoint.lineage);
    const isJudged = (window: number): boolean => window >= first && window < end && isWanted(window);
    const windows = new Set(
      [...ranges.keys()]
        .map((startMs) => assigner.firstStartingFrom(startMs))
        .filter((window) => ranges.has(assigner.start(window))),
    );
    const pipeline = await openPipeline(reading, settings, definition, () => undefined);
    try {
      const { inboxOffset } = this.checkpoint.control;
      for await (const command of commandsBefore(inboxOffset, this.#journal, reading.clock, this.#signal)) {
        for (const timeMs of await replayedTimes(command, pipeline, this.#signal))
          for (const window of windowsAt(assigner, timeMs)) windows.add(window);
      }
    } finally {
      pipeline.close();
    }
    const starts = [...windows].filter(isJudged).map((window) => assigner.start(window));
    return starts.sort((a, b) => a - b).map((startMs) => [startMs, ranges.get(startMs) ?? []]);
  }

  async #refused({ assigner, first, endStampMs }: Stretch): Promise<Set<string>> {
    const ids = new Set<string>();
    if (this.checkpoint.counts.refused === 0) return ids;
    const letterReader = await DeadLetterReader.open(this.#journal, this.#signal);
    for await (const { letter } of letterReader.open({ reasons: ["sink"] })) {
      const stampMs = stampOf(String(letter.value));
      if (stampMs >= assigner.stamp(first) && stampMs < endStampMs) ids.add(letter.id);
    }
    return ids;
  }
}

/** The next window, or why it cannot be computed. */
async function nextOf(windows: AsyncGenerator<ClosedWindow, void>): Promise<ClosedWindow | HaltError | undefined> {
  try {
    return (await windows.next()).value ?? undefined;
  } catch (error) {
    if (!(error instanceof HaltError)) throw error;
    return error;
  }
}
