/** Whether the job can go on from its checkpoint, and what that would do to each query. */
import type { Settings } from "../../config/settings.js";
import type { KafkaClient } from "../../connectors/kafka/client.js";
import { storesOf } from "../../connectors/wiring/wiring.js";
import { type Definition, nameOf, readsTopic, type Some } from "../../query/plan/definition.js";
import { type CheckpointHeader, nameIn } from "../../runtime/checkpoint/checkpoint.js";
import { jobChanges, matchQueries } from "../../runtime/recovery/query-list.js";
import { changesFrom, needsRebuild, otherShards } from "../../runtime/checkpoint/definition-changes.js";
import { peekHeader, refuseLostShuffle } from "../../runtime/shard/whole.js";
import { merged, type QueryFindings } from "./by-query.js";
import { attempt, type CheckFinding, fault, ok, warning } from "./finding.js";

/** `closedMs` is how far each query has come, by its name. */
export async function checkState(
  settings: Settings,
  definitions: Some<Definition>,
  kafka: KafkaClient,
): Promise<{ findings: CheckFinding[]; closedMs: ReadonlyMap<string, number> }> {
  let closedMs = new Map<string, number>();
  const findings = await attempt("checkpoint", async (signal) => {
    const stores = storesOf(settings, kafka);
    const header = await peekHeader(stores, signal);
    if (header === undefined || header.retired) return [ok("checkpoint", "There is none to go on from.")];
    closedMs = closedTimes(header, definitions);
    const misfit = settings.restoreFrom === undefined ? otherShards(header, settings) : undefined;
    if (misfit !== undefined) return [fault("checkpoint", `${misfit.setting} ${misfit.message}`)];
    if (header.control.shards !== undefined && settings.restoreFrom === undefined)
      await refuseLostShuffle(stores, signal);
    const changes = jobChanges(header, settings, definitions);
    if (changes.length === 0) return [ok("checkpoint", `Checkpoint ${header.sequence} is of this same job.`)];
    if (settings.onJobChange === "rebuild") return effectsOn(header, definitions);
    return changes.map(({ setting, message }) =>
      fault("checkpoint", `${setting}${setting === "QUERIES" ? ":" : ""} ${message}`),
    );
  });
  return { findings, closedMs };
}

/** A new query begins where those that share a topic with it have come to. */
function closedTimes({ queries }: CheckpointHeader, definitions: Some<Definition>): Map<string, number> {
  const matches = matchQueries(queries, definitions);
  const entries = definitions.flatMap((definition, at) => {
    const stored = matches[at];
    const leading = stored
      ? [stored]
      : queries.filter(({ core }) => core.partitions.some(({ topic }) => readsTopic(definition, topic)));
    const timesMs = leading.flatMap(({ core }) => core.closedMs ?? []);
    return timesMs.length > 0 ? [[nameOf(definition), Math.max(...timesMs)] as const] : [];
  });
  return new Map(entries);
}

function effectsOn({ queries, control }: CheckpointHeader, definitions: Some<Definition>): CheckFinding[] {
  const matches = matchQueries(queries, definitions);
  const effect = (name: string, message: string): QueryFindings => ({
    names: [name],
    findings: [warning("checkpoint", message)],
  });
  const removed = queries
    .filter((it) => !matches.includes(it))
    .map((it) => effect(nameIn(it), "It was removed, so the job will drop its open windows."));
  const others = definitions.flatMap((definition, at) => {
    const stored = matches[at];
    if (stored === undefined)
      return effect(nameOf(definition), "It is new, so the job will add it from its first whole window on.");
    const changes = changesFrom({ eras: stored.eras, control }, definition);
    if (changes.length === 0) return [];
    const reading = needsRebuild(changes) ? "its open windows again" : "these topics from its open windows on";
    return effect(
      nameOf(definition),
      `${changes.map((it) => it.setting).join(", ")} changed, so the job will read ${reading}.`,
    );
  });
  return merged([...others, ...removed], definitions.length + removed.length);
}
