/** Whether InfluxDB would take the job's points. */
import type { Settings } from "../../config/settings.js";
import { HaltError } from "../../base/errors.js";
import { formatSpan, formatTime } from "../../base/format.js";
import { influxPointStore } from "../../connectors/influx/point-store.js";
import type { InfluxReader } from "../../connectors/influx/reader.js";
import { LookAlikeError } from "../../connectors/influx/server.js";
import { influxTargetOf } from "../../connectors/wiring/clients.js";
import { type Definition, hasNoWindow, nameOf, takesMeasurement } from "../../query/plan/definition.js";
import { compileQuery } from "../../query/query.js";
import { obstacleToRevising } from "../../runtime/revisions/server-check.js";
import { sentence } from "../../runtime/status/words.js";
import { mapInBatches, type QueryFindings } from "./by-query.js";
import { attempt, fault, type CheckFinding, ok, warning } from "./finding.js";
import type { TimeSpan } from "./time-span.js";

const MEASUREMENTS_AT_ONCE = 8;
const [MINUTE_MS, DAY_MS] = [60_000, 86_400_000];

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
): Promise<QueryFindings[]> {
  const [fields, into] = settings.queries === undefined ? ["AGGREGATES", "MEASUREMENT"] : ["SELECT", "INTO"];
  const remedy = `Give the field another name in ${fields}, or choose another ${into}.`;
  const compare = async (definition: Definition, signal: AbortSignal): Promise<CheckFinding[]> => {
    const { measurement } = definition;
    if (takesMeasurement(definition) || hasNoWindow(definition)) {
      return [
        ok(
          "fields",
          "Events decide its measurements or its fields' types, so InfluxDB checks those as they are written.",
        ),
      ];
    }
    const stored = await influx.fieldTypes(measurement, signal);
    const conflicts = compileQuery(definition).fields.flatMap(({ name, type: written }) => {
      const types = stored.get(name) ?? written;
      if (types === written) return [];
      // Each shard has its own types, so the other one may be of the past.
      const found = types.split(", ").includes(written) ? warning : fault;
      const message = `${measurement} holds ${name} as ${types}, and InfluxDB refuses the job's ${written} beside that.`;
      return found("fields", message, remedy);
    });
    const none = ok(
      "fields",
      `No field conflicts with what ${settings.queries === undefined ? measurement : "InfluxDB"} holds.`,
    );
    return conflicts.length > 0 ? conflicts : [none];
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
export function checkRetention(influx: InfluxReader, { oldestMs, newestMs }: TimeSpan): Promise<CheckFinding[]> {
  const compare = async (signal: AbortSignal): Promise<CheckFinding[]> => {
    const keptMs = await influx.retentionMs(signal);
    if (keptMs === undefined) {
      const remedy = `See that it keeps points from ${formatTime(oldestMs)}. On 2.x, let INFLUX_TOKEN read the bucket.`;
      return [unread("retention", "InfluxDB does not tell how long it keeps points.", remedy)];
    }
    const keptFromMs = Date.now() - keptMs;
    if (oldestMs >= keptFromMs) return [ok("retention", "InfluxDB keeps points as old as these events.")];
    const [found, which, timeMs] =
      newestMs < keptFromMs ? [fault, "even the newest event is", newestMs] : [warning, "some events are", oldestMs];
    const message = `InfluxDB keeps points for ${formatSpan(keptMs)}, but ${which} from ${formatTime(timeMs)}.`;
    // It must still be kept when the job is started.
    const from = formatTime(Math.ceil((keptFromMs + Math.min(keptMs / 4, DAY_MS)) / MINUTE_MS) * MINUTE_MS);
    const skip = `KAFKA_START_FROM=${from} in a new job, or with \`weir reset --to ${from}\` in one that has run`;
    return [found("retention", message, `Older points are refused. Raise the retention, or skip them with ${skip}.`)];
  };
  return attempt("retention", compare, unread);
}
