import { Notifier } from "../../base/clock.js";
import { HaltError } from "../../base/errors.js";
import { formatTime } from "../../base/format.js";
import { pushTo } from "../../base/lists.js";
import { type PartitionId, partitionName } from "../../base/record.js";
import type { Settings } from "../../config/settings.js";
import { type ClosedWindow, closedWindow } from "../../engine/closed-window.js";
import { Engine } from "../../engine/engine.js";
import { type DeadLetter, recordOf } from "../../engine/ledger/dead-letter.js";
import { NO_RULES, RewoundEngine } from "../../engine/rewound-engine.js";
import type { DropLogState } from "../../engine/state/deduplication.js";
import { toStoredTime, type WindowLineage } from "../../engine/state/state.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import type { Share } from "../../query/aggregates/table.js";
import type { Definition } from "../../query/plan/definition.js";
import { hasOwnTimes, hasStages } from "../../query/plan/stages.js";
import { compileQuery, type Query } from "../../query/query.js";
import { ResultList } from "../../query/points/result-list.js";
import type { QueryCheckpoint, ControlState, DefinitionVersion } from "../checkpoint/checkpoint.js";
import {
  cutoversIn,
  isSameDefinition,
  layOut,
  versionAt,
  type VersionWindows,
} from "../checkpoint/definition-versions.js";
import type { EventLetter } from "../commands/replays.js";
import { mention } from "../dead-letters/mention.js";
import type { Journal, Reading } from "../ports/world.js";
import { Driver } from "../source/driver.js";
import { openPipeline, type Pipeline } from "../source/pipeline.js";
import { stageShardOf, WHOLE_JOB } from "../source/routing.js";
import { listPartitionsOnce } from "../source/scan.js";
import { ownWords } from "../status/own-words.js";
import { concerns, dependenciesIn, describeLoss, lostAmong } from "./dependencies.js";
import { findDuplicates } from "./duplicates.js";
import { earlierPoints, laterPoints } from "./later-points.js";
import { prepareEngine, preparing } from "./prepare-engine.js";
import type { StageSource } from "./stage-run.js";
import { type ClosedWindows, recomputableFromMs, type StageSpan, stageSpans } from "./stage-spans.js";
import { StagedWindows } from "./staged-windows.js";

export interface Recomputation {
  readonly reading: Reading;
  readonly journal: Journal;
  readonly settings: Settings;
  /** The one that held for all these windows. */
  readonly definition: Definition;
  /** The names under which the query's dead letters and replays go. */
  readonly aliases: readonly string[];
  /** All that the query has had. */
  readonly versions: readonly DefinitionVersion[];
  /** The windows to compute, oldest first. One that had no events has no offset ranges. */
  readonly lineage: readonly WindowLineage[];
  /** Where those are computed in parts: the lineage of the parts before. */
  readonly earlier?: readonly WindowLineage[];
  /** Stages need the windows around those too. */
  readonly closed: ClosedWindows;
  /** Gives the windows between those of `lineage` too, where they have points. It names all that have a lineage. */
  readonly givesBetween?: boolean;
  /** The replays before its `inboxOffset` count, and the dead letters since its last reset. */
  readonly control: ControlState;
  /** Replays that have not been recorded, and count as if they had. */
  readonly proposed?: () => AsyncIterable<EventLetter>;
  /** Dead letters that may not have reached their topic yet. */
  readonly unpublished: readonly DeadLetter[];
  /** Which duplicates the query has dropped, in all shards. It is called only if it has had `DEDUPLICATE_BY`. */
  readonly dropLog: (signal: AbortSignal) => Promise<DropLogState | undefined>;
  /** Gives the series of this shard alone. */
  readonly share?: Share;
  /** Gives the engine its query, for one who wants to see what that is asked. */
  readonly watch?: (pipeline: Pipeline) => Query;
  /** Hears of each event that the definition cannot use, and that has no open dead letter. A replay may be of any window. */
  readonly onUnusable?: (letter: DeadLetter, isReplay: boolean) => void;
  /** Set to find out which look-ups fail. The windows may then come out too low. */
  readonly triesLookups?: true;
}

