import { truncate } from "../../base/format.js";
import { isAddressCode, isCertificateCode } from "../http/network-fault.js";
import type { Verdict } from "../../runtime/sink/transport.js";

export interface Reply {
  readonly status: number;
  readonly body: string;
  readonly retryAfterMs?: number | undefined;
}

/** What a query's `INTO` names, and what that is on this server. */
export interface Destination {
  readonly kind: "retention policy" | "bucket" | "database";
  readonly name: string;
}

/** A verdict on anything but success. */
type Failure = Exclude<Verdict, { kind: "written" }>;
export type Failed = Extract<Verdict, { kind: "failed" }>;

const MESSAGE_CHARS_MAX = 500;

const WRAPPERS =
  /^(?:(?:failure writing points to database|partial write|write buffer error|line protocol parse failed|dml handler error): )+/;

// Messages quote the user's data, so every pattern is tied to the start.
const LIMITS: readonly (readonly [RegExp, string])[] = [
  [
    /^max-values-per-tag limit exceeded/,
    "Raise max-values-per-tag in InfluxDB's [data] settings, or do not group by that tag.",
  ],
  [
    /^max-series-per-database limit exceeded/,
    "Raise max-series-per-database in InfluxDB's [data] settings, or group by fewer tags.",
  ],
  [
    /^(?:Update to schema would exceed|service limit reached|couldn't create (?:columns|new table))/,
    "Raise InfluxDB's limit on tables or columns, or write fewer measurements, tags and fields.",
  ],
];
const DATABASE_LIMIT = /^Adding a new database would exceed/;
/** Go's and nginx's replies to `http://` on a port for `https://`. */
const WRONG_SCHEME = /^(?:Client sent an HTTP request to an HTTPS|<html>\s*<head><title>400 The plain HTTP request)/;
const SHARD_DELETION = /^shard \d+ is pending deletion/;
const SERVER_FAULT = /^(?:error from wal|catalog update error|cannot write to)/;
const RETENTION = /^(?:points beyond retention policy|dropped \d+ points outside retention policy)/;
const PERMANENT = new RegExp(
  "^(?:unable to parse|field type conflict|invalid column type|invalid tag key|invalid field name" +
    "|key contains invalid unicode|'time' is a reserved column|input field .* is too long|String is greater than)",
  "s",
);

/** Cloud and QuestDB may wrap the reasons for their lines in one of these. Only some reasons are known to be permanent. */
const CLOUD_WRAPPER =
  /^(?:failed to parse line protocol|no data written|partial write has occurred)[:,]?\s*(?:errors encountered on line\(s\):\s*)?(?:(?:error in )?line \d+: )?/;
const CLOUD_PERMANENT =
  /^(?:error parsing line|(?:table )?schema conflict|column type conflict|table: .*; cast error from protocol type)/;
const CLOUD_RETENTION =
  /^(?:data in table .+ is outside of the retention period|(?:observed )?timestamp .* is outside)/;
const CARDINALITY = /^(?:series )?cardinality|^(?:org \S+ has )?exceeded .*cardinality/i;

const CREDENTIALS = "Check INFLUX_TOKEN, or INFLUX_USERNAME and INFLUX_PASSWORD.";
const PERMISSION =
  "Let INFLUX_TOKEN write to the bucket (`influx auth create --write-bucket ID`), " +
  "or INFLUX_USERNAME to the database (`GRANT ALL ON database TO user`).";
const ADDRESS = "Check that INFLUX_URL leads to InfluxDB itself, with its scheme, port and path prefix.";
const MISSING: readonly (readonly [RegExp, string])[] = [
  [/^database not found/, "Create it (`influx -execute 'CREATE DATABASE name'`), or correct INFLUX_DATABASE."],
  [/^retention policy not found/, "Create it (`CREATE RETENTION POLICY`), or correct INFLUX_RETENTION_POLICY."],
  [/^bucket ".*" not found/, "Create it (`influx bucket create --name NAME`), or correct INFLUX_BUCKET."],
  [/^organization (?:name ".*" )?not found/, "Correct INFLUX_ORG; `influx org list` shows the names."],
  [/^no dbrp mapping found/, "InfluxDB 2 takes INFLUX_ORG and INFLUX_BUCKET in place of INFLUX_DATABASE."],
];

/** For each kind of destination, how a server says that it lacks one, and what makes one. */
const MISSING_DESTINATION: Readonly<Record<Destination["kind"], readonly [RegExp, string]>> = {
  "retention policy": [/^(?:retention policy not found|no dbrp mapping found)/, "CREATE RETENTION POLICY"],
  bucket: [/^(?:bucket ".*" not found|database not found|no dbrp mapping found)/, "influx bucket create"],
  database: [/^(?:database not found|bucket ".*" not found)/, "influxdb3 create database"],
};

export function describeDestination({ kind, name }: Destination): string {
  return `the ${kind} ${JSON.stringify(name)}`;
}

/** Judges the reply to a write. Only a known permanent message, or a 413, can refuse a line. */
export function classifyReply(reply: Reply, destination?: Destination): Verdict {
  const { status } = reply;
  if (status === 204) return { kind: "written" };
  const { reason, namesLine } = reasonOf(reply.body);
  const message = describe(status, reason);
  // Cloud has also called a point that is too old forbidden.
  if (status === 413 || (status === 403 && CLOUD_RETENTION.test(reason))) return { kind: "refused", message };
  if (status === 400 || status === 422) return classifyContent(reason, namesLine, message, destination);
  if (status === 201) return unknownContent(message);
  return classifyStatus(reply, destination);
}

/** Judges a reply for which no line is to blame. */
export function classifyStatus({ status, body, retryAfterMs }: Reply, destination?: Destination): Failed {
  const { reason } = reasonOf(body);
  const remedy = (destination && remedyAt(destination, status, reason)) ?? remedyOf(status, reason);
  return {
    kind: "failed",
    message: describe(status, reason),
    ...(remedy !== undefined && { remedy }),
    ...(retryAfterMs !== undefined && { retryAfterMs }),
  };
}

/** Judges a request that got no whole reply, by Node's error code. */
export function classifyNetworkFault(code: string, detail: string): Failed {
  const message = `InfluxDB cannot be reached: ${detail}`;
  if (isCertificateCode(code)) {
    const remedy = "Give the server's CA as INFLUX_SSL_CA, and use a host in INFLUX_URL that its certificate names.";
    return { kind: "failed", message, remedy };
  }
  if (isAddressCode(code)) return { kind: "failed", message, remedy: ADDRESS };
  return { kind: "failed", message };
}

function classifyContent(reason: string, namesLine: boolean, message: string, destination?: Destination): Failure {
  const inner = reason.replace(CLOUD_WRAPPER, "");
  const limit = LIMITS.find(([pattern]) => pattern.test(inner));
  if (limit) return { kind: "deferred", message, remedy: limit[1] };
  if (DATABASE_LIMIT.test(inner)) {
    const where = destination ? `the query's INTO, in place of ${JSON.stringify(destination.name)}` : "INFLUX_DATABASE";
    const remedy = `Name an existing database in ${where}, or free one (\`influxdb3 delete database NAME\`).`;
    return { kind: "failed", message, remedy };
  }
  if (WRONG_SCHEME.test(inner)) return { kind: "failed", message, remedy: ADDRESS };
  if (SHARD_DELETION.test(inner)) return { kind: "failed", message };
  if (SERVER_FAULT.test(inner)) {
    return { kind: "failed", message, remedy: "See the log and the disk of the server at INFLUX_URL." };
  }
  if (RETENTION.test(inner)) {
    if (!inner.includes("Write Window Upper Bound")) return { kind: "refused", message };
    const remedy = "Wait until the point's time is near, or raise the FUTURE LIMIT (`ALTER RETENTION POLICY`).";
    return { kind: "deferred", message, remedy };
  }
  if (namesLine || [PERMANENT, CLOUD_PERMANENT, CLOUD_RETENTION].some((pattern) => pattern.test(inner))) {
    return { kind: "refused", message };
  }
  if (inner.startsWith("parsing for line protocol failed")) {
    const remedy = "Use INFLUX_DATABASE in place of INFLUX_BUCKET: InfluxDB 3 then gives its reason.";
    return { kind: "deferred", message, remedy };
  }
  return unknownContent(message);
}

function unknownContent(message: string): Failure {
  const remedy = "Run `weir check` and see InfluxDB's log. The points are kept, and offered again.";
  return { kind: "deferred", message, remedy };
}

/** Where the fault lies with the destination, and not with a setting. */
function remedyAt(destination: Destination, status: number, reason: string): string | undefined {
  const [missing, command] = MISSING_DESTINATION[destination.kind];
  const [it, otherwise] = [describeDestination(destination), "or correct the INTO of the query that names it."];
  if (missing.test(reason)) return `Create ${it} (\`${command}\`), ${otherwise}`;
  // Rights on 1.x are for a whole database.
  if (status === 403 && destination.kind !== "retention policy") return `Let INFLUX_TOKEN write to ${it}, ${otherwise}`;
  return undefined;
}

function remedyOf(status: number, reason: string): string | undefined {
  if (status === 401) return CREDENTIALS;
  if (status === 403) return PERMISSION;
  const missing = MISSING.find(([pattern]) => pattern.test(reason));
  if (missing) return missing[1];
  if (status === 404) return `${ADDRESS} Before 1.8 it takes INFLUX_DATABASE, not INFLUX_BUCKET.`;
  if ((status === 429 || status === 503) && CARDINALITY.test(reason)) {
    return "Raise the plan's cardinality limit, or group by fewer tags.";
  }
  if (status >= 500 || status === 408 || status === 429) return undefined;
  if (status >= 300 && status < 400) return "Weir follows no redirect: set INFLUX_URL to where it leads.";
  return ADDRESS;
}

function describe(status: number, reason: string): string {
  const text = reason.replace(/\s+/g, " ");
  const short = truncate(text, MESSAGE_CHARS_MAX);
  return `InfluxDB answered ${status}${short && ": "}${short}`;
}

/** The server's own words, and whether InfluxDB 3 gave them as the fault of one line. */
function reasonOf(body: string): { reason: string; namesLine: boolean } {
  const ofLine = member(body, "error_message");
  const text = ofLine ?? member(body, "message") ?? member(body, "error") ?? body;
  const namesLine = ofLine !== undefined || /^(?:write buffer error: )?line protocol parse failed: ./.test(text);
  return { reason: text.trim().replace(WRAPPERS, ""), namesLine };
}

/**
 * A text member of a JSON body, at any depth. The client cuts a long body short unless it is labelled as JSON, so the
 * whole need not parse. Quoted data cannot pass for a member, since its quotes are escaped.
 */
export function member(body: string, name: string): string | undefined {
  if (!body.trimStart().startsWith("{")) return undefined;
  const text = String.raw`(?:[^"\\\x00-\x1f]|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4}){0,4000}`;
  const found = new RegExp(String.raw`[{,]\s*"${name}"\s*:\s*"(${text})`).exec(body);
  return found ? (JSON.parse(`"${found[1]}"`) as string) : undefined;
}
