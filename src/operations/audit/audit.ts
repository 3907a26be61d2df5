/** Computes closed windows again from Kafka, and compares them with what InfluxDB holds. */
import { HaltError } from "../../base/errors.js";
import { InfluxReader } from "../../connectors/influx/reader.js";
import { influxTargetOf } from "../../connectors/wiring/clients.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import { windowOfPoint } from "../../engine/results/reach.js";
import type { WindowLineage } from "../../engine/state/state.js";
import { windowsAt } from "../../engine/windows/assigner.js";
import { stampOf } from "../../formats/line-protocol/encode.js";
import { hasNoWindow } from "../../query/plan/definition.js";
import { compileQuery, type Point } from "../../query/query.js";
import { type Dependency, nameIn, type QueryCheckpoint } from "../../runtime/checkpoint/checkpoint.js";
import { commandsBefore } from "../../runtime/commands/command-reader.js";
import { concerns, describeLoss } from "../../runtime/repair/dependencies.js";
import { hasOwnTimes } from "../../query/plan/stages.js";
import { recomputeAsOf } from "../../runtime/repair/recompute.js";
import { openPipeline } from "../../runtime/source/pipeline.js";
import { listPartitionsOnce } from "../../runtime/source/scan.js";
import { repairTemplateOf } from "../control/ask.js";
import { type AuditFinding, Comparison, type Holdings } from "./comparison.js";
import type { JobView } from "./job-view.js";
import { type AuditPlan, countWindows, planAudit, type Stretch, type TimeRange, type Unjudged } from "./plan.js";
import { replayedPoints } from "./replayed-points.js";
import { replayedTimes } from "./replayed-times.js";
import { RowComparison } from "./row-comparison.js";
import { edgesOf, reachOf } from "./stages.js";

/** Windows are compared once they have this many points between them, so one query serves many small ones. */
const POINTS_PER_QUERY = 50_000;

const CUT =
  "A session or an outer window that began then reaches into a time that has other windows, so only those that ended " +
  "before are checked. `weir recompute` over both times mends that.";

export interface AuditSummary extends Record<AuditFinding["kind"], number> {
  /** The windows that were judged, with events or without, and the points that they should have. */
  windows: number;
  points: number;
  readonly unjudged: Unjudged[];
}

/** Judges one query's windows. */
export class Audit {
  readonly checkpoint: QueryCheckpoint;
  /** The query's, where the job has several. */
  readonly name: string | undefined;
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
  readonly #view: JobView;

  constructor(view: JobView, checkpoint: QueryCheckpoint) {
    this.checkpoint = checkpoint;
    this.name = view.names.areSeveral ? nameIn(checkpoint) : undefined;
    this.#view = view;
  }

  async *findings(range: TimeRange): AsyncGenerator<AuditFinding, void> {
    const { settings } = this.#view.job;
    const template = repairTemplateOf(settings, this.#view) ?? "{measurement}";
    const { stretches, unjudged } = await this.#plan(range);
    for (const part of unjudged) this.summary.unjudged.push(part);
    const lost = stretches.length > 0 ? await this.#view.lost(this.checkpoint) : [];
    for (const stretch of stretches.map((it) => this.#verifiable(it, lost))) {
      if (stretch.first === stretch.end) continue;
      const { definition } = stretch;
      const refused = await this.#refused(stretch);
      const influx = new InfluxReader(influxTargetOf(settings, definition.destination));
      try {
        const holdings = { influx, refused, repairTemplate: template };
        for await (const finding of this.#judge(stretch, holdings)) {
          this.summary[finding.kind]++;
          yield this.name === undefined ? finding : { query: this.name, ...finding };
        }
      } finally {
        influx.close();
      }
    }
  }

  /** The points of closed windows that have these times, as far as they can be computed again. */
  async *pointsAt(stampsMs: ReadonlySet<number>): AsyncGenerator<Point, void> {
    for (const stretch of (await this.#plan({ fromMs: -Infinity, toMs: Infinity })).stretches) {
      const { definition, assigner } = stretch;
      const query = compileQuery(definition);
      const wanted = new Set(Array.from(stampsMs, (stampMs) => windowOfPoint(assigner, stampMs)));
      const windows = await this.#recompute(stretch, wanted);
      try {
        for (let window; (window = await nextOf(windows)) !== undefined && !(window instanceof HaltError);) {
          yield* query.points(window);
        }
      } finally {
        await windows.return();
      }
    }
  }

  async #plan(range: TimeRange): Promise<AuditPlan> {
    const { job, signal } = this.#view;
    return planAudit(this.checkpoint, await listPartitionsOnce((wake) => job.reading.source(wake), signal), range);
  }

  /** Without `only` it computes all that are settled. */
  async #recompute(stretch: Stretch, only?: ReadonlySet<number>): Promise<AsyncGenerator<ClosedWindow, void>> {
    const { job, journal, signal } = this.#view;
    const { definition, assigner, first, end, unsettled } = stretch;
    const reach = reachOf(definition);
    let lineage = await this.#lineage(stretch, (window) => only?.has(window) ?? !unsettled.has(window));
    if (reach !== undefined) {
      const withEvents = lineage.map(([startMs]) => assigner.firstStartingFrom(startMs));
      const windows = only ? [...only].filter((it) => it >= first && it < end) : edgesOf(reach, first, end, withEvents);
      lineage = windows.sort((a, b) => a - b).map((window) => [assigner.start(window), []]);
    }
    const givesBetween = reach !== undefined && only === undefined;
    return recomputeAsOf(this.checkpoint, { ...job, journal, givesBetween }, definition, lineage, signal);
  }

  /** The stretch without its first windows, where those have lost their dead letters or replays. */
  #verifiable(stretch: Stretch, lost: readonly Dependency[]): Stretch {
    const { definition, assigner, first, end, unsettled } = stretch;
    const reach = reachOf(definition);
    const [loss] = lost
      .filter((it) =>
        concerns(it, definition, assigner.start(reach?.firstNeededBy(first) ?? first), assigner.start(end - 1)),
      )
      .sort((a, b) => b.untilMs - a.untilMs);
    if (loss === undefined) return stretch;
    const firstKept = assigner.firstStartingFrom(loss.untilMs);
    const next = Math.min(end, reach?.firstWithin(firstKept) ?? firstKept);
    const range = { fromMs: assigner.start(first), toMs: assigner.start(next) };
    this.summary.unjudged.push({ kind: "unverifiable", why: describeLoss(loss), ...range });
    return { ...stretch, first: next, unsettled: new Map([...unsettled].filter(([window]) => window >= next)) };
  }

