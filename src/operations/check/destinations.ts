/** Makes the checks of InfluxDB once for each place that the job's queries write to. */
import type { Settings } from "../../config/settings.js";
import { InfluxReader } from "../../connectors/influx/reader.js";
import { influxTargetOf } from "../../connectors/wiring/clients.js";
import { type Definition, nameOf } from "../../query/plan/definition.js";
import { mapInBatches, merged, type QueryFindings } from "./by-query.js";
import { FieldTypes } from "./field-types.js";
import type { CheckFinding } from "./finding.js";
import { checkAccess, checkApart, checkFields, checkRetention, checkRevising } from "./influx.js";
import type { Sampled } from "./sample.js";
import { unionOf } from "./time-span.js";

/** Each may have to wait out its time limit, so many go at once. */
const DESTINATIONS_AT_ONCE = 64;

/** What InfluxDB said to a write to one destination. */
export interface DestinationAccess {
  readonly destination: string | undefined;
  readonly findings: CheckFinding[];
}

export function tryDestinations(settings: Settings, definitions: readonly Definition[]): Promise<DestinationAccess[]> {
  const destinations = [...new Set(definitions.map(({ destination }) => destination))];
  return mapInBatches(destinations, DESTINATIONS_AT_ONCE, async (destination) => {
    const target = destination ?? settings.influxBucket ?? settings.influxDatabase;
    return { destination, findings: await withReader(settings, destination, (influx) => checkAccess(influx, target)) };
  });
}

export async function checkDestinations(
  settings: Settings,
  definitions: readonly Definition[],
  tried: readonly DestinationAccess[],
  sampled: readonly Sampled[],
): Promise<CheckFinding[]> {
  const byName = new Map(sampled.map((it) => [it.name, it]));
  const typesOf = (it: Definition): FieldTypes => byName.get(nameOf(it))?.fieldTypes ?? new FieldTypes(it);
  const writersTo = (destination: string | undefined): Definition[] =>
    definitions.filter((it) => it.destination === destination);

  const checkOne = async ({ destination, findings: access }: DestinationAccess): Promise<QueryFindings[]> => {
    const own = writersTo(destination);
    const names = own.map(nameOf);
    if (access.some(({ status }) => status !== "ok")) return [{ names, findings: access }];
    const span = unionOf(names.flatMap((name) => byName.get(name)?.span ?? []));
    const [apart, fields, retention] = await withReader(settings, destination, (influx) =>
      Promise.all([
        destination === undefined ? [] : checkApart(influx, own, writersTo(undefined)),
        checkFields(settings, influx, own, typesOf),
        span ? checkRetention(settings, influx, own, span) : [],
      ]),
    );
    const revising = settings.allowedLatenessMs > 0 ? await checkRevising(settings, own) : [];
    return [{ names, findings: [...access, ...revising] }, ...apart, ...fields, { names, findings: retention }];
  };

  return merged((await mapInBatches(tried, DESTINATIONS_AT_ONCE, checkOne)).flat(), definitions.length);
}

async function withReader<T>(
  settings: Settings,
  destination: string | undefined,
  work: (influx: InfluxReader) => Promise<T>,
): Promise<T> {
  const influx = new InfluxReader(influxTargetOf(settings, destination));
  try {
    return await work(influx);
  } finally {
    influx.close();
  }
}
