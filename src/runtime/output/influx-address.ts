/** Which InfluxDB a job writes to, so that a command can tell whether its own settings mean the same one. */
import { createHash } from "node:crypto";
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
  const rest = JSON.stringify([url.href.replace(/\/+$/, ""), influxOrg, database, policy]);
  return { database, digest: createHash("sha256").update(rest).digest("hex").slice(0, 16) };
}