  async *#judge(stretch: Stretch, holdings: Holdings): AsyncGenerator<AuditFinding, void> {
    const { assigner, first, end } = stretch;
    const pointsBefore = this.summary.points;
    const comparison = await this.#comparison(stretch, holdings);
    const windows = await this.#recompute(stretch);
    let [reached, isCut] = [first, false];
    try {
      for (let window; (window = await nextOf(windows)) !== undefined;) {
        if (window instanceof HaltError) {
          const rest = { fromMs: assigner.start(reached), toMs: assigner.start(end) };
          this.summary.unjudged.push({ kind: "unverifiable", why: window.message, mayPass: true, ...rest });
          return yield* this.#compare(comparison, assigner.stamp(reached));
        }
        if (window.restBy === "unknown" && !isCut) {
          isCut = true;
          this.summary.unjudged.push({
            kind: "unverifiable",
            why: CUT,
            fromMs: window.startMs,
            toMs: assigner.start(end),
          });
        }
        reached = assigner.firstStartingFrom(window.startMs) + 1;
        await comparison.add(window);
        if (comparison.size < POINTS_PER_QUERY || reached === end) continue;
        yield* this.#compare(comparison, assigner.stamp(reached));
      }
      reached = end;
      yield* this.#compare(comparison, stretch.endStampMs);
    } finally {
      this.summary.windows += windowsJudged(stretch, reached) ?? this.summary.points - pointsBefore;
      await windows.return();
    }
  }

  async #comparison(stretch: Stretch, holdings: Holdings): Promise<Comparison | RowComparison> {
    if (!hasNoWindow(stretch.definition)) return new Comparison(stretch, holdings);
    const { job, journal, signal } = this.#view;
    const commands = commandsBefore(this.checkpoint.control.inboxOffset, journal, job.reading.clock, signal);
    return new RowComparison(stretch, holdings, await replayedPoints(commands));
  }

  #compare(comparison: Comparison | RowComparison, toMs: number): AsyncGenerator<AuditFinding, void> {
    this.summary.points += comparison.size;
    return comparison.compare(toMs, this.#view.signal);
  }

  /** The wanted windows that had events: on time, or by a replay alone. */
  async #lineage(
    { definition, assigner, first, end }: Stretch,
    isWanted: (window: number) => boolean,
  ): Promise<WindowLineage[]> {
    const { job, journal, signal } = this.#view;
    const { reading, settings } = job;
    const ranges = new Map(this.checkpoint.lineage);
    const isJudged = (window: number): boolean => window >= first && window < end && isWanted(window);
    const windows = new Set(
      [...ranges.keys()]
        .map((startMs) => assigner.firstStartingFrom(startMs))
        .filter((window) => ranges.has(assigner.start(window))),
    );
    const pipeline = await openPipeline(reading, settings, [definition], () => undefined);
    try {
      const { inboxOffset } = this.checkpoint.control;
      for await (const command of commandsBefore(inboxOffset, journal, reading.clock, signal)) {
        for (const timeMs of await replayedTimes(command, this.checkpoint.aliases, pipeline, signal))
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
    const letterReader = await this.#view.letters();
    for await (const { letter } of letterReader.open({ reasons: ["sink"], query: nameIn(this.checkpoint) })) {
      const stampMs = stampOf(String(letter.value));
      if (stampMs >= assigner.stamp(first) && stampMs < endStampMs) ids.add(letter.id);
    }
    return ids;
  }
}

/** Of the stretch's windows before `reached`. Each session is a window, so those are counted by their points. */
function windowsJudged({ definition, assigner, first, unsettled }: Stretch, reached: number): number | undefined {
  if (hasOwnTimes(definition))
    return countWindows(definition, { fromMs: assigner.start(first), toMs: assigner.start(reached) });
  return reached - first - [...unsettled.keys()].filter((window) => window < reached).length;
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
