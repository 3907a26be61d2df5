/** Makes the checks of InfluxDB once for each place that the job's queries write to. */
import type { Settings } from "../../config/settings.js";
import { InfluxReader } from "../../connectors/influx/reader.js";
import { influxTargetOf } from "../../connectors/wiring/clients.js";
import { type Definition, nameOf } from "../../query/definition.js";
import { mapInBatches, merged, type QueryFindings } from "./by-query.js";
import type { CheckFinding } from "./finding.js";
import { checkAccess, checkApart, checkFields, checkRetention } from "./influx.js";
import { type TimeSpan, unionOf } from "./time-span.js";

/** Each may have to wait out its time limit, so many go at once. */
const DESTINATIONS_AT_ONCE = 64;

/** `spans` gives each query's by its name. It is awaited only once it is needed, so that Kafka is checked meanwhile. */
export async function checkDestinations(
  settings: Settings,
  definitions: readonly Definition[],
  spans: Promise<ReadonlyMap<string, TimeSpan>>,
): Promise<CheckFinding[]> {
  const writersTo = (destination: string | undefined): Definition[] =>
    definitions.filter((it) => it.destination === destination);

  const checkOne = async (destination: string | undefined): Promise<QueryFindings[]> => {
    const influx = new InfluxReader(influxTargetOf(settings, destination));
    try {
      const own = writersTo(destination);
      const names = own.map(nameOf);
      const access = await checkAccess(influx, destination ?? settings.influxBucket ?? settings.influxDatabase);
      if (access.some(({ status }) => status !== "ok")) return [{ names, findings: access }];
      // Beside the sample's work, these would spend their time limits waiting for the processor.
      const byName = await spans;
      const span = unionOf(names.flatMap((name) => byName.get(name) ?? []));
      const [apart, fields, retention] = await Promise.all([
        destination === undefined ? [] : checkApart(influx, own, writersTo(undefined)),
        checkFields(settings, influx, own),
        span ? checkRetention(influx, span) : [],
      ]);
      return [{ names, findings: access }, ...apart, ...fields, { names, findings: retention }];
    } finally {
      influx.close();
    }
  };

  const destinations = [...new Set(definitions.map(({ destination }) => destination))];
  return merged((await mapInBatches(destinations, DESTINATIONS_AT_ONCE, checkOne)).flat(), definitions.length);
}
