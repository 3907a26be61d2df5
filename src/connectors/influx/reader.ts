import { parseJson } from "../../formats/json/parse.js";
import { HaltError } from "../../base/errors.js";
import { pick, Rejection } from "../../base/event.js";
import { within } from "../../base/deadline.js";
import { OutageError } from "../../runtime/ports/point-store.js";
import type { Verdict } from "../../runtime/sink/transport.js";
import { classifyReply, classifyStatus, type Failed } from "./classify.js";
import { Connection, type FullReply } from "./connection.js";
import { quoted, TIME_MAX_MS, timeLiteral } from "./influxql.js";
import { CHECK_URL, execute, query, type Series, SpanError } from "./query.js";
import { isLookAlike, isTelling, LookAlikeError, type Server, serverOf } from "./server.js";
import {
  bucketPath,
  type InfluxTarget,
  placeOf,
  queryPath,
  queryScope,
  type TargetPlace,
  type Times,
  writePath,
} from "./target.js";

export interface StoredPoint {
  readonly timeMs: number;
  /** Where exact times were asked for. */
  readonly timeNs?: bigint;
  readonly tags: Record<string, string>;
  readonly fields: Record<string, number | string | boolean>;
}

export interface PointSelection {
  readonly times?: Times;
  /** Another retention policy than the target's. */
  readonly policy?: string | undefined;
  /** Terms of InfluxQL that must all hold. */
  readonly condition?: readonly string[];
}

const REPLY_TIMEOUT_MS = 30_000;
/** By default 3 Core opens 432 files for a query, and makes one for each ten minutes, or more where points come late. */
const SPAN_MAX_MS = 48 * 3_600_000;

type Row = Readonly<Record<string, unknown>>;

/** Looks at an InfluxDB, and changes nothing but by `execute`. A fault is a `HaltError` that names the cause and the remedy. */
export class InfluxReader {
  readonly #target: InfluxTarget;
  readonly #connection: Connection;
  #server: Server | undefined;

  constructor(target: InfluxTarget) {
    this.#target = target;
    this.#connection = new Connection(target);
  }

