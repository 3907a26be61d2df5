/** Knows the envelopes that events come in: Connect's, Debezium's, Telegraf's, and a list of readings. */
import { isUtf8 } from "node:buffer";
import { type Path, pick, type Value } from "../../base/event.js";
import { pushTo } from "../../base/lists.js";
import { SpreadSample } from "../../base/spread-sample.js";
import { eventId } from "../../engine/ledger/dead-letter.js";
import { formatPath, quote } from "../../query/expressions/format.js";
import { EVENTS_MAX, type WholeEvent } from "./events.js";
import type { SampledInput } from "./input.js";
import { hasMembers, type SampledMember, membersOf, textOf } from "./members.js";
import { PointNames } from "./names.js";
import { type RoleHints, roleOf } from "./roles.js";
import { isMost, isNearlyAll, spread } from "./shares.js";
import { AUTO, spellingsOf } from "./time-spellings.js";

/** Events of one kind, which get a query of their own. */
export interface Kind {
  /** Where the input has several kinds. */
  readonly name?: string;
  readonly where?: string;
  /** With `UNNEST`, one for each element. */
  readonly events: readonly WholeEvent[];
  readonly members: readonly SampledMember[];
  /** Where the producer says which members are tags. The others are its fields. */
  readonly tags?: readonly SampledMember[];
}

/** Of a table's changes. */
export interface Changes {
  readonly op: string;
  /** When the change was made, if the events say. */
  readonly changedAt: string | undefined;
  /** Rows are seldom inserted, so the table holds states, and each update is a reading. */
  readonly areStates: boolean;
}

/** Its own events and members are those in which the time is sought. */
export interface Shape extends Kind {
  readonly description?: string;
  /** As in `UNNEST(list) AS alias`. */
  readonly unnest?: { readonly list: string; readonly alias: string };
  /** Where the envelope has the time. */
  readonly time?: string;
  readonly kinds?: readonly Kind[];
  readonly changes?: Changes;
  readonly hints?: RoleHints;
}

const KINDS_MAX = 100;
const SCHEMAS_JUDGED = 50;
const STATES_INSERT_SHARE_MAX = 0.05;

const most = (events: readonly WholeEvent[], fits: (value: Value) => boolean): boolean =>
  isMost(events.filter(({ value }) => fits(value)).length, events.length);

const below = (events: readonly WholeEvent[], path: Path): WholeEvent[] =>
  events.map((event) => ({ ...event, value: pick(event.value, path) }));

export function shapeOf(input: SampledInput, nowMs: number): Shape {
  const shape = input.isPlainText
    ? plainShape(input)
    : input.decode.format === "line-protocol"
      ? lineShape(input)
      : wrappedShape(input.events, nowMs);
  const topics = new Map(shape.events.map(({ topic }, at) => [at, topic]));
  if (new Set(topics.values()).size < 2) return shape;
  return { ...shape, members: [{ expression: "topic()", names: ["topic"], values: topics }, ...shape.members] };
}

function plainShape({ records }: SampledInput): Shape {
  const textsOf = (name: "key" | "value"): SampledMember => {
    const texts = records.flatMap(({ [name]: bytes }, at) => {
      return bytes?.length && isUtf8(bytes) && !/[^\P{Cc}\t\r\n]/u.test(String(bytes))
        ? [[at, String(bytes)] as const]
        : [];
    });
    return { expression: `${name}()`, names: [name], values: new Map(texts) };
  };
  const events = records.map((it) => ({ id: eventId(it, 0), topic: it.topic, arrivalMs: it.timestampMs, value: null }));
  const members = [textsOf("key"), textsOf("value")].filter(({ values }) => isNearlyAll(values.size, records.length));
  return { description: "plain values", events, members, time: "timestamp()" };
}

function lineShape({ events, isTopic }: SampledInput): Shape {
  const members = membersOf(events).filter(({ names }) => names[0] !== "fields");
  const timed = members.find(({ expression }) => expression === "time")?.values.size ?? 0;
  const time =
    !isTopic || timed === events.length ? "time" : timed === 0 ? "timestamp()" : "coalesce(time, timestamp())";
  return { events, members, time };
}

function wrappedShape(all: readonly WholeEvent[], nowMs: number): Shape {
  const isConnect = most(all, (it) => hasMembers(it) && Object.keys(it).sort().join() === "payload,schema");
  const root = isConnect ? ["payload"] : [];
  const events = below(all, root);
  const schemas = isConnect ? spread(all, SCHEMAS_JUDGED).map(({ value }) => pick(value, ["schema"])) : undefined;
  const scales = schemas && new Map(schemas.flatMap((schema) => scalesIn(schema, root)));
  const changes = changesShape(events, root);
  if (changes !== undefined) return { ...changes, hints: { scales, mayHoldDecimals: !isConnect } };
  const members = membersOf(events, root);
  const shape = metricsShape(events, root) ?? listShape(events, members, root, nowMs) ?? { events, members };
  return { ...(isConnect && { description: "Kafka Connect's envelope" }), ...shape, hints: { scales } };
}

