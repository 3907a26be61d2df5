// What a query with no window must make of its input. Nothing here comes from src/.
import { parseLine } from "../support/line-protocol.js";
import type { Point } from "../support/points.js";
import { idOf, type InputEvent, type Job } from "./job.js";
import { checkLedger, outcomeOf } from "./ledger.js";
import { append, judgeOne, type Judged, keptRows, partitionOf } from "./oracle.js";
import { type Body, FILTERS, type Query, TAGS } from "./query.js";
import type { Run } from "./run.js";
import { spelled } from "./unnest.js";

export const ROWS = "rows";

type Fields = Record<string, unknown>;

const flattened = ({ geo, plan: _, t: __, ...rest }: Body): Fields => ({ ...rest, geo_c: geo?.c });

/** Each with its fields for an event. One of `v` reads it as a number, as the aggregate beside it does. */
export const SELECTS = {
  all: { text: "*", of: flattened },
  most: {
    text: "* EXCEPT (u, geo), upper(u) AS who",
    of: (it) => ({ ...flattened(it), u: null, geo_c: null, who: it.u.toUpperCase() }),
  },
  sparse: { text: "w, geo.c AS place", of: ({ w, geo }) => ({ w, place: geo?.c }) },
  doubled: { text: "v * 2 AS twice, w", readsV: true, of: ({ v, w }) => ({ twice: Number(v) * 2, w }) },
  numbers: {
    text: "cast(v AS integer) AS v, v / 4 AS quarter",
    readsV: true,
    of: ({ v }) => ({ v, quarter: Number(v) / 4 }),
  },
} satisfies Record<string, { text: string; readsV?: true; of: (body: Body) => Fields }> as Record<
  "all" | "most" | "sparse" | "doubled" | "numbers",
  { text: string; readsV?: true; of: (body: Body) => Fields }
>;

export interface RowQuery extends Pick<Query, "tags" | "filter">, Pick<Job, "unnest"> {
  readonly select: keyof typeof SELECTS;
  readonly destination?: string;
}

export const rowsNameOf = ({ destination }: RowQuery) => (destination ? `${destination}.${ROWS}` : ROWS);

export function rowSqlOf(query: RowQuery): string {
  const { select, filter, tags } = query;
  const where = filter === "none" ? "" : ` WHERE ${FILTERS[filter].text}`;
  const groupBy = tags.map((name, at) => `${at === 0 ? " GROUP BY" : ","} ${TAGS[name].text} AS ${name}`).join("");
  const from = query.unnest ? " FROM UNNEST(rs) AS r" : "";
  return spelled(query, `SELECT ${SELECTS[select].text} INTO ${rowsNameOf(query)}${from}${where}${groupBy}`);
}

export interface RowRun extends Pick<Run, "events" | "sentLines" | "deadLetters" | "refuses" | "lettersMayRepeat"> {
  readonly query: RowQuery;
  readonly planOf: Job["planOf"];
  readonly storedLines: readonly string[];
  readonly recomputedLines: readonly string[] | undefined;
  readonly replayed: readonly InputEvent[];
  readonly ledger: NonNullable<Run["ledger"]>;
}

/** With a point for each of its rows. */
type Made = Judged & { readonly points: readonly { readonly key: string; readonly text: string }[] };

const sorted = (values: object) => JSON.stringify(Object.entries(values).sort(([a], [b]) => (a < b ? -1 : 1)));

function textsOf({ tags, fields }: Pick<Point, "tags"> & { fields: Fields }, timeNs: bigint) {
  const key = `${sorted(tags)} ${timeNs}`;
  return { key, text: `${key} ${sorted(fields)}` };
}

const readLine = (line: string) => textsOf(parseLine(line), BigInt(line.slice(line.lastIndexOf(" ") + 1)));

/** An event fares as it would in one window that never closes. */
function judgeRow({ query, planOf }: RowRun, event: InputEvent): Made {
  const { tags, filter, select, unnest } = query;
  const job: Job = {
    query: { tags, filter, fields: SELECTS[select].readsV ? ["total"] : [] },
    sizeMs: 1,
    graceMs: 0,
    planOf,
    unnest,
  };
  const judged = judgeOne(job, event, -Infinity);
  if (judged.fate !== "counted") return { ...judged, points: [] };
  const points = keptRows(job, judged.body!).flatMap((body) => {
    const fields = Object.entries(SELECTS[select].of(body)).filter(
      ([name, it]) => it != null && !tags.includes(name as "k"),
    );
    const pairs = tags.map((name) => [name, TAGS[name].of(body)]).filter(([, value]) => value);
    const point = { tags: Object.fromEntries(pairs), fields: Object.fromEntries(fields) };
    return fields.length === 0 ? [] : textsOf(point, BigInt(body.t as number) * 1_000_000n);
  });
  return { ...judged, fate: points.length === 0 ? "filtered" : "counted", points };
}

