/** Whether the job's queries are sound, and fit each other and the other settings. */
import { formatDuration } from "../base/duration.js";
import { ConfigError } from "../base/errors.js";
import { truncate } from "../base/format.js";
import { nameFault } from "../formats/line-protocol/encode.js";
import { DAY_MS } from "../formats/time/calendar.js";
import {
  type Definition,
  leastSlideMs,
  MAX_WINDOWS_PER_EVENT,
  nameOf,
  readsTopic,
  repairMeasurementFor,
  takesMeasurement,
  topicOrPattern,
} from "../query/plan/definition.js";
import { draftPlan, toConfigFault } from "../query/plan/plan.js";
import { formatLength, onClock } from "../query/plan/windowing.js";
import { describeFaults, lineOf } from "../query/sql/faults.js";
import { readSql, type SqlQuery } from "../query/sql/read.js";
import type { SqlFault } from "../query/sql/statement.js";
import { checkDeduplication } from "./deduplication-checks.js";
import { commonOf, isLeftOutOfPatterns, shortDefinitionOf, topicsRead, windowFormOf } from "./definitions.js";
import type { Draft } from "./draft.js";
import { whyCheckpointsAreNeeded } from "./needs-checkpoints.js";
import type { Needs, Settings } from "./settings.js";
import { urlTemplate } from "./url-template.js";

/** The settings for one query, each with its place in SQL. */
const SHORT_WAY = [
  ["GROUP_BY", "GROUP BY"],
  ["AGGREGATES", "SELECT"],
  ["WHERE", "WHERE clause"],
  ["MEASUREMENT", "INTO"],
  ["WINDOW_SIZE", "time(…)"],
  ["WINDOW_SLIDE", "hop(…)"],
] as const;

/** Gives the settings, with the topics that the queries name where KAFKA_TOPICS is not set. */
export function checkQueries(draft: Draft, settings: Settings, needs: Needs): Settings {
  // A stand-in for what is reported elsewhere, so that the expressions are still checked.
  const whole = { ...settings, timeField: settings.timeField ?? "timestamp()" };
  if (!draft.has("QUERIES")) {
    const definition = shortDefinitionOf(whole);
    draft.faults.push(...draftPlan(definition).faults.map(toConfigFault));
    checkRepairs(draft, settings, [definition]);
    checkDeduplication(draft, settings, needs, [definition]);
    checkWindows(draft, settings);
    warnOfUtcDays(draft, settings, [definition]);
    checkCheckpoints(draft, settings, needs, [definition]);
    return settings;
  }

  const setting = draft.files.has("QUERIES") || !draft.texts.has("QUERIES") ? "QUERIES_FILE" : "QUERIES";
  for (const [name, clause] of SHORT_WAY.filter(([name]) => draft.has(name))) {
    const message = `is set together with ${setting}, where each query has its own ${clause}; unset one of them`;
    draft.faults.push({ setting: name, message });
  }
  const common = commonOf(whole);
  const { faults: ofSettings } = draftPlan({
    ...common,
    groupBy: "none",
    aggregates: "",
    where: undefined,
    measurement: "m",
  });
  draft.faults.push(...ofSettings.filter((fault) => fault.setting !== "AGGREGATES").map(toConfigFault));
  const text = settings.queries;
  if (text === undefined) return settings;
  if (setting === "QUERIES" && /^\S+\.sql$/i.test(text)) {
    draft.fault("QUERIES", "is a path, where the SQL itself belongs; give a file as QUERIES_FILE");
    return settings;
  }

  const { queries, faults } = readSql(text, common);
  const definitions = queries.map(({ definition }) => definition);
  const froms = new Set(definitions.flatMap(({ from }) => from ?? []));
  const kafkaTopics = draft.has("KAFKA_TOPICS") ? settings.kafkaTopics : [...froms].map(topicOrPattern);
  const ofTopics = draft.has("KAFKA_TOPICS") ? unreadTopics(draft, queries, settings) : strayTopics(queries, froms);
  for (const message of describeFaults(text, [
    ...faults,
    ...sharedNames(text, queries, settings),
    ...ofTopics,
    ...lookupsOfRows(queries, settings),
  ])) {
    draft.refuse("QUERIES", message, setting);
  }
  checkRepairs(draft, settings, definitions);
  checkDeduplication(draft, { ...settings, kafkaTopics }, needs, definitions);
  if (
    settings.allowedLatenessMs > 0 &&
    definitions.some((it) => (it.sessionGapMs ?? it.outer?.sessionGapMs) !== undefined)
  ) {
    const why = "a late event can move a session's point to another time";
    draft.fault("ALLOWED_LATENESS", `does not go with session(), since ${why}; use a longer WINDOW_GRACE`);
  }
  warnOfUtcDays(
    draft,
    settings,
    queries.flatMap((it) => (it.statement.zone ? [] : it.definition)),
  );
  checkCheckpoints(draft, settings, needs, definitions);
  return { ...settings, kafkaTopics };
}

