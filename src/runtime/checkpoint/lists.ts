/** A checkpoint, but for its header and its tables, as lists of items: each query has one list of each kind. */
import assert from "node:assert/strict";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import type { StoredAggregates, WaitingState, WindowLineage, WindowState } from "../../engine/state/state.js";
import { joinParts, partsOf, splitChunks, TableChunks } from "../../engine/state/table-chunks.js";
import type { LineRun } from "../../formats/line-protocol/line-run.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import type { GroupTable } from "../../query/aggregates/table.js";
import { mapSome } from "../../query/plan/definition.js";
import { fromJsonLine, toJsonLine } from "../dead-letters/ndjson.js";
import type { Checkpoint, CheckpointHeader, QueryHeader, QueryState } from "./checkpoint.js";
import { deduplicationItems, deduplicationsIn } from "./deduplication.js";

/** Each is the kind of the sections that hold its items. Points are line protocol, and other text is JSON. */
export const LIST = {
  lines: 2,
  deadLetters: 3,
  waiting: 4,
  replayed: 5,
  lineage: 6,
  windows: 7,
  provisional: 20,
  dropLog: 21,
  ids: 22,
} as const;

/** A line of text. In the list of windows, each stage and each window is followed by its chunks that are in no table. */
export type StoredItem = string | Uint8Array;

export interface List<T = unknown> {
  readonly kind: number;
  /** None ever changes, so one that is `===` to a stored one need not be stored again. */
  readonly items: readonly T[];
  /** A text of several lines is read back as that many items. */
  store(item: T): StoredItem;
  /** How many items this one is read back as. One, unless this is set. */
  countOf?(item: T): number;
}

/** One query's lists as they were read, by their kind. */
export type StoredLists = ReadonlyMap<number, readonly StoredItem[]>;

interface AggregatesLine extends Omit<StoredAggregates, "chunks"> {
  readonly table?: number;
}

interface WindowLine extends Omit<WindowState, "chunks" | "pane">, AggregatesLine {
  /** `from` is how many of the chunks that follow are not the pane's. */
  readonly pane?: AggregatesLine & { readonly from: number };
}

interface StageLine extends AggregatesLine {
  readonly stage: number;
}

const toText = (bytes: Buffer | null): string | null => bytes?.toString("base64") ?? null;
const toBytes = (text: string | null): Buffer | null => (text === null ? null : Buffer.from(text, "base64"));

/** An item is one line, so a point whose string holds a line end is stored as JSON, after a `#`. No point begins so. */
const pointToItem = (line: string): string => (line.includes("\n") ? `#${JSON.stringify(line)}` : line);
const pointFromItem = (item: string): string => (item.startsWith("#") ? (JSON.parse(item.slice(1)) as string) : item);

function runToItems(run: LineRun): StoredItem {
  return run.hasInnerLineFeed ? run.texts.map(pointToItem).join("\n") : run.bytes.subarray(0, -1).toString();
}

type StoredEvent = Omit<WaitingState, "record"> & {
  readonly place: [topic: string, partition: number, offset: number, timestampMs: number];
  readonly key: string | null;
  readonly value: string | null;
  readonly headers: [key: string, value: string | null][];
};

function eventToJson(event: WaitingState): string {
  const { record, index, timeMs, earliestMs, firstStartMs, joinsAtMs, replay, missed, isFiltered } = event;
  const stored: StoredEvent = {
    place: [record.topic, record.partition, record.offset, record.timestampMs],
    key: toText(record.key),
    value: toText(record.value),
    headers: record.headers.map((header) => [header.key, toText(header.value)]),
    ...{ index, timeMs, earliestMs, firstStartMs, joinsAtMs, replay, missed, isFiltered },
  };
  return JSON.stringify(stored);
}

function eventFromJson(line: string): WaitingState {
  const { place, key, value, headers, ...rest } = JSON.parse(line) as StoredEvent;
  const [topic, partition, offset, timestampMs] = place;
  const bytes = { key: toBytes(key), value: toBytes(value) };
  const record = { topic, partition, offset, timestampMs, ...bytes };
  return { ...rest, record: { ...record, headers: headers.map(([name, it]) => ({ key: name, value: toBytes(it) })) } };
}

function letterFromJson(line: string): DeadLetter {
  const letter = fromJsonLine(line);
  assert(!("fault" in letter), "a checkpoint with a sound checksum holds an unreadable dead letter");
  return letter;
}

function windowItems({ chunks, pane, ...window }: WindowState, idOf: (table: GroupTable) => number): StoredItem[] {
  const [own, ofPane] = [splitChunks(chunks), splitChunks(pane?.chunks ?? [])];
  const line: WindowLine = {
    ...window,
    table: own.table && idOf(own.table),
    pane: pane && { inherited: pane.inherited, table: ofPane.table && idOf(ofPane.table), from: own.before.length },
  };
  return [JSON.stringify(line), ...own.before, ...ofPane.before];
}

function stageItems(chunks: Iterable<Uint8Array>, stage: number, idOf: (table: GroupTable) => number): StoredItem[] {
  return partsOf(chunks).flatMap((part) => {
    const { before, table } = splitChunks(part);
    const line: StageLine = { stage, table: table && idOf(table) };
    return [JSON.stringify(line), ...before];
  });
}