/** What is the same for all of a query's windows. */
export type QueryRecomputation = Omit<Recomputation, "definition" | "lineage">;

/** The lineage of the windows that start at these times, oldest first, for each definition that made some of them. */
export function lineageByDefinition(
  starts: Iterable<number>,
  versions: readonly DefinitionVersion[],
  lineage: readonly WindowLineage[],
): Map<Definition, WindowLineage[]> {
  const ranges = new Map(lineage);
  const layout = layOut(versions);
  const groups = new Map<Definition, WindowLineage[]>();
  for (const startMs of [...starts].sort((a, b) => a - b)) {
    const { definition } = layout.find(({ nextMs }) => startMs < nextMs) as VersionWindows;
    pushTo(groups, definition, [startMs, ranges.get(startMs) ?? []]);
  }
  return groups;
}

export function describeNoLineage(startMs: number): string {
  return (
    `The window of ${formatTime(startMs)} cannot be computed again: its records have expired, ` +
    "or it is older than the job's record of where its windows came from."
  );
}

export function describeCompacted(topic: string): string {
  return `Closed windows cannot be computed again: ${topic} is compacted, so their records may be gone.`;
}

/** The first of these partitions' topics that is compacted. */
export async function firstCompacted(
  partitions: readonly PartitionId[],
  journal: Journal,
  signal: AbortSignal,
): Promise<string | undefined> {
  for (const topic of new Set(partitions.map((partition) => partition.topic))) {
    if (await journal.isCompacted(topic, signal)) return topic;
  }
  return undefined;
}

/** Computes closed windows again from Kafka, without the events that became dead letters and with those replayed. */
export async function* recompute(job: Recomputation, signal: AbortSignal): AsyncGenerator<ClosedWindow, void> {
  const { definition, versions, lineage, givesBetween = false } = job;
  const needsSpans = hasStages(definition) || versions.some((it) => hasOwnTimes(it.definition));
  if (!needsSpans) return yield* recomputeEvents(job, signal);
  const spans = await spansFor(job, signal);
  const sourceOf = (by: Definition): StageSource | undefined =>
    isStagedHere(by, job.share) ? stageSourceOf({ ...job, definition: by, watch: undefined }, signal) : undefined;
  // Some callers try another definition than the one that made the windows.
  const isOwn = (startMs: number): boolean => isSameDefinition(versionAt(versions, startMs)?.definition, definition);
  const starts = lineage.map(([startMs]) => startMs).filter(isOwn);
  const asked = { definition, starts, givesBetween, sourceOf };
  const later = await earlierPoints(spans, asked);
  for (const [startMs, windows] of await laterPoints(spans, asked))
    for (const it of windows) pushTo(later, startMs, it);
  const all = new Map([...Array.from(later.keys(), (startMs): WindowLineage => [startMs, []]), ...lineage]);
  for await (const window of ownWindows({ ...job, lineage: [...all].sort((a, b) => a[0] - b[0]) }, spans, signal)) {
    const others = later.get(window.startMs);
    yield others
      ? { ...window, later: others, restBy: window.restBy ?? others.find((it) => it.restBy)?.restBy }
      : window;
  }
}

/** Whether this shard is the one that has the definition's stages. */
export function isStagedHere(definition: Definition, { index, count }: Share = WHOLE_JOB): boolean {
  return hasStages(definition) && stageShardOf(definition, count) === index;
}

/** With the points that the job's definition gave. */
async function* ownWindows(
  job: Recomputation,
  spans: readonly StageSpan[],
  signal: AbortSignal,
): AsyncGenerator<ClosedWindow, void> {
  const { definition } = job;
  if (!hasStages(definition)) return yield* recomputeEvents(job, signal);
  const [query, assigner] = [compileQuery(definition), assignerOf(definition)];
  const starts = job.lineage.map(([startMs]) => startMs);
  if (isStagedHere(definition, job.share)) {
    return yield* new StagedWindows(stageSourceOf(job, signal), query, starts, job.givesBetween === true).windows(
      spans,
    );
  }
  for (const startMs of starts)
    yield closedWindow(query, assigner, assigner.firstStartingFrom(startMs), new ResultList([]));
}