function checkCheckpoints(draft: Draft, settings: Settings, needs: Needs, definitions: readonly Definition[]): void {
  // A query with a fault has no plan to judge by.
  if (settings.checkpointEnabled || needs.kafka !== "topics" || draft.faults.length > 0) return;
  const why = whyCheckpointsAreNeeded(definitions, {
    shards: settings.shards,
    allowsLateness: settings.allowedLatenessMs > 0,
  });
  if (why !== undefined) draft.fault("CHECKPOINT_ENABLED", `will not do: ${why}; unset it`);
}

/** `definitions` are those of the queries with no `tz()`. */
function warnOfUtcDays(draft: Draft, { timeZone }: Settings, definitions: readonly Definition[]): void {
  if (draft.has("WINDOW_ZONE") || onClock(timeZone).windowZone === undefined) return;
  if (!definitions.some(({ periodMs, windowSlideMs }) => (periodMs ?? windowSlideMs) >= DAY_MS)) return;
  const remedy = `for local days set WINDOW_ZONE=${timeZone}, or to keep them WINDOW_ZONE=UTC`;
  draft.warnings.push(`TIME_ZONE only says how times are read, so days begin at midnight UTC; ${remedy}`);
}

function checkWindows(draft: Draft, settings: Settings): void {
  const { windowSizeMs, windowSlideMs, windowSizeUnit, windowSlideUnit } = settings;
  if (!draft.trusts("WINDOW_SIZE")) return;
  const size = formatLength(windowFormOf(settings).size);
  const leastMs = leastSlideMs(windowSizeMs);
  if (windowSlideMs > windowSizeMs) {
    draft.fault("WINDOW_SLIDE", `would leave events in no window; make it at most WINDOW_SIZE, ${size}`);
  } else if ((windowSizeUnit === "month") !== (windowSlideUnit === "month")) {
    const remedy = "give both in months, as 1mo and 1y, or neither, as 1d and 30d";
    draft.fault("WINDOW_SLIDE", `does not go with a WINDOW_SIZE of ${size}, since months differ in length; ${remedy}`);
  } else if (windowSlideMs < leastMs) {
    const fault = `puts each event in more than ${MAX_WINDOWS_PER_EVENT} windows of ${size}`;
    draft.fault("WINDOW_SLIDE", `${fault}; make it at least ${formatDuration(leastMs)}`);
  }
}

/** The same for two queries that write to one measurement, though only one of them may name its destination. */
function targetOf({ destination }: Definition, measurement: string, settings: Settings): string {
  const { influxBucket, influxRetentionPolicy, influxDatabase } = settings;
  const named = influxBucket ?? influxRetentionPolicy;
  // A database alone is InfluxDB 3's, or 1.x's with its default policy.
  const own = named === undefined ? [influxDatabase, "autogen"] : [named];
  return JSON.stringify([own.includes(destination) ? undefined : destination, measurement]);
}

function sharedNames(text: string, queries: readonly SqlQuery[], settings: Settings): SqlFault[] {
  const [names, targets] = [new Map<string, SqlQuery>(), new Map<string, SqlQuery>()];
  return queries.flatMap((query) => {
    const { definition, statement } = query;
    const [name, target] = [nameOf(definition), targetOf(definition, definition.measurement, settings)];
    const other = names.get(name) ?? targets.get(target);
    if (other === undefined) {
      names.set(name, query);
      targets.set(target, query);
      return [];
    }
    const shown = JSON.stringify(truncate(name, 100));
    const that = `the query on line ${lineOf(text, other.statement.into.at)}`;
    const problem =
      other.statement === statement
        ? `two sizes in the list give the name ${shown}; list each once`
        : names.has(name)
          ? `${that} is named ${shown} too; give each query an INTO of its own`
          : `${that} writes to the same measurement, in the settings' own destination; give each query its own`;
    return [{ problem, at: statement.into.at }];
  });
}

