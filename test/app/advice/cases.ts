/** Each case is a job with a fault, and the place in Weir's words that says how to mend it. */
import { rootCertificates } from "node:tls";
import { fileOf } from "../../config/read.js";
import {
  DAY,
  device,
  fast,
  fleet,
  HOUR,
  inOrderSent,
  meters,
  MINUTE,
  NOON,
  type Sent,
  stuck,
} from "../../operations/disorder/traffic.js";
import type { Env } from "../../support/weir.js";
import type { TopicRecord } from "./attempt.js";

export interface Job {
  readonly env?: Env;
  /** For `preview`. */
  readonly file?: readonly [name: string, content: string | Buffer];
  /** For `check`. */
  readonly topic?: readonly TopicRecord[];
}

export interface Case extends Job {
  readonly name: string;
  /** Its first group is the advice: `NAME=value`, `NAME to value` or `WHERE condition`, unless `follow` is given. */
  readonly says: RegExp;
  /** What changes in the job. */
  readonly follow?: (advice: string) => Job;
  /** Part of the output once the advice is followed. */
  readonly gives?: string;
  /** Set where the fault can be made in only one of the two ways to say a query, which `env` then has. */
  readonly isOneWay?: true;
}

const json = (...events: object[]) =>
  ["events.ndjson", events.map((it) => `${JSON.stringify(it)}\n`).join("")] as const;
const csv = (...lines: string[]) => ["events.csv", `${lines.join("\n")}\n`] as const;
const topic = (...values: (object | string)[]): TopicRecord[] =>
  values.map((it) => ({
    partition: 0,
    timestampMs: NOON,
    value: Buffer.from(typeof it === "string" ? it : JSON.stringify(it)),
  }));
const setting = (name: string) => (value: string) => ({ env: { [name]: value } });

const unset = (name: string) => ({ env: { [name]: undefined } });

const eventOf = ({ device, timeMs }: Sent) => ({ time: new Date(timeMs).toISOString(), device });
const fileOfSent = (...parts: Sent[][]) => json(...inOrderSent(...parts).map(eventOf));
export function topicOfSent(parts: Sent[][], stamp: "sentMs" | "timeMs", partitionOf = (_: Sent) => 0): TopicRecord[] {
  return inOrderSent(...parts).map((it) => ({
    ...topic(eventOf(it))[0]!,
    partition: partitionOf(it),
    timestampMs: it[stamp],
  }));
}

const AS_A_STREAM = { WINDOW_GRACE: "30s" };
const TAKES_ALL = /(WINDOW_GRACE=\S+) would take them all/;
const UPLOADS = /^fault: .* would be late .* (WINDOW_GRACE=20m) would take them all/;
const at = (second: number) => NOON + second * 1000;

