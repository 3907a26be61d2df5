import type { ConfigFault } from "../../base/errors.js";
import type { Destination } from "./classify.js";
import type { Server } from "./server.js";

/** Where points go. A `bucket` selects `/api/v2/write`, a `database` selects `/write`. Secrets and `ca` are read at each use. */
export interface InfluxTarget {
  readonly url: string;
  readonly token?: string | undefined;
  readonly org?: string | undefined;
  readonly bucket?: string | undefined;
  readonly database?: string | undefined;
  readonly retentionPolicy?: string | undefined;
  readonly username?: string | undefined;
  readonly password?: string | undefined;
  /** PEM certificates to trust in place of the usual ones. */
  readonly ca?: string | undefined;
  /** What a query's `INTO` names. It takes the place of one of the names above: see `placeOf`. */
  readonly destination?: string | undefined;
}

/** Where on its server a target is. */
export interface TargetPlace extends Pick<InfluxTarget, "org" | "bucket" | "database" | "retentionPolicy"> {
  readonly destination?: Destination;
}

/** What the user calls each part of a target. */
export type TargetNames = Readonly<Record<Exclude<keyof InfluxTarget, "destination">, string>>;

export const SETTING_NAMES: TargetNames = {
  url: "INFLUX_URL",
  token: "INFLUX_TOKEN",
  org: "INFLUX_ORG",
  bucket: "INFLUX_BUCKET",
  database: "INFLUX_DATABASE",
  retentionPolicy: "INFLUX_RETENTION_POLICY",
  username: "INFLUX_USERNAME",
  password: "INFLUX_PASSWORD",
  ca: "INFLUX_SSL_CA",
};

/** Everything that makes a target unusable. No message quotes a value, since even a URL may hold a secret. */
export function targetFaults(target: InfluxTarget, names: TargetNames): ConfigFault[] {
  const { url, token, bucket, database, retentionPolicy, username, password, ca } = target;
  const faults: ConfigFault[] = [];
  const fault = (part: keyof TargetNames, message: string): number => faults.push({ setting: names[part], message });

  const urlProblem = problemOfUrl(url, names);
  if (urlProblem) fault("url", urlProblem);
  if (!bucket && !database) fault("database", `is missing; give it for InfluxDB 1.x or 3, or ${names.bucket} for 2.x`);
  if (bucket && database) fault("bucket", `cannot be used with ${names.database}; give only one of them`);
  if (retentionPolicy && !database) fault("retentionPolicy", `needs ${names.database}`);
  if (token && !/^[ -~]+$/.test(token)) fault("token", "holds a line break or other character that no token has");
  if (token && username) fault("token", `cannot be used with ${names.username}; give only one of them`);
  if (password && !username) fault("username", "has a password and no user name; give both");
  if (ca && !ca.includes("-----BEGIN ")) fault("ca", "is not PEM; it should hold -----BEGIN CERTIFICATE-----");
  return faults;
}

function problemOfUrl(text: string, names: TargetNames): string | undefined {
  if (!text) return "is missing; give one such as http://localhost:8086";
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol !== "http:" && url?.protocol !== "https:") {
    return "is not an http or https URL; give one such as http://localhost:8086";
  }
  if (url.username || url.password) return `holds credentials; give them as ${names.username} or ${names.token}`;
  if (url.search || url.hash) return "has a query or a fragment; end it with the host or a path prefix";
  if (/\/api\/v2(\/write)?\/*$/.test(url.pathname)) return "names the API's path; leave /api/v2 off, Weir adds it";
  return undefined;
}

/**
 * A destination is a retention policy on 1.x, a bucket on 2.x and a database on 3, through either API. Where the server
 * does not show its version, the API decides.
 */
export function placeOf(target: Omit<InfluxTarget, "url">, server: Server, name = target.destination): TargetPlace {
  const { org, bucket, database, retentionPolicy } = target;
  if (name === undefined) return { org, bucket, database, retentionPolicy };
  if (server === "1" || (server !== "2" && server !== "3" && !bucket)) {
    const destination = { kind: "retention policy", name } as const;
    if (bucket) return { org, bucket: `${bucket.split("/")[0]}/${name}`, destination };
    return { database, retentionPolicy: name, destination };
  }
  const destination = { kind: server === "3" ? "database" : "bucket", name } as const;
  return bucket ? { org, bucket: name, destination } : { database: name, destination };
}

export function writePath(
  { org, bucket, database, retentionPolicy }: TargetPlace,
  precision: "ms" | "ns" = "ms",
): string {
  // Without a precision, or with one that it does not know, InfluxDB reads nanoseconds and answers 204.
  return bucket
    ? withQuery("/api/v2/write", { org, bucket, precision })
    : withQuery("/write", { db: database, rp: retentionPolicy, precision });
}

/** An `exact` time comes as text, since a number in JSON has no room for nanoseconds. */
export type Times = "ms" | "exact";

export type QueryScope = Readonly<Record<"db" | "rp", string | undefined>>;

/** What InfluxQL calls the target. Before 3, the bucket `a/b` is the database `a` with the retention policy `b`. */
export function queryScope({ bucket, database, retentionPolicy }: TargetPlace, server: Server): QueryScope {
  if (server === "3") {
    // 3 has no retention policies. A write that names one goes to a database of both names, and a query ignores it.
    const policy = (retentionPolicy ?? "").toLowerCase();
    const suffix = ["", "autogen", "default"].includes(policy) ? "" : `/${policy}`;
    return { db: bucket ?? `${database}${suffix}`, rp: undefined };
  }
  const [db, rp] = bucket ? bucket.split(/\/(.*)/s) : [database, retentionPolicy];
  return { db, rp };
}

/** The InfluxQL endpoint, which every version has. Only a chunked reply is exempt from the server's row limit. */
export function queryPath(scope: QueryScope, statement: string, times: Times = "ms"): string {
  return withQuery("/query", {
    ...scope,
    epoch: times === "ms" ? "ms" : undefined,
    chunked: "true",
    chunk_size: "2000",
    q: statement,
  });
}

/** A write takes an organization's name or id as `org`. This route keeps the two apart. */
export function bucketPath({ org, bucket }: TargetPlace): string {
  return withQuery("/api/v2/buckets", { [/^[\da-f]{16}$/.test(org ?? "") ? "orgID" : "org"]: org, name: bucket });
}

function withQuery(path: string, query: Readonly<Record<string, string | undefined>>): string {
  const given = Object.entries(query).filter((entry): entry is [string, string] => Boolean(entry[1]));
  return `${path}?${new URLSearchParams(given).toString()}`;
}