function unreadTopics(draft: Draft, queries: readonly SqlQuery[], { kafkaTopics }: Settings): SqlFault[] {
  if (!draft.trusts("KAFKA_TOPICS")) return [];
  return queries.flatMap(({ statement: { from } }) => {
    if (from === undefined || topicsRead(from.text, kafkaTopics).length > 0) return [];
    const name = from.text.startsWith("/") ? "cpu" : from.text;
    const problem =
      `FROM picks among the job's topics, and this is none of KAFKA_TOPICS, ${draft.shown("KAFKA_TOPICS")}; ` +
      `add it there or, for a measurement in line protocol, write WHERE measurement() = '${name}'`;
    return [{ problem, at: from.at }];
  });
}

/** By itself a pattern reads none of Weir's own topics, and must not begin to because another query names one. */
function strayTopics(queries: readonly SqlQuery[], froms: ReadonlySet<string>): SqlFault[] {
  const special = [...froms].filter((from) => !from.startsWith("/") && isLeftOutOfPatterns(from));
  return queries.flatMap(({ definition, statement: { from } }) => {
    const topic = from?.text.startsWith("/") ? special.find((each) => readsTopic(definition, each)) : undefined;
    if (from === undefined || topic === undefined) return [];
    const problem = `this pattern would read ${topic} only because another query names it; narrow it, or set KAFKA_TOPICS`;
    return [{ problem, at: from.at }];
  });
}

/** A look-up is made once for an event, before it has rows. */
function lookupsOfRows(queries: readonly SqlQuery[], { enrichUrl, enrichAs }: Settings): SqlFault[] {
  if (enrichUrl === undefined) return [];
  const asked = namesAskedBy(enrichUrl);
  return queries.flatMap(({ statement }) =>
    statement.unnests.flatMap(({ alias }) => {
      if (alias === undefined || ![enrichAs, ...asked].includes(alias.name)) return [];
      const problem =
        alias.name === enrichAs
          ? "this name is that of the look-up's answer, ENRICH_AS; give the element another"
          : "ENRICH_URL reads this name, but a look-up is made for the event and not for each row; " +
            "look up a member of the event, or send the elements as a JSON array of events";
      return [{ problem, at: alias.at }];
    }),
  );
}

function namesAskedBy(url: string): unknown[] {
  try {
    return urlTemplate(url).paths.map(([name]) => name);
  } catch (error) {
    // It is reported with the other faults of the input's settings.
    if (error instanceof ConfigError) return [];
    throw error;
  }
}

function checkRepairs(draft: Draft, settings: Settings, definitions: readonly Definition[]): void {
  const template = settings.repairMeasurement;
  if (template === undefined) return;
  if (definitions.length > 1 && !template.includes("{measurement}")) {
    const remedy = "put {measurement} in it, as in {measurement}_repaired";
    return draft.fault("REPAIR_MEASUREMENT", `would take the repairs of several queries; ${remedy}`);
  }
  if (takesMeasurement({ measurement: template })) {
    return draft.fault(
      "REPAIR_MEASUREMENT",
      "cannot hold :MEASUREMENT; write {measurement}, as in {measurement}_repaired",
    );
  }
  if (definitions.some(takesMeasurement) && !template.includes("{measurement}")) {
    const remedy = "put {measurement} in it, as in {measurement}_repaired";
    return draft.fault("REPAIR_MEASUREMENT", `would take the repairs of several measurements; ${remedy}`);
  }
  const targets = new Set(definitions.map((definition) => targetOf(definition, definition.measurement, settings)));
  for (const definition of definitions) {
    const measurement = repairMeasurementFor(template, definition);
    if (measurement === definition.measurement) continue;
    const fault = targets.has(targetOf(definition, measurement, settings))
      ? `the repairs of ${nameOf(definition)} would go to ${measurement}, which another query writes`
      : nameFault("measurement", measurement);
    if (fault !== undefined) return draft.refuse("REPAIR_MEASUREMENT", `${fault}; choose another name`);
  }
}
