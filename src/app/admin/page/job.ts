/** What a job computes, as its settings say. */
import { definitionsOf } from "../../../config/definitions.js";
import type { Settings } from "../../../config/settings.js";
import type { Windowing } from "../../../engine/windows/assigner.js";
import { describeWindows } from "../../../query/plan/windowing.js";
import { type Definition, hasNoWindow, nameOf, outerOf } from "../../../query/plan/definition.js";
import { planOf } from "../../../query/plan/plan.js";
import { formatSql } from "../../../query/sql/print.js";
import { isWildcard } from "../../../query/plan/wildcards.js";

export interface JobOutline {
  /** The topics, or the file or stream. */
  readonly sources: readonly string[];
  readonly destinations: readonly string[];
  readonly queries: readonly QueryOutline[];
  readonly batchFreqMs: number;
  /** Set where dead letters go to a file, and not to Kafka. */
  readonly dlqFile: string | undefined;
}

/** It holds names alone, and no literal, but for `sql`. */
export interface QueryOutline {
  readonly name: string;
  readonly definition: Pick<Definition, "destination"> & Windowing;
  readonly sources: readonly string[];
  /** Its bucket, database or retention policy. */
  readonly destination: string;
  readonly window: string;
  readonly fields: readonly string[];
  readonly tags: readonly string[];
  /** A literal may be a customer's id, so it needs the token. */
  readonly sql: string;
}

export function outlineOf(settings: Settings, input: string | undefined): JobOutline {
  const { kafkaTopics, influxBucket, influxDatabase, influxRetentionPolicy, batchFreqMs } = settings;
  const file = input === undefined ? undefined : [input === "-" ? "standard input" : input];
  const own = [influxBucket ?? influxDatabase, influxRetentionPolicy].filter(Boolean).join("/");
  const queries = definitionsOf(settings).map((definition): QueryOutline => {
    const { from, topics = [], destination = own } = definition;
    const written = outerOf(definition);
    return {
      name: nameOf(definition),
      definition: written,
      destination,
      ...namesIn(written),
      sources: file ?? (from === undefined ? topics : [from]),
      window: describeWindow(written),
      sql: formatSql(definition, settings.windowZone),
    };
  });
  return {
    sources: file ?? kafkaTopics.map(String),
    destinations: [...new Set(queries.map(({ destination }) => destination))],
    queries,
    batchFreqMs,
    dlqFile: file && settings.dlqFile,
  };
}

/** `*` stands for the names that come from events. */
function namesIn(definition: Definition): Pick<QueryOutline, "fields" | "tags"> {
  const { fields, passThrough, groupBy, eventTags } = planOf(definition);
  const names = (passThrough?.fields ?? fields).map(({ name, expression }) => (isWildcard(expression) ? "*" : name));
  return {
    fields: [...new Set([...(passThrough?.star ? ["*"] : []), ...names])],
    tags: [...(eventTags ? ["*"] : []), ...groupBy.map(({ name }) => name)],
  };
}

function describeWindow(definition: Definition): string {
  if (hasNoWindow(definition)) return "for each event";
  return `in ${describeWindows(definition, ", ")}`;
}
