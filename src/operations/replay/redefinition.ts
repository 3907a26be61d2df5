/** Whether closed windows may be made again by today's definition: only if that writes over every value they have. */
import { HaltError } from "../../base/errors.js";
import { journalOf } from "../../connectors/wiring/wiring.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import { isSameWindowing } from "../../engine/windows/assigner.js";
import type { Definition } from "../../query/plan/definition.js";
import { compileQuery, type Query } from "../../query/query.js";
import { definitionIn, type QueryCheckpoint } from "../../runtime/checkpoint/checkpoint.js";
import { lineageByDefinition, recomputeAsOf } from "../../runtime/repair/recompute.js";
import type { AuditedJob } from "../audit/job-view.js";

const EVENTS_FIELD = "weir_events";

/** For each of these windows that may not, the reason. */
export async function obstaclesToRedefining(
  starts: Iterable<number>,
  checkpoint: QueryCheckpoint,
  job: AuditedJob,
  signal: AbortSignal,
): Promise<Map<number, string>> {
  const today = definitionIn(checkpoint);
  const obstacles = new Map<number, string>();
  const scope = { ...job, journal: journalOf(job.settings, job.kafka) };
  for (const [own, lineage] of lineageByDefinition(starts, checkpoint.eras, checkpoint.lineage)) {
    const [before, after] = [countingEvents(own), countingEvents(today)];
    const windowsBy = ({ definition }: Query): AsyncGenerator<ClosedWindow, void> =>
      recomputeAsOf(checkpoint, scope, definition, lineage, signal);
    const [olds, news] = [windowsBy(before), windowsBy(after)];
    let general = differenceInShape(before, after);
    for (const [startMs] of lineage) {
      let obstacle = general;
      try {
        obstacle ??= differenceInPoints(pointsIn(await nextOf(olds), before), pointsIn(await nextOf(news), after));
      } catch (error) {
        if (!(error instanceof HaltError)) throw error;
        obstacle = general = `cannot be tried (${error.message})`;
      }
      if (obstacle !== undefined) obstacles.set(startMs, obstacle);
    }
    await Promise.all([olds.return(), news.return()]);
  }
  return obstacles;
}

async function nextOf(windows: AsyncGenerator<ClosedWindow, void>): Promise<ClosedWindow> {
  return (await windows.next()).value as ClosedWindow;
}

function countingEvents(definition: Definition): Query {
  return compileQuery({ ...definition, aggregates: `count() as ${EVENTS_FIELD}, ${definition.aggregates}` });
}

function differenceInShape(before: Query, after: Query): string | undefined {
  if (!isSameWindowing(before.definition, after.definition)) return "has other windows";
  const tags = ({ tagNames, eventNames }: Query): string => [eventNames.tags, ...tagNames.toSorted()].join();
  const isAlike = (setting: string): boolean => before.meaning[setting] === after.meaning[setting];
  if (!isAlike("MEASUREMENT") || !isAlike("TAGS") || tags(before) !== tags(after)) return "would make other series";
  const gone = before.fields.find((old) => !after.fields.some((it) => it.name === old.name && it.type === old.type));
  return gone && `would not write the field ${gone.name} as it is stored`;
}

/** By series: how many events it has, and which fields have a value. */
type Points = Map<string, { readonly events: number; readonly fields: readonly string[] }>;

function pointsIn(window: ClosedWindow, query: Query): Points {
  const points: Points = new Map();
  for (const { series, fields } of query.points(window)) {
    points.set(series, { events: fields[EVENTS_FIELD] as number, fields: Object.keys(fields) });
  }
  return points;
}

function differenceInPoints(before: Points, after: Points): string | undefined {
  if (before.size !== after.size || [...before.keys()].some((series) => !after.has(series))) {
    return "would make other series";
  }
  for (const [series, { events, fields }] of before) {
    const point = after.get(series);
    if (point?.events !== events) return "would not count the events that the window has";
    const gone = fields.find((name) => !point.fields.includes(name));
    if (gone !== undefined) return `would leave the old value of ${gone} standing`;
  }
  return undefined;
}