/** The query's spans, as far back as its records reach. */
export async function spansFor(job: Recomputation, signal: AbortSignal): Promise<StageSpan[]> {
  return stageSpans(job.versions, await withoutExpired(job, signal));
}

/** A checkpoint may be old. A running job keeps its own lineage up to date, and gives no partitions. */
async function withoutExpired({ closed, reading }: Recomputation, signal: AbortSignal): Promise<ClosedWindows> {
  const { core, lineage } = closed;
  if (core.partitions === undefined) return closed;
  const spans = await listPartitionsOnce((wake) => reading.source(wake), signal);
  const tracedFromMs = recomputableFromMs({ core: { ...core, partitions: core.partitions }, lineage }, spans);
  return { ...closed, core: { ...core, tracedFromMs: toStoredTime(tracedFromMs) } };
}

/** Stages get all series, whichever shards have read them. */
export function stageSourceOf(job: Omit<Recomputation, "lineage">, signal: AbortSignal): StageSource {
  const { reading, settings, share = WHOLE_JOB } = job;
  const whole = { ...job, settings: { ...settings, maxGroups: share.count * settings.maxGroups }, share: undefined };
  return {
    ...{ clock: reading.clock, maxGroups: settings.maxGroups, signal },
    read: (windows, heldBytes) => recomputeEvents({ ...whole, ...windows, givesBetween: true }, signal, heldBytes),
  };
}

/** The windows as their events make them, before any stage. `heldBytes` is what the caller keeps of them. */
export async function* recomputeEvents(
  job: Recomputation,
  signal: AbortSignal,
  heldBytes?: () => number,
): AsyncGenerator<ClosedWindow, void> {
  const { reading, journal, settings, control, lineage, definition, unpublished } = job;
  const { dependencies = [] } = control;
  const { clock } = reading;
  if (job.definition.functions !== settings.functions) {
    throw new HaltError(
      `These windows were made with other functions of createJob (${job.definition.functions ?? "none"}) ` +
        "than this process has, so it cannot compute them again. The job's own program can: give it auditCron.",
    );
  }
  // A definition may have come back, and then its windows lie on both sides of a change.
  const cutovers = cutoversIn(job.versions, lineage[0]?.[0]);
  const { ended, recomputed } = versionAt(job.versions, lineage[0]?.[0] ?? Infinity) ?? {};
  const later = lineage.findIndex(
    ([startMs]) =>
      cutoversIn(job.versions, startMs).length !== cutovers.length ||
      versionAt(job.versions, startMs)?.recomputed?.run !== recomputed?.run ||
      versionAt(job.versions, startMs)?.ended?.atMs !== ended?.atMs,
  );
  if (later > 0) {
    yield* recomputeEvents({ ...job, lineage: lineage.slice(0, later) }, signal, heldBytes);
    const earlier = [...(job.earlier ?? []), ...lineage.slice(0, later)];
    return yield* recomputeEvents({ ...job, earlier, lineage: lineage.slice(later) }, signal, heldBytes);
  }
  const notifier = new Notifier(clock);
  const plain = await openPipeline(reading, settings, [job.definition], notifier.notify);
  const source = reading.source(notifier.notify);
  try {
    const query = job.watch?.(plain) ?? plain.queries[0];
    const rewound = new RewoundEngine({ ...plain, query, share: job.share }, job, clock.now());
    const topic = await firstCompacted(rewound.watermarks.all, journal, signal);
    if (topic !== undefined) throw new HaltError(describeCompacted(topic));
    const spans = cutovers.length > 0 ? await source.listPartitions(signal) : [];
    const identities = new Map(spans.map((span) => [partitionName(span), span.identity]));
    const partitions = rewound.watermarks.all.map((it) => ({ ...it.state(), identity: identities.get(it.name) }));
    const adopts = (lineage[0]?.[0] ?? Infinity) < (recomputed?.adopts?.beforeMs ?? -Infinity) && recomputed?.adopts;
    const asked = { untilOffset: control.inboxOffset, proposed: job.proposed, ...(adopts && { adopts }) };
    const history = { aliases: job.aliases, partitions, cutovers, control, unpublished, ended, replays: asked };
    const own = { ...job, pipeline: plain };
    const duplicates = await findDuplicates(own, signal);
    const { earlier, replays } = await prepareEngine(own, rewound, { ...history, duplicates }, signal);
    const [engine, pipeline] = [new Engine(plain, NO_RULES, [rewound]), preparing(plain, earlier)];
    for await (const letter of replays) {
      const { origin, attempts, countedFromMs } = letter;
      rewound.input.replay(recordOf(letter, origin), origin.index, { attempts, countedFromMs }, () => undefined);
    }
    // Looked at last, so that nothing can have expired between the look and the reading.
    const needed = dependencies.filter((it) => lineage.some(([startMs]) => concerns(it, definition, startMs)));
    const [loss] = await lostAmong(needed, { journal, clock, unpublished }, signal);
    if (loss !== undefined) throw new HaltError(describeLoss(loss));
    const skipped = recomputed && job.closed.failedLookups?.get(recomputed.run);
    const isSkipped = ({ id, reason }: DeadLetter): boolean =>
      reason === "enrich" && (job.triesLookups ?? skipped?.has(id) === true);
    let wasDown = false;
    const afterIntake = (): void => {
      const letters = engine.ledger.takeLetters();
      refuseNewFailures(
        letters.filter((it) => !isSkipped(it)),
        recomputed !== undefined,
      );
      for (const it of letters) {
        if (it.reason !== "late") job.onUnusable?.(it, it.attempts > 1 && it.reason !== "enrich");
      }
      const outage = pipeline.lookups?.enricher.problem;
      if (outage !== undefined && !wasDown) {
        const why = ownWords({ about: "lookup", ...outage });
        reading.report({ kind: "notice", message: `Closed windows wait to be computed again: ${why}.` });
      }
      wasDown = outage !== undefined;
    };
    // A restart would only meet the same failure again, so here it ends the recomputation.
    const ending = { ...settings, enrichOnFailure: "dlq" } as const;
    const driver = new Driver({
      engine,
      source,
      pipeline,
      settings: ending,
      clock,
      holder: "recomputed",
      elsewhere: heldBytes,
    });
    yield* driver.run(afterIntake, signal, notifier);
  } finally {
    plain.close();
    await source.close();
  }
}

