/** The queries that a job's settings give, by either way to say them. */
import assert from "node:assert/strict";
import { ConfigError } from "../base/errors.js";
import { memoize } from "../base/memoize.js";
import { type Definition, hasNoWindow, inputOf, mapSome, readsTopic, type Some } from "../query/plan/definition.js";
import { windowingOf } from "../engine/windows/assigner.js";
import { withStaleAfter } from "../query/plan/stale-after.js";
import { defineWindows, onClock, type WindowForm, type WindowLength } from "../query/plan/windowing.js";
import { describeFaults } from "../query/sql/faults.js";
import { type Common, readSql } from "../query/sql/read.js";
import type { Settings } from "./settings.js";
import { isWeirTopic } from "./topic-names.js";

export function commonOf(settings: Settings): Common {
  const { timeField, tags, windowTimestamp, functions, staleAfterMs } = settings;
  const { deduplicateBy: by, deduplicateWithinMs: withinMs } = settings;
  assert(timeField !== undefined, "the settings were read without the need for a definition");
  return {
    timeField,
    tags,
    windowTimestamp,
    input: inputOf(settings),
    ...(functions && { functions }),
    ...(by !== undefined && { deduplicate: { by, withinMs } }),
    staleAfterMs,
    ...onClock(settings.windowZone),
  };
}

/** What WINDOW_SIZE and WINDOW_SLIDE say. */
export function windowFormOf(settings: Settings): WindowForm & { readonly slide: WindowLength } {
  const size = { ms: settings.windowSizeMs, unit: settings.windowSizeUnit };
  return { kind: "hop", size, slide: { ms: settings.windowSlideMs, unit: settings.windowSlideUnit } };
}

/** The query of GROUP_BY, AGGREGATES and the like. */
export function shortDefinitionOf(settings: Settings): Definition {
  const { groupBy, aggregates, where, measurement } = settings;
  const own = { groupBy, aggregates, where, measurement, ...defineWindows(windowFormOf(settings)) };
  const { staleAfterMs, ...common } = commonOf(settings);
  return withTopics(withStaleAfter({ ...common, ...own }, staleAfterMs), settings);
}

/** The job's queries, in the order in which they were written. For settings that were read with `needs.definition`. */
export function definitionsOf(settings: Settings): Some<Definition> {
  const text = settings.queries;
  if (text === undefined) return [shortDefinitionOf(settings)];
  return mapSome(definitionsInSql(text, commonOf(settings)), (definition) => withTopics(definition, settings));
}

/** Each start of a task asks several times. The last text is kept, however long. */
const definitionsInSql = memoize(16 * 1024, (text: string, common: Common): Some<Definition> => {
  const { queries, faults } = readSql(text, common);
  const [first, ...rest] = queries.map(({ definition }) => definition);
  if (first !== undefined && faults.length === 0) return [first, ...rest];
  throw new ConfigError(describeFaults(text, faults).map((message) => ({ setting: "QUERIES", message })));
});

/** Both ways give the members in one order, since stored definitions are compared as JSON. */
function withTopics(definition: Definition, { kafkaTopics }: Settings): Definition {
  const { timeField, groupBy, aggregates, where, measurement, tags, input, ...rest } = definition;
  const { windowSizeMs, windowSlideMs, windowTimestamp, ...optional } = rest;
  const topics = topicsRead(definition.from, kafkaTopics).map(String).sort();
  const windows = { windowSizeMs, windowSlideMs, windowTimestamp };
  const reads = { input, topics: topics.length > 0 ? topics : undefined };
  return { timeField, groupBy, aggregates, where, measurement, tags, ...windows, ...reads, ...optional };
}

/** The fewest of the job's topics that hold all that this `FROM` reads, so that other queries' topics leave them be. */
export function topicsRead(from: string | undefined, topics: Settings["kafkaTopics"]): Settings["kafkaTopics"] {
  if (from === undefined) return topics;
  const patterns = topics.filter((topic) => typeof topic !== "string");
  if (!from.startsWith("/")) {
    if (topics.includes(from)) return [from];
    return patterns.filter((pattern) => pattern.test(from) && !isLeftOutOfPatterns(from));
  }
  const named = topics.filter((topic) => typeof topic === "string").filter((topic) => readsTopic({ from }, topic));
  const same = patterns.find((pattern) => String(pattern) === from);
  return same === undefined ? [...named, ...patterns] : [same, ...named.filter(isLeftOutOfPatterns)];
}

export function isLeftOutOfPatterns(topic: string): boolean {
  return topic.startsWith("__") || isWeirTopic(topic);
}

/** A query that reads no more of an event than this one's times, and has its windows. */
export function timeDefinitionOf(definition: Definition): Definition {
  const { timeField, unnest, input, functions } = definition;
  const aggregates = hasNoWindow(definition) ? "1 as one" : "count()";
  const clauses = { groupBy: "none", aggregates, where: undefined, measurement: "times", tags: undefined };
  return { timeField, unnest, input, functions, ...clauses, ...windowingOf(definition) };
}