const DISORDER: Case[] = [
  { name: "uploads on a topic", topic: topicOfSent([meters({})], "sentMs"), says: UPLOADS },
  { name: "uploads that stamp their records", topic: topicOfSent([meters({})], "timeMs"), says: UPLOADS },
  {
    name: "uploads in order, in partitions that go idle",
    topic: topicOfSent([meters({ count: 3, apartMs: 5 * MINUTE })], "sentMs", (it) => Number(it.device.slice(1))),
    says: /^fault: .* gone idle\. (WINDOW_GRACE=20m) would take them all/,
  },
  {
    name: "uploads in a stream",
    env: AS_A_STREAM,
    file: fileOfSent(meters({})),
    says: TAKES_ALL,
    gives: "1,200 events: 1,200 aggregated",
  },
  {
    name: "uploads in sliding windows",
    env: { ...AS_A_STREAM, WINDOW_SIZE: "1h", WINDOW_SLIDE: "1m" },
    file: fileOfSent(meters({})),
    says: TAKES_ALL,
  },
  ...(["topic", "file"] as const).map((input): Case => {
    const parts = [meters({}), device("hourly", { clock: (ms) => ms - 50 * MINUTE })];
    const QUERIES = ["a WHERE device != 'hourly'", "b WHERE device = 'hourly'"].map(
      (it) => `SELECT count() INTO ${it} GROUP BY time(1m);`,
    );
    return {
      name: `two queries that need different graces, in a ${input}`,
      isOneWay: true,
      env: { ...AS_A_STREAM, QUERIES: QUERIES.join("") },
      ...(input === "topic" ? { topic: topicOfSent(parts, "sentMs") } : { file: fileOfSent(...parts) }),
      says: TAKES_ALL,
    };
  }),
  {
    name: "rows with times of their own",
    isOneWay: true,
    env: {
      ...AS_A_STREAM,
      TIME_FIELD: "r.at",
      QUERIES: "SELECT count() INTO m FROM playback, UNNEST(rows) AS r GROUP BY time(1m)",
    },
    topic: topic(...[0, 60, 120].map((second) => ({ rows: [{ at: at(second - 900) }, { at: at(second - 300) }] }))),
    says: TAKES_ALL,
  },
  {
    name: "uploads beside a clock in 2000",
    topic: topicOfSent([meters({}), stuck()], "sentMs"),
    says: /^fault: .* (WINDOW_GRACE=20m) would take them all/,
    follow: (advice) => ({ env: { WINDOW_GRACE: advice.split("=")[1] }, topic: topicOfSent([meters({})], "sentMs") }),
  },
  {
    name: "a clock in 2000, on a topic",
    topic: topicOfSent([fleet(), stuck()], "sentMs"),
    says: /^warning: 120 of 2,400 events trail the rest by up to 9565 days.* leave them out with (WHERE .*?)\. If/,
  },
  {
    name: "clocks in 1970 and 2000, in a file, in seconds",
    file: json(
      ...inOrderSent(fleet(), stuck(), device("zero", { clock: () => 0 })).map((it) => ({ ts: it.timeMs / 1000 })),
    ),
    env: { TIME_FIELD: "ts", TIME_UNIT: "s" },
    says: /leave them out with (WHERE .*?)\. If/,
    gives: "2,280 aggregated, 240 filtered",
  },
  {
    name: "a device that was off line for hours",
    topic: topicOfSent([fleet(), device("odd", { clock: (ms) => ms - 5 * HOUR })], "sentMs"),
    says: /If the times are right, (WINDOW_GRACE=9h) would take them too/,
  },
  {
    name: "a stream that is sorted by device",
    env: AS_A_STREAM,
    file: json(...["a", "b", "c"].flatMap((name) => device(name, { everyMs: DAY, forMs: 6 * DAY })).map(eventOf)),
    says: TAKES_ALL,
  },
  {
    name: "a fast clock that stamps its records",
    topic: topicOfSent([fleet(), fast()], "timeMs"),
    says: /^fault: A clock seems to be about 19 min fast.* set (message.timestamp.type=LogAppendTime) on playback\./,
    follow: () => ({ topic: topicOfSent([fleet(), fast()], "sentMs") }),
  },
  {
    name: "the records that a fast clock has stamped",
    topic: topicOfSent([fleet(), fast()], "timeMs"),
    says: /(WINDOW_GRACE=30m) makes up for it/,
  },
  {
    name: "a fast clock in a stream",
    env: AS_A_STREAM,
    file: fileOfSent(fleet(), fast()),
    says: /19 min fast.* Mend that clock\. For the events that are there, (WINDOW_GRACE=30m)/,
  },
  ...[{}, { WINDOW_SLIDE: "1m" }].map((env) => ({
    name: `a late event's letter, with ${JSON.stringify(env)}`,
    env: { ...env, WINDOW_GRACE: "0s" },
    file: json({ time: at(1000) }, { time: at(10) }),
    says: /(WINDOW_GRACE=\S+) would have taken it/,
  })),
  {
    name: "an event from the future",
    topic: topic({ time: at(0) }, { time: at(0) }, { time: at(3 * 3600) }),
    says: /is (\d+ h) after it arrived.* raise MAX_FUTURE/,
    follow: setting("MAX_FUTURE"),
  },
];