  /** What kind of server it is. It is asked once. */
  async server(signal: AbortSignal): Promise<Server> {
    return (this.#server ??= await this.#identify(signal));
  }

  forgetServer(): void {
    this.#server = undefined;
  }

  /** Where the target is, now that the server has shown what its destination stands for. */
  async place(signal: AbortSignal): Promise<TargetPlace> {
    return placeOf(this.#target, await this.server(signal));
  }

  /** Whether the destination is where the points go that have none. */
  async isDefaultDestination(signal: AbortSignal): Promise<boolean> {
    const server = await this.server(signal);
    const own = queryScope(placeOf(this.#target, server), server);
    const usual = queryScope({ ...this.#target, destination: undefined }, server);
    if (own.db !== usual.db) return false;
    if (own.rp === undefined || usual.rp !== undefined) return own.rp === usual.rp;
    return (await this.#rows("SHOW RETENTION POLICIES", signal)).some(
      (row) => row.default === true && row.name === own.rp,
    );
  }

  /** `written` if a write would be let in, and otherwise `failed`, with a remedy. */
  async checkAccess(signal: AbortSignal): Promise<Verdict> {
    const ping = await this.#send("GET", "/ping", signal);
    if ("kind" in ping) return { remedy: CHECK_URL, ...ping };
    // Even an empty write may create a database on InfluxDB 3. Its ping checks the token, though not its rights.
    if (serverOf(ping) === "3") return { kind: "written" };
    // Without knowing the server, a write might go to another place than the job's, or create one.
    if (this.#target.destination !== undefined && !isTelling(ping))
      return { remedy: CHECK_URL, ...classifyStatus(ping) };
    const place = placeOf(this.#target, serverOf(ping));
    const reply = await this.#send("POST", writePath(place), signal);
    if ("kind" in reply) return { remedy: CHECK_URL, ...reply };
    const isOnlyEmpty = reply.status === 400 && /incoming write was empty|writing requires points/.test(reply.body);
    const verdict = classifyReply(reply, place.destination);
    if (isOnlyEmpty || verdict.kind === "written") return { kind: "written" };
    return { remedy: CHECK_URL, ...verdict, kind: "failed" };
  }

  /** Each stored field's type: `float`, `integer`, `unsigned`, `string` or `boolean`. Of several, as `float, integer`. */
  async fieldTypes(measurement: string, signal: AbortSignal): Promise<Map<string, string>> {
    const types = new Map<string, string>();
    for (const { fieldKey, fieldType } of await this.#rows(`SHOW FIELD KEYS FROM ${quoted(measurement)}`, signal)) {
      const [name, type] = [String(fieldKey), String(fieldType)];
      // On 1.x and 2.x each shard has types of its own.
      types.set(name, types.has(name) ? `${types.get(name)}, ${type}` : type);
    }
    return types;
  }

  /** Those of every series in the measurement, whoever wrote it. */
  async tagKeys(measurement: string, signal: AbortSignal): Promise<string[]> {
    return (await this.#rows(`SHOW TAG KEYS FROM ${quoted(measurement)}`, signal)).map(({ tagKey }) => String(tagKey));
  }

  /** How long the target keeps points: `Infinity` for ever, and `undefined` where the server does not tell. */
  async retentionMs(signal: AbortSignal): Promise<number | undefined> {
    const server = await this.server(signal);
    // Their InfluxQL says `0s`, which is for ever, whatever the bucket keeps.
    if (server === "2" || server === "cloud") return this.#bucketRetentionMs(signal);
    const { rp } = queryScope(placeOf(this.#target, server), server);
    const policies = await this.#rows("SHOW RETENTION POLICIES", signal);
    const policy = policies.find((row) => server === "3" || (rp ? row.name === rp : row.default === true));
    const duration = /^(?:(\d+)h)?(?:(\d+)m)?(\d+)s$/.exec(String(policy?.duration));
    if (duration === null) return undefined;
    const [, hours = 0, minutes = 0, seconds = 0] = duration;
    const keptMs = ((Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds)) * 1000;
    return keptMs || (server === "unknown" ? undefined : Infinity);
  }

  /** What InfluxQL's `DELETE` acts on besides the target, or why it must not be used. It throws if it may not read. */
  async reachOfDelete(signal: AbortSignal): Promise<{ readonly otherPolicies: readonly string[] } | string> {
    const server = await this.server(signal);
    if (server === "3") return "InfluxDB 3 cannot delete a point";
    if (server !== "1" && server !== "2") return "it is not known what this server would delete";
    const { rp } = queryScope(placeOf(this.#target, server), server);
    if (server === "2" && rp) return "InfluxDB 2 would delete from the database's default bucket, which may be another";
    const policies = await this.#rows("SHOW RETENTION POLICIES", signal);
    const others = policies.filter((row) => server === "1" && (rp ? row.name !== rp : row.default !== true));
    return { otherPolicies: others.map(({ name }) => String(name)) };
  }

  /** Runs a statement that changes something. */
  async execute(statement: string, signal: AbortSignal): Promise<void> {
    const server = await this.server(signal);
    await execute(this.#connection, server, placeOf(this.#target, server), statement, signal);
  }

  /** Every point in `[fromMs, toMs)`, in bounded memory. It throws rather than end early. */
  async *points(
    measurement: string,
    fromMs: number,
    toMs: number,
    signal: AbortSignal,
    { times, policy, condition = [] }: PointSelection = {},
  ): AsyncGenerator<StoredPoint> {
    const source = policy === undefined ? quoted(measurement) : `${quoted(policy)}.${quoted(measurement)}`;
    const server = await this.server(signal);
    const spanMaxMs = server === "1" || server === "2" ? Infinity : SPAN_MAX_MS;
    const lastMs = Math.min(toMs, TIME_MAX_MS);
    for (let startMs = Math.max(fromMs, -TIME_MAX_MS), spanMs = spanMaxMs; startMs < lastMs;) {
      const endMs = Math.min(startMs + spanMs, lastMs);
      const range = `time >= ${timeLiteral(startMs)} AND time < ${timeLiteral(endMs)}`;
      let isEmpty = true;
      try {
        for await (const series of this.#query(
          `SELECT * FROM ${source} WHERE ${[...condition, range].join(" AND ")} GROUP BY *`,
          signal,
          times,
        )) {
          isEmpty &&= !series.values?.length;
          yield* pointsIn(series);
        }
        // Years with no points are crossed in a few steps.
        spanMs = isEmpty ? 2 * spanMs : Math.min(2 * spanMs, spanMaxMs);
        startMs = endMs;
      } catch (error) {
        if (!(error instanceof SpanError && isEmpty && endMs - startMs > 1)) throw error;
        spanMs = Math.ceil((endMs - startMs) / 2);
      }
    }
  }

  close(): void {
    this.#connection.close();
  }

  async #identify(signal: AbortSignal): Promise<Server> {
    const ping = await this.#get("/ping", signal);
    const server = serverOf(ping);
    if (server !== "unknown" || ping.status >= 300) return server;
    const path = queryPath(queryScope(placeOf(this.#target, server), server), "SHOW MEASUREMENTS LIMIT 1");
    return isLookAlike(await this.#get(path, signal)) ? "look-alike" : server;
  }

  async #bucketRetentionMs(signal: AbortSignal): Promise<number | undefined> {
    const { org, bucket, destination } = await this.place(signal);
    const name = destination?.kind === "bucket" ? destination.name : bucket;
    if (!name) return undefined;
    const reply = parseJson((await this.#get(bucketPath({ org, bucket: name }), signal)).body);
    const buckets = reply instanceof Rejection ? null : pick(reply, ["buckets"]);
    if (!Array.isArray(buckets) || buckets.length !== 1) return undefined;
    const [{ retentionRules }] = buckets as [{ retentionRules?: { everySeconds?: number }[] }];
    return (retentionRules?.[0]?.everySeconds ?? 0) * 1000 || Infinity;
  }

  async *#query(statement: string, signal: AbortSignal, times?: Times): AsyncGenerator<Series> {
    const server = await this.server(signal);
    if (server === "look-alike") throw new LookAlikeError();
    // A login that is being replaced is wrong for a while. One that may write, and is refused again, may not read.
    for (let mayWrite = false; ;) {
      try {
        yield* query(this.#connection, server, placeOf(this.#target, server), statement, signal, times);
        return;
      } catch (error) {
        if (!(error instanceof OutageError && error.message.startsWith("InfluxDB answered 401"))) throw error;
        if (mayWrite) throw new HaltError(`${error.message} The login may write, so it lacks the right to read.`);
        mayWrite = (await this.checkAccess(signal)).kind === "written";
        if (!mayWrite) throw error;
      }
    }
  }

  async #rows(statement: string, signal: AbortSignal): Promise<Row[]> {
    const rows: Row[] = [];
    for await (const { columns, values = [] } of this.#query(statement, signal)) {
      for (const row of values) rows.push(Object.fromEntries(columns.map((name, at) => [name, row[at]])));
    }
    return rows;
  }

  /** An outage or a wrong login throws. */
  async #get(path: string, signal: AbortSignal): Promise<FullReply> {
    const reply = await this.#send("GET", path, signal);
    if (!("kind" in reply) && isTelling(reply)) return reply;
    const { message, remedy = CHECK_URL } = "kind" in reply ? reply : classifyStatus(reply);
    throw new OutageError(`${message}. ${remedy}`);
  }

  async #send(method: "GET" | "POST", path: string, signal: AbortSignal): Promise<FullReply | Failed> {
    const reply = await within(REPLY_TIMEOUT_MS, signal, (own) => this.#connection.send(method, path, "", own));
    return reply ?? { kind: "failed", message: `InfluxDB did not answer within ${REPLY_TIMEOUT_MS / 1000} s` };
  }
}

function timeOf(time: unknown): Pick<StoredPoint, "timeMs" | "timeNs"> {
  const [, second, fraction = ""] = (typeof time === "string" && /^(.{19})(?:\.(\d{1,9}))?Z$/.exec(time)) || [];
  if (second === undefined) return { timeMs: Number(time) };
  const [secondMs, nanos] = [Date.parse(`${second}Z`), Number(fraction.padEnd(9, "0"))];
  return { timeMs: secondMs + Math.floor(nanos / 1e6), timeNs: BigInt(secondMs) * 1_000_000n + BigInt(nanos) };
}

function* pointsIn({ tags = {}, columns, values = [] }: Series): Generator<StoredPoint> {
  const timeAt = columns.indexOf("time");
  if (timeAt < 0 && values.length > 0) throw new LookAlikeError();
  const present = Object.entries(tags).filter((tag): tag is [string, string] => Boolean(tag[1]));
  for (const row of values) {
    const cells = columns.map((name, at) => [name, row[at]] as const);
    const fields = cells.filter(([name, value]) => name !== "time" && value !== null && value !== undefined);
    yield {
      ...timeOf(row[timeAt]),
      tags: Object.fromEntries(present),
      fields: Object.fromEntries(fields) as StoredPoint["fields"],
    };
  }
}