function scalesIn(schema: Value, path: Path): [string, number][] {
  if (pick(schema, ["name"]) === "org.apache.kafka.connect.data.Decimal") {
    const scale = textOf(pick(schema, ["parameters", "scale"]));
    return /^-?\d{1,3}$/.test(scale) ? [[formatPath(path), Number(scale)]] : [];
  }
  const fields = pick(schema, ["fields"]);
  if (!Array.isArray(fields)) return [];
  return (fields as Value[]).flatMap((field) => scalesIn(field, [...path, textOf(pick(field, ["field"]))]));
}

/** Debezium's envelope, and what its ExtractNewRecordState leaves of it. */
const CHANGE_FORMS = [
  { op: ["op"], row: ["after"], times: [["source", "ts_ms"], ["ts_ms"]] },
  { op: ["__op"], row: [], times: [["__source_ts_ms"], ["__ts_ms"]] },
] as const;

function changesShape(all: readonly WholeEvent[], root: Path): Shape | undefined {
  const form = CHANGE_FORMS.find(({ op, row }) => {
    const isChange = (it: Value): boolean => /^[crudtm]$/.test(textOf(pick(it, op)));
    return most(all, (it) => isChange(it) && (hasMembers(pick(it, row)) || hasMembers(pick(it, ["before"]))));
  });
  if (form === undefined) return undefined;
  const time = form.times.find((path) => most(all, (it) => typeof pick(it, path) === "number"));
  const having = (ops: string): WholeEvent[] =>
    all.filter(({ value }) => ops.includes(textOf(pick(value, form.op)) || "?"));
  const areStates = having("cr").length < having("u").length * STATES_INSERT_SHARE_MAX;
  // A snapshot's row was read long after it was made.
  const changedMs = (value: Value): number => (time && pick(value, form.op) !== "r" ? Number(pick(value, time)) : -1);
  const kept = having(areStates ? "cu" : "cr").map((event) => ({ ...event, arrivalMs: changedMs(event.value) }));
  const events = below(kept, form.row);
  const members = membersOf(events, [...root, ...form.row]).filter(({ names }) => !names[0]?.startsWith("__"));
  const changes = {
    op: formatPath([...root, ...form.op]),
    changedAt: time && formatPath([...root, ...time]),
    areStates,
  };
  return { description: "Debezium's changes", events, members, changes };
}

/** Telegraf's JSON: each name is a measurement, with tags and fields of its own. */
function metricsShape(events: readonly WholeEvent[], root: Path): Shape | undefined {
  const isMetric = (it: Value): boolean =>
    hasMembers(it) && hasMembers(it.fields) && hasMembers(it.tags) && typeof it.name === "string" && "timestamp" in it;
  if (!most(events, isMetric)) return undefined;
  const byName = new Map<string, WholeEvent[]>();
  for (const event of events.filter(({ value }) => isMetric(value))) {
    pushTo(byName, textOf(pick(event.value, ["name"])), event);
  }
  const kinds = [...byName].slice(0, KINDS_MAX).map(([name, own]): Kind => {
    const [tags = [], fields = []] = ["tags", "fields"].map((it) => membersOf(below(own, [it]), [...root, it]));
    const where = `${formatPath([...root, "name"])} = ${quote(name)}`;
    return { name, where, events: own, members: [...tags, ...fields], tags };
  });
  const time = formatPath([...root, "timestamp"]);
  const members = membersOf(events, root).filter(({ expression }) => expression === time);
  const names = kinds.length < byName.size ? `only ${kinds.length} of the ${byName.size} names` : "each name";
  return { description: `Telegraf's metrics, with a query for ${names} in the sample`, events, members, time, kinds };
}

/** An event whose numbers are all in a list of objects is a batch of readings. */
function listShape(
  events: readonly WholeEvent[],
  members: readonly SampledMember[],
  root: Path,
  nowMs: number,
): Shape | undefined {
  const isList = (it: Value): boolean => Array.isArray(it) && hasMembers(it[0] as Value);
  const list = members.find(({ values }) => isMost([...values.values()].filter(isList).length, events.length));
  const isMeasured = (member: SampledMember): boolean =>
    roleOf(member).kind === "number" &&
    spellingsOf(spread([...member.values.values()], 200), AUTO, nowMs).every((it) => it.isDoubtful);
  if (list === undefined || members.some(isMeasured)) return undefined;

  const alias = new PointNames(members.map(({ names }) => names[0] ?? "")).claim("item");
  const sample = new SpreadSample<readonly [WholeEvent, Value]>(EVENTS_MAX, Infinity);
  for (const [at, elements] of list.values) {
    for (const it of Array.isArray(elements) ? (elements as Value[]) : [])
      sample.offer(0, () => [events[at] as WholeEvent, it]);
  }
  const rows = sample.items;
  const elements = rows.map(([event, value]) => ({ ...event, value }));
  const unnest = { list: list.expression, alias };
  const metrics = metricsShape(elements, [alias]);
  if (metrics !== undefined) return { ...metrics, unnest };
  const outer = membersOf(
    rows.map(([event]) => event),
    root,
  ).filter(({ expression }) => expression !== list.expression);
  const all = [...outer, ...membersOf(elements, [alias])];
  return { description: `a row for each element of ${list.expression}`, events: elements, members: all, unnest };
}