function windowsIn(
  items: readonly StoredItem[],
  tableOf: (id: number) => GroupTable | undefined,
): Pick<QueryState, "stages" | "windows"> {
  const all: { readonly line: WindowLine | StageLine; readonly chunks: Uint8Array[] }[] = [];
  for (const item of items) {
    if (typeof item === "string") all.push({ line: JSON.parse(item) as WindowLine | StageLine, chunks: [] });
    else all.at(-1)?.chunks.push(item);
  }
  const aggregates = ({ table: id, inherited }: AggregatesLine, before: Uint8Array[]): StoredAggregates => {
    const table = id === undefined ? undefined : tableOf(id);
    return { chunks: table ? new TableChunks(before, table) : before, ...(inherited !== undefined && { inherited }) };
  };
  const parts: Iterable<Uint8Array>[][] = [];
  for (const { line, chunks } of all)
    if ("stage" in line) (parts[line.stage] ??= []).push(aggregates(line, chunks).chunks);
  const stages = parts.map(joinParts);
  const windows = all
    .filter(({ line }) => !("stage" in line))
    .map(({ line, chunks }): WindowState => {
      const { table, inherited, pane, ...window } = line as WindowLine;
      return {
        ...window,
        ...aggregates({ table, inherited }, chunks.slice(0, pane?.from)),
        ...(pane && { pane: aggregates(pane, chunks.slice(pane.from)) }),
      };
    });
  return { windows, ...(stages.length > 0 && { stages }) };
}

export function headerOf({ queries, removed, deadLetters: _, ...job }: Checkpoint): CheckpointHeader {
  return {
    ...job,
    queries: mapSome(queries, ({ aliases, eras, core, counts, control, shard }) => {
      return { aliases, eras, core, counts, control, shard };
    }),
    removed: removed.map(({ name, destination, counts }) => ({ name, destination, counts })),
  };
}

/** Those of each query, and then of each removed one. The first query has the job's dead letters too. */
export function listsOf({ queries, removed, deadLetters }: Checkpoint, idOf: (table: GroupTable) => number): List[][] {
  const list = <T>(kind: number, items: readonly T[], store: (item: T) => StoredItem): List<T> => ({
    kind,
    items,
    store,
  });
  const asItIs = (item: StoredItem): StoredItem => item;
  const engineLists = ({ waiting, replayed, lineage, stages = [], windows, provisional }: QueryState): List[] => {
    const items = [
      ...stages.flatMap((chunks, at) => stageItems(chunks, at, idOf)),
      ...windows.flatMap((window) => windowItems(window, idOf)),
    ];
    return [
      list(LIST.waiting, waiting, eventToJson),
      list(LIST.replayed, replayed, eventToJson),
      list(LIST.lineage, lineage, JSON.stringify),
      list(LIST.windows, items, asItIs),
      ...(provisional ? [list(LIST.provisional, provisional, asItIs)] : []),
    ];
  };
  const deduplicationLists = ({ log, ids }: ReturnType<typeof deduplicationItems>): List[] =>
    log.length === 0
      ? []
      : [
          list(LIST.dropLog, log, (it) => (typeof it === "string" ? it : JSON.stringify(it))),
          list(LIST.ids, ids, asItIs),
        ];
  return [...queries, ...removed].map((query, at) => [
    ...(at === 0 ? [list(LIST.deadLetters, deadLetters, toJsonLine)] : []),
    { ...list(LIST.lines, query.lines.runs, runToItems), countOf: (run: LineRun) => run.length },
    ...("windows" in query ? engineLists(query) : []),
    ...deduplicationLists(deduplicationItems(queries, at)),
  ]);
}

/** The reverse of `headerOf` and `listsOf`. */
export function checkpointOf(
  header: CheckpointHeader,
  lists: readonly StoredLists[],
  tableOf: (id: number) => GroupTable | undefined,
): Checkpoint {
  const texts = (at: number, kind: number): readonly string[] => (lists[at]?.get(kind) ?? []) as readonly string[];
  const linesAt = (at: number): PointLines => PointLines.parse(texts(at, LIST.lines).map(pointFromItem), at);
  const deduplications = deduplicationsIn(
    header.queries.map((_, at) => ({
      log: texts(at, LIST.dropLog),
      ids: (lists[at]?.get(LIST.ids) ?? []) as Uint8Array[],
    })),
  );
  const stateAt = (at: number): Omit<QueryState, keyof QueryHeader> => ({
    lines: linesAt(at),
    ...(deduplications[at] && { deduplication: deduplications[at] }),
    waiting: texts(at, LIST.waiting).map(eventFromJson),
    replayed: texts(at, LIST.replayed).map(eventFromJson),
    lineage: texts(at, LIST.lineage).map((line) => JSON.parse(line) as WindowLineage),
    ...(lists[at]?.has(LIST.provisional) && { provisional: texts(at, LIST.provisional) }),
    ...windowsIn(lists[at]?.get(LIST.windows) ?? [], tableOf),
  });
  return {
    ...header,
    queries: mapSome(header.queries, (query, at) => ({ ...query, ...stateAt(at) })),
    removed: header.removed.map((query, at) => ({ ...query, lines: linesAt(header.queries.length + at) })),
    deadLetters: texts(0, LIST.deadLetters).map(letterFromJson),
  };
}
