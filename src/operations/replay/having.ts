/** A replayed event can make a group fail its query's HAVING. No write takes away the point that the group had. */
import { HaltError } from "../../base/errors.js";
import { formatCount, formatTime } from "../../base/format.js";
import type { ClosedWindow } from "../../engine/query-engine.js";
import { compileQuery, type Query } from "../../query/query.js";
import type { DefinitionVersion, QueryCheckpoint } from "../../runtime/checkpoint/checkpoint.js";
import type { EventLetter } from "../../runtime/commands/replays.js";
import { lineageByDefinition, recomputeAsOf } from "../../runtime/repair/recompute.js";
import { Audit } from "../audit/audit.js";
import type { AuditFinding } from "../audit/comparison.js";
import type { JobView } from "../audit/job-view.js";

const WAY_OUT = 'leave the event out, or give it up by setting its "value" to null in an export';

export const UNFORESEEABLE =
  "its query has HAVING, so a repair may leave a point standing that no longer holds, and with the functions of " +
  `createJob no command can tell; ${WAY_OUT}`;

/** A replay that is not recorded yet, and the starts of the closed windows that it would go into. */
export interface Proposal {
  readonly id: string;
  readonly repairs: readonly number[];
}

export interface Scope {
  readonly view: JobView;
  readonly checkpoint: QueryCheckpoint;
  /** As they will be after the replay. */
  readonly versions: readonly DefinitionVersion[];
  /** Reads their letters, as the query has them. */
  readonly lettersOf: (proposals: readonly Proposal[]) => AsyncIterable<EventLetter>;
}

export function hasHaving(versions: readonly DefinitionVersion[]): boolean {
  return versions.some(({ definition }) => definition.having !== undefined);
}

/** By id, why these must not be recorded. The rest can be, together, and every written point still holds. */
export async function refusedForHaving(proposals: readonly Proposal[], scope: Scope): Promise<Map<string, string>> {
  const refused = new Map<string, string>();
  let starts = new Set(proposals.flatMap(({ repairs }) => repairs));
  while (starts.size > 0) {
    const left = proposals.filter(({ id }) => !refused.has(id));
    const obstacles = await obstaclesIn(starts, left, scope);
    // An event that is left out is missing from its other windows too, so those are judged again.
    starts = new Set();
    for (const { id, repairs } of left) {
      const obstacle = repairs.map((startMs) => obstacles.get(startMs)).find((it) => it !== undefined);
      if (obstacle === undefined) continue;
      refused.set(id, obstacle);
      for (const startMs of repairs) if (!obstacles.has(startMs)) starts.add(startMs);
    }
  }
  return refused;
}

async function obstaclesIn(
  starts: Iterable<number>,
  proposals: readonly Proposal[],
  { view, checkpoint, versions, lettersOf }: Scope,
): Promise<Map<number, string>> {
  const obstacles = new Map<number, string>();
  for (const [definition, lineage] of lineageByDefinition(starts, versions, checkpoint.lineage)) {
    if (definition.having === undefined) continue;
    const query = compileQuery(definition);
    const windowsWith = (proposed?: () => AsyncIterable<EventLetter>): AsyncGenerator<ClosedWindow, void> =>
      recomputeAsOf(checkpoint, { ...view.job, journal: view.journal, proposed }, definition, lineage, view.signal);
    const [olds, news] = [windowsWith(), windowsWith(() => lettersOf(proposals))];
    let failure: string | undefined;
    for (const [startMs] of lineage) {
      const window = `the window of ${formatTime(startMs)}`;
      try {
        const gone =
          failure === undefined ? countGone(await nextSeries(olds, query), await nextSeries(news, query)) : 0;
        if (gone > 0) {
          obstacles.set(
            startMs,
            `with the events that go into ${window}, HAVING would no longer hold for ` +
              `${formatCount(gone, "written point")}, and Weir deletes none; ${WAY_OUT}`,
          );
        }
      } catch (error) {
        if (!(error instanceof HaltError)) throw error;
        failure = error.message.replace(/\.$/, "");
      }
      if (failure !== undefined)
        obstacles.set(startMs, `whether HAVING still holds in ${window} is not known. ${failure}`);
    }
    await Promise.all([olds.return(), news.return()]);
  }
  return obstacles;
}

async function nextSeries(windows: AsyncGenerator<ClosedWindow, void>, query: Query): Promise<Set<string>> {
  const window = (await windows.next()).value as ClosedWindow;
  const all = new Set<string>();
  for (const point of query.points(window)) if (point.hasFields) all.add(point.series);
  return all;
}

function countGone(before: ReadonlySet<string>, after: ReadonlySet<string>): number {
  return [...before].filter((series) => !after.has(series)).length;
}

/** After a replay: the points that no longer hold, in windows that its check could not vouch for. */
export async function* lapsedPoints(
  view: JobView,
  checkpoint: QueryCheckpoint,
  starts: ReadonlySet<number>,
): AsyncGenerator<AuditFinding, void> {
  const sorted = [...starts].sort((a, b) => a - b);
  const range = { fromMs: sorted[0] ?? 0, toMs: (sorted.at(-1) ?? -1) + 1 };
  const audit = new Audit(view, checkpoint);
  for await (const finding of audit.findings(range)) {
    if (finding.kind === "extra" && starts.has(finding.windowStartMs)) yield finding;
  }
  const blind = audit.summary.unjudged.find(({ kind }) => kind !== "open");
  if (blind !== undefined) throw new HaltError(blind.why ?? `Some of them are ${blind.kind}.`);
}
