import { formatTime } from "../../base/format.js";
import { toStoredTime } from "../../engine/state/state.js";
import { type Definition, hasNoWindow, mapInTurn, nameOf } from "../../query/plan/definition.js";
import { alone, type Checkpoint, definitionIn, nameIn, type QueryCheckpoint } from "../checkpoint/checkpoint.js";
import { firstOpenMs } from "../checkpoint/open-windows.js";
import type { PartitionSpan } from "../ports/ports.js";
import { definitionsIn } from "../source/pipeline.js";
import { spansOf } from "../source/routing.js";
import { newQuery } from "./new-query.js";
import { jobChanges, matchQueries, refuseChanges, withQueries } from "./query-list.js";
import type { Recovery } from "./recovered-state.js";
import { changesFrom, needsRebuild } from "../checkpoint/definition-changes.js";
import { refuseUnreadTopics, withAddedTopics } from "./topics.js";
import { versionsWith, windBack } from "./wind-back.js";

/** The checkpoint itself where it has the job's queries, and otherwise changed, if the settings allow that. */
export async function underDefinitions(job: Recovery, stored: Checkpoint, signal: AbortSignal): Promise<Checkpoint> {
  const { reading, settings, source, pipeline } = job;
  if (jobChanges(stored, settings).length === 0) return stored;
  if (settings.onJobChange === "fail") refuseChanges(stored, settings);
  const spans = await source.listPartitions(signal);
  const definitions = definitionsIn(pipeline);
  const matches = matchQueries(stored.queries, definitions);
  const tell = (name: string, what: string): void =>
    reading.report({ kind: "notice", message: isSole ? `${what}.` : `Query ${name}: ${what}.` });
  const isSole = definitions.length === 1 && stored.queries.length === 1 && matches[0] !== undefined;

  const queries = await mapInTurn(definitions, async (definition, at) => {
    const [name, before] = [nameOf(definition), matches[at]];
    if (before) return underDefinition(alone(stored, before), definition, spans, (what) => tell(name, what));
    const added = await newQuery(job, stored, { definition, spans }, signal);
    tell(name, hasNoWindow(definition) ? "it is new" : `it is new, and writes ${windowsFrom(added.core.wholeFromMs)}`);
    return added;
  });
  for (const query of stored.queries.filter((it) => !matches.includes(it))) {
    tell(nameIn(query), "it is removed. Its closed windows are still written, and its open ones are dropped");
  }
  return withQueries(stored, queries);
}

function underDefinition(
  stored: QueryCheckpoint,
  definition: Definition,
  all: readonly PartitionSpan[],
  tell: (what: string) => void,
): QueryCheckpoint {
  const changes = changesFrom(stored, definition);
  if (changes.length === 0) return stored;
  const spans = spansOf(definition, all);
  const fromMs = toStoredTime(firstOpenMs(stored.core.closedMs, definitionIn(stored)));
  const rereads = needsRebuild(changes);
  if (rereads && !hasNoWindow(definition)) refuseUnreadTopics(stored, spans);
  const next = rereads ? windBack(stored, definition) : { ...stored, eras: versionsWith(stored, definition, fromMs) };

  const changed = changes.map((fault) => fault.setting);
  const effect = rereads ? "are read again" : "take the events of these topics";
  const windows = `${windowsFrom(rereads ? next.core.rereadFromMs : fromMs)} ${effect}`;
  tell(`${changed.join(", ")} changed: ${hasNoWindow(definition) ? "that holds from the next event on" : windows}`);
  return changed.includes("KAFKA_TOPICS") || changed.includes("FROM") ? withAddedTopics(next, spans) : next;
}

function windowsFrom(startMs: number | null): string {
  return startMs === null ? "all windows" : `the windows from ${formatTime(startMs)} on`;
}
