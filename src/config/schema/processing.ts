import { encodingNamed, UTF8 } from "../../formats/text/encoding.js";
import { headers, httpUrl, retryCauses, withoutLogin } from "../kinds/http.js";
import { choice, count, duration, list, matching, Misfit, orWord, text, textual } from "../kinds/kinds.js";
import { windowLength, zone } from "../kinds/windows.js";
import { HOUR_MS, type SettingSection } from "./setting.js";

const NAMED_DELIMITERS = new Map([
  ["tab", "\t"],
  ["\\t", "\t"],
  ["space", " "],
]);

const delimiter = textual("CHARACTER|tab|space", (value) => {
  const char = NAMED_DELIMITERS.get(value.toLowerCase()) ?? value;
  return /^[\t !#-/:-@[-`{-~]$/.test(char) ? char : new Misfit("is not one punctuation mark, tab or space");
});

/** Unlike other lists, it is read by position, so a name given twice must not be dropped. */
const columns = {
  ...list("NAME", (name) => name),
  parse(value: string): string[] | Misfit {
    const names = value.split(",").map((name) => name.trim());
    if (!names.includes("") && new Set(names).size === names.length) return names;
    return new Misfit("does not give each column a name of its own, as time,host,bytes does");
  },
};

export const INPUT = {
  INPUT_FORMAT: {
    kind: choice("json", "csv", "line-protocol", "avro", "protobuf"),
    otherwise: "`json`; for a file, by its extension",
    defining: true,
    doc: "How events are written.",
  },
  INPUT_ENCODING: {
    kind: textual("NAME", (name) => encodingNamed(name) ?? new Misfit("is no encoding, such as utf-8 or windows-1252")),
    default: UTF8,
    defining: true,
    doc: "The encoding of text with no byte order mark, such as `windows-1252`.",
  },
  CSV_COLUMNS: {
    kind: columns,
    otherwise: "a file's header",
    example: "time,host,bytes",
    defining: true,
    doc: "The columns' names, in order. CSV from Kafka needs them.",
  },
  CSV_DELIMITER: {
    kind: delimiter,
    otherwise: "found from the input",
    example: ";",
    defining: true,
    doc: "What separates columns.",
  },
  CSV_DECIMAL: {
    kind: choice(".", ","),
    otherwise: "found from the input",
    example: ",",
    defining: true,
    doc: "The decimal mark in numbers.",
  },
  SCHEMA_FILE: {
    kind: text("PATH"),
    example: "reading.proto",
    defining: true,
    doc: "For `avro` or `protobuf` with no registry: an `.avsc` file, a `.proto` file or a descriptor set.",
  },
  SCHEMA_MESSAGE: {
    kind: text("NAME"),
    otherwise: "the file's only one",
    example: "plant.Reading",
    defining: true,
    doc: "The Protobuf message in `SCHEMA_FILE` that each record holds.",
  },
  SCHEMA_REGISTRY_URL: {
    kind: httpUrl(withoutLogin("give it as SCHEMA_REGISTRY_USERNAME and SCHEMA_REGISTRY_PASSWORD")),
    example: "http://localhost:8081",
    doc: "The schema registry, for `avro` and `protobuf`, and for keys that have a schema.",
  },
  SCHEMA_REGISTRY_USERNAME: { kind: text("NAME"), doc: "The registry's user or API key." },
  SCHEMA_REGISTRY_PASSWORD: { kind: text("SECRET"), secret: true, doc: "That user's password." },
  TIME_FIELD: {
    kind: text("PATH"),
    required: true,
    defining: true,
    example: "time",
    doc: "The event's time: a path, or `timestamp()` for the record's.",
  },
  TIME_UNIT: {
    kind: choice("auto", "s", "ms", "us", "ns", "d", "ticks"),
    default: "auto",
    defining: true,
    doc: "The unit of a numeric time. `d` is days since 1970, and `ticks` are .NET's.",
  },
  TIME_FORMAT: {
    kind: text("FORMAT"),
    default: "auto",
    defining: true,
    doc: "The layout of a time in text that `auto` cannot read.",
  },
  TIME_ZONE: {
    kind: text("ZONE"),
    default: "UTC",
    defining: true,
    doc: "The zone of a time with no offset, such as `Europe/Berlin`.",
  },
} as const satisfies SettingSection;

export const QUERY = {
  QUERIES: {
    kind: text("SQL"),
    otherwise: "one query, from the settings below",
    defining: true,
    hasFile: true,
    example: "SELECT count() INTO views_{window} GROUP BY time([1m, 1h]), page",
    doc:
      "The job's queries in SQL, or with `QUERIES_FILE` a file of them. They take the place of `GROUP_BY`, " +
      "`AGGREGATES`, `WHERE`, `MEASUREMENT`, `WINDOW_SIZE` and `WINDOW_SLIDE`.",
  },
  GROUP_BY: {
    kind: text("EXPRESSIONS"),
    default: "none",
    defining: true,
    doc: "The tags, such as `stream_id, geo.country as country`.",
  },
  AGGREGATES: {
    kind: text("EXPRESSIONS"),
    default: "count()",
    defining: true,
    doc: "The fields, such as `count_distinct(user_id) as viewers, p95(buffering_ms)`.",
  },
  WHERE: { kind: text("CONDITION"), defining: true, example: "status >= 500", doc: "Keeps only matching events." },
  MEASUREMENT: {
    kind: text("NAME"),
    otherwise: "the group id, else `events`",
    defining: true,
    doc: "The measurement that points are written to.",
  },
  TAGS: {
    kind: text("NAME=VALUE,..."),
    defining: true,
    example: "env=prod,dc=ams",
    doc: "Fixed tags for every point.",
  },
  DEDUPLICATE_BY: {
    kind: text("EXPRESSIONS"),
    defining: true,
    example: "event_id",
    doc: "An event's id, in one part or several. Further events with the same id are dropped.",
  },
  DEDUPLICATE_WITHIN: {
    kind: duration(1),
    default: "10m",
    defining: true,
    doc: "How far apart the times of two copies may be, and how long after its time an id is kept.",
  },
  MAX_GROUPS: {
    kind: count(1, 16_000_000),
    default: "2000000",
    doc: "Groups in one window. An event that would add another is a `limit` dead letter.",
  },
  ON_JOB_CHANGE: {
    kind: choice("fail", "rebuild"),
    default: "fail",
    doc: "What to do when the job's definition differs from the checkpoint's. `rebuild` reads the open windows again.",
  },
} as const satisfies SettingSection;

const durationOrOff = orWord(duration(1), "off", Infinity);

export const WINDOWS = {
  WINDOW_SIZE: {
    kind: windowLength,
    default: "5m",
    defining: true,
    doc: "A window's length, in event time: a duration, or `1w`, `1mo`, `3mo` or `1y` of the calendar.",
  },
  WINDOW_SLIDE: {
    kind: windowLength,
    otherwise: "the size",
    defining: true,
    example: "1m",
    doc: "How often a window starts. Less than the size gives sliding windows.",
  },
  WINDOW_ZONE: {
    kind: zone,
    default: "UTC",
    defining: true,
    doc: "The zone in which windows begin, such as `Europe/Berlin`, unless a query has its own `tz()`.",
  },
  WINDOW_TIMESTAMP: {
    kind: choice("start", "end"),
    default: "start",
    defining: true,
    doc: "Which edge of its window is a point's time.",
  },
  STALE_AFTER: {
    kind: duration(1),
    otherwise: "1 day, or 3 windows if that is longer",
    defining: true,
    example: "1h",
    doc: "How long a silent series is remembered by `fill()`, `increase`, `rate`, `integral` and `time_mean`.",
  },
  WINDOW_GRACE: {
    kind: duration(0),
    default: "30s",
    doc: "How long a window waits for events that are out of order. If it is not set, a file may be in any order.",
  },
  ALLOWED_LATENESS: {
    kind: orWord(duration(0), "off", 0),
    default: "off",
    doc: "How long after its grace a window still takes events. Its points are written on time, and again when they change.",
  },
  IDLE_TIMEOUT: { kind: durationOrOff, default: "1m", doc: "How long a silent partition may hold windows open." },
  MAX_FUTURE: {
    kind: orWord(duration(0), "off", Infinity),
    default: "1h",
    doc: "An event further ahead of its arrival than this is a `future` dead letter.",
  },
  MAX_SKEW: {
    kind: durationOrOff,
    default: "1h",
    doc: "A partition whose events trail the fastest one's by more than this counts as idle.",
  },
  LATE_EVENTS: {
    kind: choice("dlq", "drop"),
    default: "dlq",
    doc: "What becomes of an event whose window has closed. It is counted either way.",
  },
  PARTIAL_WINDOWS: {
    kind: choice("skip", "write"),
    default: "skip",
    doc: "What becomes of the windows that began before a job that starts in mid-stream.",
  },
} as const satisfies SettingSection;

export const LOOKUPS = {
  ENRICH_URL: {
    kind: text("URL"),
    example: "http://users/{user_id}",
    doc: "Looks each event up over HTTP before it is grouped. Braces hold paths in the event.",
  },
  ENRICH_AS: {
    kind: matching("NAME", /^[a-z_]\w*$/i, "is not a name of letters, digits and underscores, such as user"),
    default: "lookup",
    doc: "The name under which the reply's fields are read, as in `lookup.plan`.",
  },
  ENRICH_HEADERS: {
    kind: headers,
    secret: true,
    example: "Authorization: Bearer abc, X-Team: video",
    doc: "Headers for every look-up, as a list or a JSON object.",
  },
  ENRICH_CAPACITY: { kind: count(1, 100_000), default: "100", doc: "Look-ups in flight at once." },
  ENRICH_ORDER: {
    kind: choice("unordered", "ordered"),
    default: "unordered",
    doc: "Whether events go on as their replies come, or in their own order. It never changes a result.",
  },
  ENRICH_TIMEOUT: { kind: duration(1, HOUR_MS), default: "5s", doc: "How long one attempt may take." },
  ENRICH_CACHE_TTL: { kind: duration(0), default: "1m", doc: "How long a reply is reused. `0` turns the cache off." },
  ENRICH_RETRY: {
    kind: choice("exponential", "fixed"),
    default: "exponential",
    doc: "How pauses between attempts grow.",
  },
  ENRICH_RETRY_DELAY: { kind: duration(0, HOUR_MS), default: "1s", doc: "The first pause between attempts." },
  ENRICH_ATTEMPTS: { kind: count(1, 1000), default: "3", doc: "Attempts for one key, in all." },
  ENRICH_RETRY_ON: {
    kind: retryCauses,
    default: "timeout,network,429,5xx",
    doc: "Which failures are retried. It also takes `empty` and any HTTP status. A 404 gives nulls.",
  },
  ENRICH_ON_FAILURE: {
    kind: choice("dlq", "restart"),
    default: "dlq",
    doc: "What follows when a key's attempts run out.",
  },
} as const satisfies SettingSection;
