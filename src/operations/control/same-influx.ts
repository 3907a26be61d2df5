/** A job's owner writes to the job's InfluxDB, and a command that stands in for it to the command's. */
import { ConfigError } from "../../base/errors.js";
import type { Settings } from "../../config/settings.js";
import type { InfluxAddress, JobControl } from "../../runtime/checkpoint/checkpoint.js";
import { influxAddressOf } from "../../runtime/output/influx-address.js";

export interface InfluxChoice {
  readonly settings: Settings;
  /** `--same-influxdb`: the settings reach the job's server and database in another way than the job does. */
  readonly isSameInflux?: boolean;
}

const IF_SAME_INFLUX = "If both are one InfluxDB under two names, add --same-influxdb.";

/** How the settings' InfluxDB differs from the job's, if it does. A checkpoint that does not tell is taken at their word. */
export function otherInflux({ settings, isSameInflux }: InfluxChoice, { influx }: JobControl): string | undefined {
  const own = influxAddressOf(settings) as InfluxAddress;
  if (influx === undefined || influx.digest === own.digest) return undefined;
  if (influx.database !== own.database) {
    const names = `The job writes to ${JSON.stringify(influx.database)}, and these settings name ${JSON.stringify(own.database)}.`;
    if (isSameInflux !== true) return names;
    throw refusal(settings, `${names} So --same-influxdb is not true.`);
  }
  if (isSameInflux === true) return undefined;
  return `The job writes to another URL, organization or retention policy than these settings name. ${IF_SAME_INFLUX}`;
}

export function refuseOtherInflux(choice: InfluxChoice, control: JobControl): void {
  const difference = otherInflux(choice, control);
  if (difference === undefined) return;
  const ways = "Give this command the job's settings, or fill another InfluxDB with `weir recompute`.";
  throw refusal(choice.settings, `${difference} ${ways}`);
}

function refusal({ influxBucket }: Settings, why: string): ConfigError {
  const setting = `INFLUX_URL and ${influxBucket === undefined ? "INFLUX_DATABASE" : "INFLUX_BUCKET"}`;
  return new ConfigError([{ setting, message: `are not the job's, so nothing was changed. ${why}` }]);
}
