/** Which InfluxDB a job writes to, so that a command can tell whether its own settings mean the same one. */
import { shortDigest } from "../../base/digest.js";
import type { Settings } from "../../config/settings.js";
import type { InfluxAddress } from "../checkpoint/checkpoint.js";

const LOOPBACK = /^(127\.0\.0\.1|\[::1\])$/;

/** The bucket `a/b` is the database `a` with the retention policy `b`. */
export function influxAddressOf(settings: Settings): InfluxAddress | undefined {
  const { influxUrl, influxOrg, influxBucket, influxDatabase, influxRetentionPolicy } = settings;
  if (influxUrl === undefined) return undefined;
  const url = new URL(influxUrl);
  if (LOOPBACK.test(url.hostname)) url.hostname = "localhost";
  const [database = "", policy = ""] = influxBucket?.split(/\/(.*)/s) ?? [influxDatabase, influxRetentionPolicy];
  const server = [url.href.replace(/\/+$/, ""), influxOrg];
  return { database, server: shortDigest(server), digest: shortDigest([...server, database, policy]) };
}