/** A time as it is written, and what is to be said of it. Each is noon on the 10th of March 2026. */
const TIMES: [time: string | number, says: RegExp, env?: Env][] = [
  ...[
    "10/03/2026 12:00",
    "10.03.26 12:00:00",
    "10-03-2026T12:00:00.000",
    "10/03/2026, 12:00 PM",
    "10/03/2026 12:00:00PM",
    "10/03/2026 13:00:00+01:00",
    "10/03/2026 12:00:00,000 Z",
  ].map((time): [string, RegExp] => [time, /(TIME_FORMAT="[^"]+") for the day first/]),
  ["3/10/2026 12:00:00 PM", /(TIME_FORMAT="[^"]+") for the month first/],
  [202603101200, /set (TIME_FORMAT=\S+) for the one/],
  ["20260310120000", /set (TIME_FORMAT=\S+) for the one/],
  [20_522.5, /set (TIME_UNIT=d)\./],
  ["639087408000000000", /set (TIME_UNIT=ticks)\./],
];

const TIME: Case[] = [
  ...TIMES.map(([time, says]) => ({ name: `the time ${time}`, file: json({ time }), says, gives: ` ${NOON}\n` })),
  {
    name: "seconds taken for ms",
    env: { TIME_UNIT: "ms" },
    topic: topic({ time: NOON / 1000 }),
    says: /Set (TIME_UNIT=s)\./,
  },
  {
    name: "ns taken for seconds",
    env: { TIME_UNIT: "s" },
    topic: topic(`{"time":${NOON}000000}`),
    says: /Set (TIME_UNIT=ns)\./,
  },
  {
    name: "a pattern for epoch seconds",
    env: { TIME_FORMAT: "%s" },
    file: json({ time: NOON / 1000 }),
    says: /leave TIME_FORMAT out, and set TIME_UNIT=(\w+)/,
    follow: (TIME_UNIT) => ({ env: { TIME_FORMAT: undefined, TIME_UNIT } }),
    gives: ` ${NOON}\n`,
  },
  ...["dd.MM.yyyy HH:mm", "02.01.2006 15:04"].map((TIME_FORMAT) => ({
    name: `the format ${TIME_FORMAT}`,
    env: { TIME_FORMAT },
    file: json({ time: "10.03.2026 12:00" }),
    says: /write it as "(.*)"/,
    follow: setting("TIME_FORMAT"),
    gives: ` ${NOON}\n`,
  })),
  {
    name: "a span of time",
    file: json({ time: "2026-03-10 12:00-13:00" }),
    says: /a TIME_FORMAT that ends in (\S+) to read its start/,
    follow: (end) => ({ env: { TIME_FORMAT: `%Y-%m-%d ${end}` } }),
    gives: ` ${NOON}\n`,
  },
  {
    name: "another zone's name",
    file: json({ time: "2026-03-10 13:00:00 CET" }),
    says: /set (TIME_ZONE) to the zone that is meant/,
    follow: () => ({ env: { TIME_ZONE: "Europe/Berlin" } }),
    gives: ` ${NOON}\n`,
  },
  {
    name: "the hour that comes twice",
    env: { TIME_ZONE: "Europe/Berlin" },
    file: json({ time: "2025-10-26 02:30:00" }),
    says: /set (TIME_ZONE) to a fixed offset/,
    follow: () => ({ env: { TIME_ZONE: "+01:00" } }),
  },
  {
    name: "a time inside an object",
    file: json({ time: { utc: NOON } }),
    says: /the time \{(\w+)\} .* set TIME_FIELD to the path of the time itself/,
    follow: (member) => ({ env: { TIME_FIELD: `time.${member}` } }),
  },
  {
    name: "a second time in another spelling, in a comparison",
    env: { WHERE: "due >= '2026-03-01'" },
    file: json({ time: "2026-03-10T12:00:00Z", due: "11/03/2026" }),
    says: /read it with (strptime\(x, 'format'\))/,
    follow: (call) => ({ env: { WHERE: `${call.replace("x, 'format'", "due, '%d/%m/%Y'")} >= '2026-03-01'` } }),
    gives: "1 aggregated",
  },
  {
    name: "a second time in another spelling, in a function",
    env: { GROUP_BY: "day_of_week(due) as day" },
    file: json({ time: "2026-03-10T12:00:00Z", due: "25/03/2026" }),
    says: /TIME_FORMAT="([^"]+)" for the day first; .* give the format to strptime/,
    follow: (format) => ({ env: { GROUP_BY: `day_of_week(strptime(due, '${format}')) as day` } }),
    gives: "day=3",
  },
];

const AVRO = JSON.stringify({ type: "record", name: "E", fields: [{ name: "time", type: "string" }] });
const LINES = ["events.lp", `mem used=1 ${NOON}\ndisk used=3 ${NOON}\n`] as const;

const INPUT: Case[] = [
  {
    name: "a table in an old encoding",
    env: { GROUP_BY: "city" },
    file: ["events.csv", Buffer.from(`time,city\n${NOON},Köln\n`, "latin1")],
    says: /set INPUT_ENCODING to its encoding, such as (\S+)/,
    follow: setting("INPUT_ENCODING"),
    gives: "city=Köln",
  },
  {
    name: "a doubtful number",
    env: { AGGREGATES: "sum(kwh)" },
    file: csv("time;kwh", `${NOON};1,234`),
    says: /set (CSV_DECIMAL to ",")/,
    gives: "kwh_sum=1.234",
  },
  ...[";", "\t", "|"].map((delimiter) => ({
    name: `records with the delimiter ${JSON.stringify(delimiter)}`,
    env: { INPUT_FORMAT: "csv", CSV_COLUMNS: "time,host" },
    topic: topic(`${NOON}${delimiter}a`),
    says: /set (CSV_DELIMITER to "[^"]+")/,
  })),
  {
    name: "a table with no header",
    file: csv(`${NOON},a,1`, `${NOON},b,2`),
    says: /^CSV_COLUMNS: .* name its 3 columns, as in (\S+),/,
    follow: setting("CSV_COLUMNS"),
    gives: "2 aggregated",
  },
  {
    name: "line protocol taken for JSON",
    topic: topic(`cpu usage=1 ${NOON}000000`),
    says: /set (INPUT_FORMAT=[\w-]+)/,
  },
  {
    name: "all tags of events that are taken for JSON",
    isOneWay: true,
    env: { INPUT_FORMAT: "json", QUERIES: "SELECT * INTO :MEASUREMENT GROUP BY *" },
    file: LINES,
    says: /^INPUT_FORMAT: .* set it to ([\w-]+)/,
    follow: setting("INPUT_FORMAT"),
  },
  {
    name: "an Avro schema for Protobuf",
    get env() {
      return { INPUT_FORMAT: "protobuf", SCHEMA_FILE: fileOf(AVRO) };
    },
    topic: topic("\x282026-03-10T12:00:00Z"),
    says: /for Avro, set (INPUT_FORMAT=avro)/,
  },
  {
    name: "a .proto file with two messages",
    get env() {
      const SCHEMA_FILE = fileOf('syntax = "proto3"; message A { string time = 1; } message B { bool on = 1; }');
      return { INPUT_FORMAT: "protobuf", SCHEMA_FILE };
    },
    topic: topic("\x0a\x142026-03-10T12:00:00Z"),
    says: /set SCHEMA_MESSAGE to that of the records: (\w+)/,
    follow: setting("SCHEMA_MESSAGE"),
  },
];

const QUERY: Case[] = [
  ...[["geo.contry", { geo: { country: "NL" } }] as const, ["user_id", { "user-id": "NL" }] as const].map(
    ([path, members]) => ({
      name: `the misspelt path ${path}`,
      env: { GROUP_BY: `${path} as tag` },
      file: json({ time: NOON, ...members }),
      says: /Did you mean (.+)\?/,
      follow: (meant: string) => ({ env: { GROUP_BY: `${meant} as tag` } }),
      gives: "tag=NL",
    }),
  ),
  {
    name: "a path that SQL has for a keyword",
    env: { GROUP_BY: "fromm as tag" },
    file: json({ time: NOON, from: "NL" }),
    says: /Did you mean (.+)\?/,
    follow: (meant) => ({ env: { GROUP_BY: `${meant} as tag` } }),
    gives: "tag=NL",
  },
  {
    name: "a path under a map's key, which no log names",
    env: { GROUP_BY: "host" },
    topic: topic({ time: NOON, hosts: { "10.0.0.7": { host: "a" } } }),
    says: /Did you mean (.+)\?/,
    follow: setting("GROUP_BY"),
  },
  {
    name: "text in a sum",
    env: { AGGREGATES: "sum(v)" },
    file: json({ time: NOON, v: 2 }, { time: NOON, v: "n/a" }),
    says: /skip such values with (\S+)/,
    follow: (call) => ({ env: { AGGREGATES: `sum(${call.replace("…", "v")}) as v` } }),
    gives: "v=2 ",
  },
  {
    name: "windows that need more memory",
    env: { GROUP_BY: "id", AGGREGATES: "count_distinct(a), count_distinct(b)", MAX_MEMORY: "16MiB" },
    file: json(
      ...Array.from({ length: 400 }, (_, id) => ({
        time: NOON,
        id,
        a: "a".repeat(30_000) + id,
        b: "b".repeat(30_000) + id,
      })),
    ),
    says: /MAX_MEMORY \((\d+) MiB\).* Raise MAX_MEMORY/,
    follow: (limit) => ({ env: { MAX_MEMORY: `${8 * Number(limit)}MiB` } }),
  },
  { name: "a misspelt time", file: json({ Time: NOON }), says: /Did you mean (.+)\?/, follow: setting("TIME_FIELD") },
  {
    name: "two measurements, of which one is meant",
    env: { AGGREGATES: "sum(fields.used)" },
    file: LINES,
    says: /Keep one with (WHERE .*), or/,
    gives: "used_sum=1 ",
  },
  {
    name: "two measurements that are both meant",
    env: { AGGREGATES: "sum(fields.used)" },
    file: LINES,
    says: /or part them with (\S+) in its name/,
    follow: (part) => ({ env: { MEASUREMENT: `of_${part}` } }),
    gives: "of_disk used_sum=3 ",
  },
  {
    name: "points with no field",
    env: { AGGREGATES: "stddev(v)" },
    file: json({ time: NOON, v: 1 }),
    says: /Add (\S+) to (?:AGGREGATES|SELECT)/,
    follow: (field) => ({ env: { AGGREGATES: `stddev(v), ${field}` } }),
    gives: "count=1i",
  },
  {
    name: "too many groups",
    env: { GROUP_BY: "id", MAX_GROUPS: "1" },
    file: json({ time: NOON, id: 1 }, { time: NOON, id: 2 }),
    says: /limit of (\d+) groups; raise MAX_GROUPS/,
    follow: (limit) => ({ env: { MAX_GROUPS: `${2 * Number(limit)}` } }),
  },
];

const SOME = topic({ time: NOON });
const TWO = "SELECT count() INTO a GROUP BY time(1m); SELECT count() INTO b GROUP BY time(1h)";

const SETTINGS: Case[] = [
  {
    name: "a slide beyond the size",
    isOneWay: true,
    env: { WINDOW_SLIDE: "10m" },
    topic: SOME,
    says: /at most WINDOW_SIZE, (\S+)/,
    follow: setting("WINDOW_SLIDE"),
  },
  {
    name: "too fine a slide",
    env: { WINDOW_SIZE: "7h", WINDOW_SLIDE: "1ms" },
    topic: topic(),
    says: /at least (\w+)/,
    follow: (WINDOW_SLIDE) => ({ env: { WINDOW_SLIDE }, topic: SOME }),
  },
  {
    name: "a broker with a scheme",
    env: { KAFKA_BROKERS: "ssl://localhost:9093" },
    topic: SOME,
    says: /write host:port alone, and for TLS set KAFKA_SSL=(\w+)/,
    follow: (KAFKA_SSL) => ({ env: { KAFKA_BROKERS: "localhost:9093", KAFKA_SSL } }),
  },

  {
    name: "one measurement for the repairs of two queries",
    isOneWay: true,
    env: { QUERIES: TWO, REPAIR_MEASUREMENT: "repaired" },
    topic: SOME,
    says: /as in (\S+)/,
    follow: setting("REPAIR_MEASUREMENT"),
  },
  {
    name: "a path in place of the SQL",
    isOneWay: true,
    env: { QUERIES: "job.sql" },
    topic: SOME,
    says: /give a file as (\w+)/,
    follow: (name) => ({ env: { QUERIES: undefined, [name]: fileOf(TWO) } }),
  },
  {
    name: "a measurement in FROM",
    isOneWay: true,
    env: { INPUT_FORMAT: "line-protocol", QUERIES: "SELECT count() INTO m FROM mem GROUP BY time(1m)" },
    topic: topic(LINES[1]),
    says: /write (WHERE measurement\(\) = '\w+')/,
    follow: (where) => ({ env: { QUERIES: `SELECT count() INTO m ${where} GROUP BY time(1m)` } }),
  },
  ...(
    [
      ["a query with no window and no checkpoints", { QUERIES: "SELECT * INTO m", CHECKPOINT_ENABLED: "false" }],
      ["shards with no checkpoints", { SHARDS: "2", CHECKPOINT_ENABLED: "false" }],
      ["two queries and no checkpoints", { QUERIES: TWO, CHECKPOINT_ENABLED: "false" }],
      ["a message with no schema", { SCHEMA_MESSAGE: "A" }],
    ] as const
  ).map(([name, env]): Case => {
    return {
      name,
      isOneWay: true,
      env,
      topic: topic({ time: NOON, v: 1 }),
      says: /^(\w+): .*; unset it/,
      follow: unset,
    };
  }),
  {
    name: "a login in InfluxDB's address",
    env: { INFLUX_URL: "http://me:pw@localhost:8086" },
    topic: SOME,
    says: /give it as (\w+ and \w+)/,
    follow: (names) => ({
      env: { INFLUX_URL: "http://localhost:8086", ...Object.fromEntries(names.split(" and ").map((it) => [it, "x"])) },
    }),
  },
  {
    name: "a CA with no TLS",
    env: { KAFKA_SSL: "false", KAFKA_SSL_CA: rootCertificates[0] },
    topic: SOME,
    says: /^KAFKA_SSL: .* make it (\w+)/,
    follow: setting("KAFKA_SSL"),
  },
  {
    name: "another program's name for a setting",
    env: { KAFKA_GROUP_ID: undefined, KAFKA_GROUP: "viewers" },
    topic: SOME,
    says: /^KAFKA_GROUP: .*(KAFKA_\w+)/,
    follow: (name) => ({ env: { KAFKA_GROUP: undefined, [name]: "viewers" } }),
  },
  {
    name: "no TIME_FIELD",
    env: { TIME_FIELD: undefined },
    topic: SOME,
    says: /give (\S+) for a Kafka record's time/,
    follow: setting("TIME_FIELD"),
  },
];

export const CASES: readonly Case[] = [...DISORDER, ...TIME, ...INPUT, ...QUERY, ...SETTINGS];
