import type { InfluxAddress } from "../stack/addresses.js";
import { uniqueName } from "./names.js";
import type { FieldValue, Point } from "./points.js";
import { servers } from "./servers.js";

/** A server, with the credentials of an administrator if it is a 1.x that asks for them. */
export type InfluxServer = InfluxAddress & { readonly username?: string; readonly password?: string };

export interface Series {
  readonly name: string;
  readonly tags?: Record<string, string>;
  readonly columns: string[];
  readonly values?: (FieldValue | null)[][];
}

/** A database of 1.x or 3, or a bucket of 2.x. */
export interface Database {
  readonly name: string;
  readonly server: InfluxServer;
  /** The INFLUX_* settings of a job that writes here. */
  readonly env: Record<string, string>;
  /** Every point of a measurement, in the default retention policy unless one is given. */
  points(measurement: string, policy?: string): Promise<Point[]>;
  /** Runs one InfluxQL statement. Times are in milliseconds. */
  query(statement: string): Promise<Series[]>;
  /** Writes line protocol with times in milliseconds. */
  write(lines: readonly string[]): Promise<void>;
}

/** Makes an empty database, with a name of its own and on the shared server unless others are given. */
export async function createDatabase(
  server: InfluxServer = servers().influx,
  name = uniqueName("db"),
): Promise<Database> {
  await create(server, name);
  return databaseOn(server, name);
}

/** A database that exists already. */
export function databaseOn(server: InfluxServer, name: string): Database {
  return {
    name,
    server,
    env: jobSettings(server, name),
    query: (statement) => query(server, name, statement),
    async points(measurement, policy) {
      const from = (policy === undefined ? "" : `${quote(policy)}.`) + quote(measurement);
      return (await query(server, name, `SELECT * FROM ${from} GROUP BY *`)).flatMap(toPoints);
    },
    async write(lines) {
      const [path, target] =
        server.version === 2 ? ["/api/v2/write", { org: server.org!, bucket: name }] : ["/write", { db: name }];
      await call(server, "POST", path, { ...target, precision: "ms" }, lines.join("\n"));
    },
  };
}

async function create(server: InfluxServer, name: string): Promise<void> {
  if (server.version === 1) {
    await call(server, "POST", "/query", { q: `CREATE DATABASE ${quote(name)}` });
  } else if (server.version === 2) {
    const { orgs } = (await call(server, "GET", "/api/v2/orgs", { org: server.org! })) as { orgs: [{ id: string }] };
    await call(server, "POST", "/api/v2/buckets", {}, { orgID: orgs[0].id, name, retentionRules: [] });
  } else {
    await call(server, "POST", "/api/v3/configure/database", {}, { db: name });
  }
}

function jobSettings({ url, version, org, token, username, password }: InfluxServer, name: string) {
  return {
    INFLUX_URL: url,
    ...(version === 2 ? { INFLUX_ORG: org!, INFLUX_BUCKET: name } : { INFLUX_DATABASE: name }),
    ...(token && { INFLUX_TOKEN: token }),
    ...(username && { INFLUX_USERNAME: username, INFLUX_PASSWORD: password ?? "" }),
  };
}

async function query(server: InfluxServer, db: string, q: string): Promise<Series[]> {
  const reply = await call(server, server.version === 1 ? "POST" : "GET", "/query", { db, epoch: "ms", q });
  const [result] = (reply as { results: { error?: string; series?: Series[] }[] }).results;
  if (result?.error) throw new Error(`InfluxDB refused ${q}: ${result.error}`);
  return result?.series ?? [];
}

function toPoints({ name, tags = {}, columns, values = [] }: Series): Point[] {
  // A series that lacks a tag comes back with "" for it, and a point that lacks a field with null.
  const present = Object.fromEntries(Object.entries(tags).filter(([, value]) => value !== ""));
  return values.map(([time, ...row]) => ({
    measurement: name,
    tags: present,
    fields: Object.fromEntries(row.flatMap((value, index) => (value === null ? [] : [[columns[index + 1]!, value]]))),
    timeMs: Number(time),
  }));
}

function quote(identifier: string): string {
  return `"${identifier.replace(/["\\]/g, "\\$&")}"`;
}

async function call(
  server: InfluxServer,
  method: string,
  path: string,
  parameters: Record<string, string | undefined>,
  body?: string | object,
): Promise<unknown> {
  // No connection is kept, since one would go stale when a test restarts the server.
  const headers = new Headers({ connection: "close" });
  if (server.token) headers.set("authorization", `Token ${server.token}`);
  if (server.username) {
    headers.set("authorization", `Basic ${Buffer.from(`${server.username}:${server.password}`).toString("base64")}`);
  }
  if (typeof body === "object") headers.set("content-type", "application/json");
  const search = new URLSearchParams(parameters as Record<string, string>).toString();
  const response = await fetch(`${server.url}${path}?${search}`, {
    method,
    headers,
    body: typeof body === "object" ? JSON.stringify(body) : body,
  });
  const text = await response.text();
  if (!response.ok) throw new Error(`InfluxDB answered ${response.status} to ${method} ${path}: ${text}`);
  return text === "" ? undefined : JSON.parse(text);
}