/** The promises that the run broke, one to a line. */
export function checkRows(run: RowRun): string[] {
  const inOrder = run.events.toSorted((a, b) => a.offset - b.offset || (a.index ?? 0) - (b.index ?? 0));
  const [events, replays] = [inOrder, run.replayed].map((all) => all.map((it) => judgeRow(run, it))) as [
    Made[],
    Made[],
  ];
  const made = [...events, ...replays].flatMap(({ points }) => points);
  const last = [...new Map([...events, ...replays].map((it) => [it.id, it])).values()];
  const refused = run.deadLetters.filter(({ reason }) => reason === "sink").map(({ value }) => String(value));
  const counts = { points: made.length, written: made.length - refused.length, refused: refused.length };
  return [
    ...checkPoints(run, events, replays, refused),
    ...checkRowLetters(run, [...events, ...replays]),
    ...checkLedger(
      run.ledger,
      last.map((it) => [outcomeOf(it)]),
      run.lettersMayRepeat ? { points: made.length } : counts,
    ),
  ].map((it) => `${ROWS}: ${it}`);
}

function checkPoints(run: RowRun, events: Made[], replays: Made[], refused: string[]): string[] {
  const made = [...events, ...replays].flatMap(({ points }) => points.map(({ text }) => text));
  const sent = new Set(run.sentLines.map((line) => readLine(line).text));
  const faults = [
    ...[...sent].filter((text) => !made.includes(text)).map((text) => `no event gives ${text}`),
    ...made.filter((text) => !sent.has(text)).map((text) => `never sent: ${text}`),
    ...refused.filter((line) => !run.refuses?.(line)).map((line) => `InfluxDB would take ${line}`),
  ];
  // Of each series and time, the last of any partition may stay, or a replay.
  const lasts = new Map<string, Map<string, string>>();
  for (const it of [...events, ...replays]) {
    const source = replays.includes(it) ? idOf(it.event) : partitionOf(it.event);
    for (const { key, text } of it.points)
      lasts.set(key, (lasts.get(key) ?? new Map<string, string>()).set(source, text));
  }
  const stored = new Map(run.storedLines.map(readLine).map(({ key, text }) => [key, text]));
  const refusedKeys = new Set(refused.map((line) => readLine(line).key));
  for (const [key, bySource] of lasts) {
    const allowed = [...bySource.values()];
    if (!refusedKeys.has(key) && !allowed.includes(stored.get(key)!))
      faults.push(`stored ${stored.get(key) ?? "nothing"}, and not ${allowed.join(" or ")}`);
  }
  const again = run.recomputedLines?.map((line) => readLine(line).text).sort();
  if (again && again.join("\n") !== made.toSorted().join("\n"))
    faults.push(
      `recomputed ${again.length} of ${made.length} points, without ${made.find((it) => !again.includes(it))}`,
    );
  return faults;
}

function checkRowLetters({ deadLetters, lettersMayRepeat }: RowRun, judged: Made[]): string[] {
  const seen = new Map<string, string[]>();
  for (const { id, reason, value } of deadLetters)
    if (reason !== "sink") append(seen, `${id} (${reason}) ${String(value)}`, id);
  const rejected = judged.filter((it) => outcomeOf(it) === "rejected");
  const wanted = new Set(rejected.map(({ id, fate, event }) => `${id} (${fate}) ${event.value}`));
  return [
    ...[...wanted].filter((it) => !seen.has(it)).map((it) => `dead letter ${it} is missing`),
    ...[...seen.keys()].filter((it) => !wanted.has(it)).map((it) => `dead letter ${it} is not justified`),
    ...[...seen]
      .filter(([, all]) => all.length > 1 && !lettersMayRepeat)
      .map(([it]) => `dead letter ${it} is repeated`),
  ];
}
