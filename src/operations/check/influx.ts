/** Whether InfluxDB would take the job's points. */
import { HaltError } from "../../base/errors.js";
import { formatSpan, formatTime } from "../../base/format.js";
import type { Settings } from "../../config/settings.js";
import { influxPointStore } from "../../connectors/influx/point-store.js";
import type { InfluxReader } from "../../connectors/influx/reader.js";
import { LookAlikeError } from "../../connectors/influx/server.js";
import { influxTargetOf } from "../../connectors/wiring/clients.js";
import { DAY_MS, MINUTE_MS } from "../../formats/time/calendar.js";
import { type Definition, nameOf, outerOf } from "../../query/plan/definition.js";
import { obstacleToRevising } from "../../runtime/revisions/server-check.js";
import { sentence } from "../../runtime/status/words.js";
import { mapInBatches, type QueryFindings } from "./by-query.js";
import type { FieldTypes } from "./field-types.js";
import { attempt, type CheckFinding, fault, ok, warning } from "./finding.js";
import type { TimeSpan } from "./time-span.js";

const MEASUREMENTS_AT_ONCE = 8;

export function checkAccess(influx: InfluxReader, target: string | undefined): Promise<CheckFinding[]> {
  return attempt("influxdb", async (signal) => {
    const verdict = await influx.checkAccess(signal);
    if (verdict.kind !== "written") {
      return [fault("influxdb", sentence(verdict.message), "remedy" in verdict ? verdict.remedy : undefined)];
    }
    if (await isLookAlike(influx, signal)) return [warning("influxdb", new LookAlikeError().message)];
    return [ok("influxdb", `InfluxDB lets the job write to ${target}.`)];
  });
}

/** A failure to learn it is left to the checks that read. */
async function isLookAlike(influx: InfluxReader, signal: AbortSignal): Promise<boolean> {
  try {
    return (await influx.server(signal)) === "look-alike";
  } catch (error) {
    if (!(error instanceof HaltError)) throw error;
    return false;
  }
}

/** The job needs no right to read, so a query that is refused is only a warning. */
const unread: typeof warning = (check, message, remedy) => warning(check, `Not checked: ${message}`, remedy);

/** `own` are the queries that write to this reader's target. */
export async function checkFields(
  settings: Settings,
  influx: InfluxReader,
  own: readonly Definition[],
  typesOf: (definition: Definition) => FieldTypes,
): Promise<QueryFindings[]> {
  const [list, into] = settings.queries === undefined ? ["AGGREGATES", "MEASUREMENT"] : ["SELECT", "INTO"];
  const remedy = `Give the field another name in ${list}, or choose another ${into}.`;
  const compare = async (definition: Definition, signal: AbortSignal): Promise<CheckFinding[]> => {
    const { byMeasurement } = typesOf(definition);
    if (byMeasurement.size === 0)
      return [ok("fields", "Events decide its fields, and the sample gives none to compare.")];
    const conflicts: CheckFinding[] = [];
    for (const [measurement, fields] of byMeasurement) {
      const stored = await influx.fieldTypes(measurement, signal);
      for (const [name, types] of fields) {
        const [held, written] = [stored.get(name), [...types].join(" and ")];
        if (types.size > 1) {
          const message = `The events give ${name} in ${measurement} as ${written}, and InfluxDB takes one type for a field.`;
          conflicts.push(warning("fields", message, "Give it one type with CAST, or mend the producer."));
        } else if (held !== undefined && held !== written) {
          // Each of InfluxDB's shards has its own types, so the other one may be of the past.
          const found = held.split(", ").includes(written) ? warning : fault;
          const message = `${measurement} holds ${name} as ${held}, and InfluxDB refuses the job's ${written} beside that.`;
          conflicts.push(found("fields", message, remedy));
        }
      }
    }
    const holder = settings.queries === undefined ? definition.measurement : "InfluxDB";
    return conflicts.length > 0 ? conflicts : [ok("fields", `No field conflicts with what ${holder} holds.`)];
  };
  // After a failure to read, the rest are not tried: each might take the whole time limit.
  let failure: CheckFinding | undefined;
  const fail: typeof unread = (...why) => (failure ??= unread(...why));
  return mapInBatches(own, MEASUREMENTS_AT_ONCE, async (definition) => ({
    names: [nameOf(definition)],
    findings: failure ? [failure] : await attempt("fields", (signal) => compare(definition, signal), fail),
  }));
}

