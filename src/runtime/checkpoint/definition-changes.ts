/** How a query that the settings define differs from the stored one. */
import { ConfigError, type ConfigFault } from "../../base/errors.js";
import type { Settings } from "../../config/settings.js";
import { isSameWindowing } from "../../engine/windows/assigner.js";
import { completed, type Definition, inputMeaning } from "../../query/plan/definition.js";
import { compileQuery } from "../../query/query.js";
import { type CheckpointHeader, definitionIn, type JobControl, type QueryHeader } from "./checkpoint.js";

function meaningOf(definition: Definition): Record<string, string> {
  const { input, topics } = definition;
  return {
    ...compileQuery(definition).meaning,
    ...(input && inputMeaning(input)),
    ...(topics && { KAFKA_TOPICS: topics.join() }),
  };
}

interface StoredQuery extends Pick<QueryHeader, "eras"> {
  readonly control: Pick<JobControl, "groupId">;
}

export const HOW_TO_CHANGE =
  "Put it back, set ON_JOB_CHANGE=rebuild to change the job from its open windows on, or use another KAFKA_GROUP_ID.";

/** The settings that differ in meaning. */
export function changesFrom(stored: StoredQuery, definition: Definition): ConfigFault[] {
  const { functions } = definitionIn(stored);
  if (functions !== definition.functions) {
    const message =
      `the job's checkpoint was made with ${functions ?? "none"}, but this process has ${definition.functions ?? "none"}. ` +
      "Only the job's own program can run it and take in replays. If the change is meant, set onJobChange to rebuild.";
    return [{ setting: "createJob's functions", message }];
  }
  if (JSON.stringify(definitionIn(stored)) === JSON.stringify(definition)) return [];
  const before = meaningOf(completed(definitionIn(stored), definition));
  // A job that reads a file may have topics in its settings, and they mean nothing to it.
  const after = meaningOf(stored.control.groupId === undefined ? { ...definition, topics: undefined } : definition);
  // Tumbling windows slide by their size, so that is one change and not two.
  const bothTumble = [before, after].every((it) => it.WINDOW_SLIDE === it.WINDOW_SIZE);
  return Object.entries(after)
    .filter(([setting, meaning]) => meaning !== before[setting] && !(bothTumble && setting === "WINDOW_SLIDE"))
    .map(([setting, meaning]) => ({
      setting,
      message: `is ${meaning || "unset"}, but the job's checkpoint was made with ${before[setting] || "none"}. ${HOW_TO_CHANGE}`,
    }));
}

export function otherShards({ retired, control }: CheckpointHeader, { shards }: Settings): ConfigFault | undefined {
  const before = control.shards ?? 1;
  if (retired || before === shards) return undefined;
  const message =
    `is ${shards}, but the job's checkpoint was made with ${before}. Put it back, or run ` +
    "`weir savepoint create NAME --stop` and start the replicas with the new number and RESTORE_FROM=NAME.";
  return { setting: "SHARDS", message };
}

export function refuseOtherShards(stored: CheckpointHeader, settings: Settings): void {
  const fault = otherShards(stored, settings);
  if (fault !== undefined) throw new ConfigError([fault]);
}

/** Whether the settings give each record the same time under both. */
export function readsTimeAlike(a: Definition, b: Definition): boolean {
  const timeOf = (definition: Definition): string => {
    const { meaning, rowTimes } = compileQuery(definition);
    const input = definition.input && inputMeaning(definition.input);
    return JSON.stringify([meaning.TIME_FIELD, rowTimes && meaning.UNNEST, input]);
  };
  return JSON.stringify(a) === JSON.stringify(b) || timeOf(completed(a, b)) === timeOf(completed(b, a));
}

/** Whether each event surely falls in the same windows. A program's functions can change unseen. */
export function placesAlike(a: Definition, b: Definition): boolean {
  return readsTimeAlike(a, b) && isSameWindowing(a, b) && a.functions === undefined && b.functions === undefined;
}

/** Whether the change has the open windows read again. They need not be for other topics alone. */
export function needsRebuild(changes: readonly ConfigFault[]): boolean {
  return changes.some(({ setting }) => setting !== "KAFKA_TOPICS" && setting !== "FROM");
}
