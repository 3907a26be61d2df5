/** Tells the servers that take InfluxDB's writes apart, since they differ in all else. */
import type { IncomingHttpHeaders } from "node:http";
import { HaltError } from "../../base/errors.js";
import { member, type Reply } from "./classify.js";

/**
 * `cloud` is any hosted or clustered product: they do not tell their storage engine. `unknown` may be an InfluxDB behind
 * a proxy that hides its headers. A `look-alike` takes writes and runs no InfluxQL.
 */
export type Server = "1" | "2" | "3" | "cloud" | "unknown" | "look-alike";

export class LookAlikeError extends HaltError {
  constructor() {
    super(
      "The server at INFLUX_URL runs no InfluxQL query, so it is a look-alike such as VictoriaMetrics or QuestDB, or a " +
        "proxy hides /query. It cannot be audited or repaired: a look-alike keeps a point that is sent again twice.",
    );
  }
}

export function serverOf({ status, headers, body }: Reply & { readonly headers: IncomingHttpHeaders }): Server {
  if (status >= 300) return "unknown";
  const build = String(headers["x-influxdb-build"]);
  if (/^cloud/i.test(build)) return "cloud";
  // 3.0 sends no headers.
  const major = /^v?(\d+)\./.exec(String(headers["x-influxdb-version"] ?? member(body, "version")))?.[1];
  if (major === "3") return major;
  // Look-alikes claim a version too, but no build.
  return (major === "1" || major === "2") && /^(?:OSS|ENT)$/i.test(build) ? major : "unknown";
}

/** A route may be missing, or closed to a login that serves for the rest. An outage or a wrong login tells nothing. */
export function isTelling({ status }: Reply): boolean {
  return status < 500 && ![401, 408, 429].includes(status);
}

/** By the reply to `SHOW MEASUREMENTS`. VictoriaMetrics lists databases whatever it is asked, and QuestDB has no `/query`. */
export function isLookAlike({ status, body }: Reply): boolean {
  return status === 404 ? !/database not found|dbrp/i.test(body) : body.includes('"name":"databases"');
}