/** Whether the job would be refused for its ALLOWED_LATENESS. `own` are the queries of one destination. */
export function checkRevising(settings: Settings, own: readonly Definition[]): Promise<CheckFinding[]> {
  const store = influxPointStore(influxTargetOf(settings));
  const ask = async (signal: AbortSignal): Promise<CheckFinding[]> => {
    const obstacle = await obstacleToRevising(store, settings, own, signal);
    return obstacle === undefined ? [] : [fault("influxdb", `ALLOWED_LATENESS ${obstacle}`)];
  };
  return attempt("influxdb", ask, unread).finally(() => store.close());
}

/** A destination may be the settings' own by another name. `others` are the queries that name none. */
export async function checkApart(
  influx: InfluxReader,
  own: readonly Definition[],
  others: readonly Definition[],
): Promise<QueryFindings[]> {
  const twins = own.filter(({ measurement }) => others.some((it) => it.measurement === measurement));
  if (twins.length === 0) return [];
  const compare = async (signal: AbortSignal): Promise<CheckFinding[]> => {
    if (!(await influx.isDefaultDestination(signal))) return [];
    const message = `The queries that name no destination write to ${twins[0]?.destination} too, and one of them to the same measurement.`;
    return [fault("influxdb", message, "Their points would overwrite each other. Choose another INTO.")];
  };
  return [{ names: twins.map(nameOf), findings: await attempt("influxdb", compare, unread) }];
}

/** The span is of the events that the job has yet to read. */
export function checkRetention(
  settings: Settings,
  influx: InfluxReader,
  own: readonly Definition[],
  { oldestMs, newestMs }: TimeSpan,
): Promise<CheckFinding[]> {
  const compare = async (signal: AbortSignal): Promise<CheckFinding[]> => {
    const keptMs = await influx.retentionMs(signal);
    if (keptMs === undefined) {
      const remedy = `See that it keeps points from ${formatTime(oldestMs)}. On 2.x, let INFLUX_TOKEN read the bucket.`;
      return [unread("retention", "InfluxDB does not tell how long it keeps points.", remedy)];
    }
    const tooLong = own.map(outerOf).find((it) => it.windowTimestamp === "start" && it.windowSizeMs >= keptMs);
    if (tooLong !== undefined) {
      const message = `InfluxDB keeps points for ${formatSpan(keptMs)}, and those of ${nameOf(tooLong)} are older when their window closes.`;
      return [fault("retention", message, "Raise the retention, or set WINDOW_TIMESTAMP=end.")];
    }
    const keptFromMs = Date.now() - keptMs;
    if (oldestMs >= keptFromMs) return [ok("retention", "InfluxDB keeps points as old as these events.")];
    const [found, which, timeMs] =
      newestMs < keptFromMs ? [fault, "even the newest event is", newestMs] : [warning, "some events are", oldestMs];
    const message = `InfluxDB keeps points for ${formatSpan(keptMs)}, but ${which} from ${formatTime(timeMs)}.`;
    // It must still be kept when the job is started.
    const from = formatTime(Math.ceil((keptFromMs + Math.min(keptMs / 4, DAY_MS)) / MINUTE_MS) * MINUTE_MS);
    const skip = `KAFKA_START_FROM=${from} in a new job, or with \`weir reset --to ${from}\` in one that has run`;
    const orSkip = settings.kafkaTopics.length > 0 ? `, or skip them with ${skip}` : "";
    return [found("retention", message, `Older points are refused. Raise the retention${orSkip}.`)];
  };
  return attempt("retention", compare, unread);
}
