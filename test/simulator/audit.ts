// What the product's audits do: they compute closed windows again, and trim the replay topic.
import { TaskError } from "../../src/base/errors.js";
import { isSameWindowing } from "../../src/engine/windows/assigner.js";
import { planAudit } from "../../src/operations/audit/plan.js";
import { edgesOf, reachOf } from "../../src/operations/audit/stages.js";
import { definitionIn, type QueryCheckpoint } from "../../src/runtime/checkpoint/checkpoint.js";
import { commandRecord } from "../../src/runtime/commands/commands.js";
import { firstNeededOffset } from "../../src/runtime/repair/replay-retention.js";
import { pointsOf } from "../../src/runtime/output/points.js";
import { recomputeAsOf } from "../../src/runtime/repair/recompute.js";
import { withRecomputes } from "../../src/runtime/repair/recomputed-windows.js";
import { peekHeader } from "../../src/runtime/shard/whole.js";
import { listPartitionsOnce } from "../../src/runtime/source/scan.js";
import { parseLine } from "../support/line-protocol.js";
import type { Cluster } from "./cluster.js";
import { NEVER } from "./state.js";

/** The lines of all the windows that an audit would judge. */
export async function recomputedLines(cluster: Cluster, stored: QueryCheckpoint): Promise<string[]> {
  return (await audited(cluster, stored)).lines;
}

/** `shared` are the times whose points it cannot all know, as after a recompute of another shape, or as more are to come. */
export async function audited(cluster: Cluster, stored: QueryCheckpoint) {
  const { plan, influx, settings, outside } = cluster;
  const reading = { ...cluster.inputOf(outside), report: () => undefined };
  const job = { reading, journal: reading.journal!, settings };
  const checkpoint = await withRecomputes(stored, job, NEVER);
  const extents = new Map(checkpoint.lineage);
  const { destination, measurement, windowSizeMs } = definitionIn(checkpoint);
  // A window that has replayed events alone has no trace.
  const writtenMs = [...(plan.replays > 0 ? influx.destination(destination).sent.keys() : [])]
    .map((line) => parseLine(line))
    .filter((point) => plan.rebuilds || point.measurement === measurement)
    .map(({ timeMs: time }) => (windowSizeMs === 0 ? Math.round(time / 1e6) : time));
  const spans = await listPartitionsOnce(reading.source, NEVER);
  const { stretches, unjudged } = planAudit(checkpoint, spans, { fromMs: -Infinity, toMs: Infinity });
  const lines: string[] = [];
  const shared: { fromMs: number; toMs: number }[] = [];
  for (const { definition, assigner, first, end, endStampMs } of stretches) {
    const reach = reachOf(definition);
    const written = writtenMs.map((timeMs) => assigner.start(assigner.firstStampedFrom(timeMs + 1) - 1));
    const starts = [...new Set([...extents.keys(), ...written])].sort((a, b) => a - b);
    const own = reach
      ? edgesOf(reach, first, end, [
          ...starts.map((it) => assigner.firstStartingFrom(it)),
          ...writtenMs.map((it) => assigner.firstEndingAfter(it)),
        ]).map((it) => assigner.start(it))
      : starts.filter((startMs) => startMs >= assigner.start(first) && startMs < assigner.start(end));
    const lineage = own.map((startMs) => [startMs, extents.get(startMs) ?? []] as const);
    for await (const window of recomputeAsOf(
      checkpoint,
      { ...job, givesBetween: reach !== undefined },
      definition,
      lineage,
      NEVER,
    )) {
      if (window.restBy === "unknown") shared.push({ fromMs: window.stampMs, toMs: endStampMs });
      for (const part of [window, ...(window.later ?? [])])
        lines.push(...(await pointsOf(part, {}, reading.clock)).lines.texts);
    }
  }
  // Points that were given early stay where the windows of a new shape begin after them.
  for (const [at, { definition, endStampMs }] of plan.job.latenessMs ? stretches.entries() : []) {
    const next = stretches[at + 1];
    if (isSameWindowing(definition, next?.definition ?? definitionIn(checkpoint))) continue;
    shared.push({ fromMs: endStampMs, toMs: next?.assigner.stamp(next.first) ?? Infinity });
  }
  // The time of an outer window that has closed may be that of an inner one which an open outer window needs.
  const today = reachOf(definitionIn(checkpoint));
  const open = unjudged.find(({ kind }) => kind === "open");
  if (today?.hasOwnTimes && open) {
    const fromMs = today.assigner.stamp(today.assigner.firstStartingFrom(open.fromMs));
    shared.push({ fromMs, toMs: (checkpoint.core.closedMs ?? -Infinity) + 1 });
  }
  return { lines, shared };
}

/** How a scheduled audit ends: it records its progress, and trims what the checkpoint that it saw does not need. */
export async function recordAudit(cluster: Cluster): Promise<void> {
  const { kafka, operator, outside, scheduler } = cluster;
  const header = await peekHeader(operator, NEVER).catch((error: unknown) => {
    if (!(error instanceof TaskError)) throw error;
  });
  if (!header) return;
  kafka.inbox.append(commandRecord({ kind: "audited", untilMs: scheduler.nowMs }), scheduler.nowMs);
  const reading = { ...cluster.inputOf(outside), report: () => undefined };
  const controls = header.queries.map(({ control }) => ({ ...header.control, ...control }));
  const offset = await firstNeededOffset({ reading, journal: reading.journal! }, controls, NEVER);
  // The request may be on its way for a while.
  scheduler.after(cluster.random.pick([1, 1, 4000]), () => {
    cluster.trace(() => `the replay topic is trimmed to ${offset}`);
    kafka.inbox.logs[0]!.trim(offset);
  });
}