type OutsideJob = Pick<Recomputation, "reading" | "journal" | "settings" | "proposed" | "watch" | "givesBetween">;

/** For those who look at a job from outside: all series of these windows, as of one query's checkpoint. */
export function recomputationAsOf(
  checkpoint: QueryCheckpoint,
  job: OutsideJob,
  definition: Definition,
  lineage: readonly WindowLineage[],
): Recomputation {
  const control = { ...checkpoint.control, dependencies: dependenciesIn(checkpoint) };
  // The limit is each reader's.
  const settings = { ...job.settings, maxGroups: (control.shards ?? 1) * job.settings.maxGroups };
  const { aliases, eras: versions, deadLetters: unpublished } = checkpoint;
  const dropLog = (): Promise<DropLogState | undefined> => Promise.resolve(checkpoint.deduplication);
  return {
    ...job,
    settings,
    definition,
    aliases,
    versions,
    lineage,
    closed: checkpoint,
    control,
    unpublished,
    dropLog,
  };
}

export function recomputeAsOf(
  checkpoint: QueryCheckpoint,
  job: OutsideJob,
  definition: Definition,
  lineage: readonly WindowLineage[],
  signal: AbortSignal,
): AsyncGenerator<ClosedWindow, void> {
  return recompute(recomputationAsOf(checkpoint, job, definition, lineage), signal);
}

/** An event that counted the first time and fails now would make the window come out too low. */
function refuseNewFailures(letters: readonly DeadLetter[], isRecomputed: boolean): void {
  const failed = letters.find(({ reason }) => reason === "enrich" || reason === "limit");
  if (failed === undefined) return;
  const way =
    isRecomputed && failed.reason === "enrich"
      ? " Mend the look-up, or have `weir recompute --skip-failed-lookups` leave out the events whose look-ups fail."
      : "";
  throw new HaltError(`A window cannot be computed again, because an event fails now. It is ${mention(failed)}.${way}`);
}
