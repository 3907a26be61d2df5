import { HaltError } from "../errors.js";
import { within } from "../net/deadline.js";
import type { Verdict } from "../sink/transport.js";
import { classifyReply, classifyStatus, type Failed } from "./classify.js";
import { Connection, type FullReply } from "./connection.js";
import { CHECK_URL, query } from "./query.js";
import { type InfluxTarget, queryPath, queryScope, writePath } from "./target.js";

export interface StoredPoint {
  readonly timeMs: number;
  readonly tags: Record<string, string>;
  readonly fields: Record<string, number | string | boolean>;
}

const REPLY_TIMEOUT_MS = 30_000;

/** Looks at an InfluxDB and changes nothing. A fault is a `HaltError` that names the cause and the remedy. */
export class InfluxReader {
  readonly #target: InfluxTarget;
  readonly #connection: Connection;

  constructor(target: InfluxTarget) {
    this.#target = target;
    this.#connection = new Connection(target);
  }

  /** The server's version, if it tells it. For diagnostics only: 1.x and 2.x answer without credentials. */
  async ping(signal: AbortSignal): Promise<string | undefined> {
    const reply = await this.#send("GET", "/ping", signal);
    if (!("kind" in reply) && reply.status < 300) return versionOf(reply);
    const { message, remedy = CHECK_URL } = "kind" in reply ? reply : classifyStatus(reply);
    throw new HaltError(`${message}. ${remedy}`);
  }

  /** `written` if a write would be let in, and otherwise `failed`, with a remedy. */
  async checkAccess(signal: AbortSignal): Promise<Verdict> {
    const ping = await this.#send("GET", "/ping", signal);
    if ("kind" in ping) return { remedy: CHECK_URL, ...ping };
    // Even an empty write may create a database on InfluxDB 3. Its ping checks the token, though not its rights.
    if (ping.status === 200 && /^v?3\./.test(versionOf(ping) ?? "")) return { kind: "written" };
    const reply = await this.#send("POST", writePath(this.#target), signal);
    if ("kind" in reply) return { remedy: CHECK_URL, ...reply };
    const isOnlyEmpty = reply.status === 400 && /incoming write was empty|writing requires points/.test(reply.body);
    const verdict = classifyReply(reply);
    if (isOnlyEmpty || verdict.kind === "written") return { kind: "written" };
    return { remedy: CHECK_URL, ...verdict, kind: "failed" };
  }

  /** Each stored field's type: `float`, `integer`, `unsigned`, `string` or `boolean`. Of several, as `float, integer`. */
  async fieldTypes(measurement: string, signal: AbortSignal): Promise<Map<string, string>> {
    const types = new Map<string, string>();
    const path = queryPath(this.#target, `SHOW FIELD KEYS FROM ${quoted(measurement)}`);
    for await (const { columns, values = [] } of query(this.#connection, path, signal)) {
      for (const row of values) {
        const name = String(row[columns.indexOf("fieldKey")]);
        const type = String(row[columns.indexOf("fieldType")]);
        // On 1.x and 2.x each shard has types of its own.
        types.set(name, types.has(name) ? `${types.get(name)}, ${type}` : type);
      }
    }
    return types;
  }

  /** How long the target keeps points: `Infinity` for ever, and `undefined` where the server does not tell. */
  async retentionMs(signal: AbortSignal): Promise<number | undefined> {
    const wanted = queryScope(this.#target).rp;
    const path = queryPath(this.#target, "SHOW RETENTION POLICIES");
    for await (const { columns, values = [] } of query(this.#connection, path, signal)) {
      const policy = values.find((row) => row[columns.indexOf(wanted ? "name" : "default")] === (wanted ?? true));
      const duration = /^(?:(\d+)h)?(?:(\d+)m)?(\d+)s$/.exec(String(policy?.[columns.indexOf("duration")]));
      if (duration === null) continue;
      const [, hours = 0, minutes = 0, seconds = 0] = duration;
      return ((Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds)) * 1000 || Infinity;
    }
    return undefined;
  }

  /** Every point in `[fromMs, toMs)`, series by series, in bounded memory. It throws rather than end early. */
  async *points(measurement: string, fromMs: number, toMs: number, signal: AbortSignal): AsyncGenerator<StoredPoint> {
    const range = `time >= ${timeLiteral(fromMs)} AND time < ${timeLiteral(toMs)}`;
    const path = queryPath(this.#target, `SELECT * FROM ${quoted(measurement)} WHERE ${range} GROUP BY *`);
    for await (const { tags = {}, columns, values = [] } of query(this.#connection, path, signal)) {
      const present = Object.entries(tags).filter((tag): tag is [string, string] => Boolean(tag[1]));
      for (const row of values) {
        const cells = columns.map((name, at) => [name, row[at]] as const);
        const fields = cells.filter(([name, value]) => name !== "time" && value !== null && value !== undefined);
        yield {
          timeMs: Number(row[columns.indexOf("time")]),
          tags: Object.fromEntries(present),
          fields: Object.fromEntries(fields) as StoredPoint["fields"],
        };
      }
    }
  }

  close(): void {
    this.#connection.close();
  }

  async #send(method: "GET" | "POST", path: string, signal: AbortSignal): Promise<FullReply | Failed> {
    const reply = await within(REPLY_TIMEOUT_MS, signal, (own) => this.#connection.send(method, path, "", own));
    return reply ?? { kind: "failed", message: `InfluxDB did not answer within ${REPLY_TIMEOUT_MS / 1000} s` };
  }
}

function versionOf({ headers }: FullReply): string | undefined {
  return headers["x-influxdb-version"]?.toString();
}

function quoted(name: string): string {
  return `"${name.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;
}

/** InfluxDB's times are 64-bit nanoseconds. */
const TIME_MAX_MS = 9_223_372_036_854;

function timeLiteral(timeMs: number): string {
  return `'${new Date(Math.max(-TIME_MAX_MS, Math.min(Math.ceil(timeMs), TIME_MAX_MS))).toISOString()}'`;
}
