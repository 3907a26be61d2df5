/** A checkpoint to and from sections. The header comes first, then each query's sections, and a window's chunks follow that window. */
import assert from "node:assert/strict";
import type { Clock } from "../../base/clock.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import { fromJsonLine, toJsonLine } from "../dead-letters/ndjson.js";
import type { StoredCheckpoint } from "../ports/ports.js";
import { mapSome } from "../../query/definition.js";
import type { EngineSnapshot, WindowLineage, WaitingState, WindowState } from "../../engine/state/state.js";
import { type Checkpoint, type CheckpointHeader, type QueryHeader, type QueryState, shardIn } from "./checkpoint.js";
import { headerFromJson } from "./migration.js";
import { FORMAT, pack, type Section, unpack } from "./container.js";

/** Chunks are binary. Every other section is lines of text: line protocol in `lines`, else JSON. */
const KIND = {
  header: 1,
  lines: 2,
  deadLetters: 3,
  waiting: 4,
  replayed: 5,
  lineage: 6,
  window: 7,
  chunk: 8,
  paneChunk: 9,
  /** Empty. What follows is of the next query, and after the last of those of the next removed one. */
  nextQuery: 10,
} as const;

const SECTION_CHARS = 128 * 1024;

function* textSections<T>(kind: number, items: Iterable<T>, toLine: (item: T) => string): Iterable<Section> {
  let text = "";
  for (const item of items) {
    text += `${toLine(item)}\n`;
    if (text.length < SECTION_CHARS) continue;
    yield { kind, bytes: Buffer.from(text) };
    text = "";
  }
  if (text !== "") yield { kind, bytes: Buffer.from(text) };
}

function linesIn({ bytes }: Section): string[] {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length - 1)
    .toString()
    .split("\n");
}

const toText = (bytes: Buffer | null): string | null => bytes?.toString("base64") ?? null;
const toBytes = (text: string | null): Buffer | null => (text === null ? null : Buffer.from(text, "base64"));

type StoredEvent = Omit<WaitingState, "record"> & {
  readonly place: [topic: string, partition: number, offset: number, timestampMs: number];
  readonly key: string | null;
  readonly value: string | null;
  readonly headers: [key: string, value: string | null][];
};

function eventToJson({ record, index, timeMs, firstStartMs, replay, missed }: WaitingState): string {
  const stored: StoredEvent = {
    place: [record.topic, record.partition, record.offset, record.timestampMs],
    key: toText(record.key),
    value: toText(record.value),
    headers: record.headers.map((header) => [header.key, toText(header.value)]),
    ...{ index, timeMs, firstStartMs, replay, missed },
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

function* sectionsOf(checkpoint: Checkpoint): Iterable<Section> {
  const { queries, removed, deadLetters, ...job } = checkpoint;
  const header: CheckpointHeader = {
    ...job,
    queries: mapSome(queries, ({ aliases, eras, core, counts, control, shard }) => {
      return { aliases, eras, core, counts, control, shard };
    }),
    removed: removed.map(({ name, destination, counts }) => ({ name, destination, counts })),
  };
  yield* textSections(KIND.header, [header], JSON.stringify);
  yield* textSections(KIND.deadLetters, deadLetters, toJsonLine);
  for (const query of [...queries, ...removed]) {
    yield* textSections(KIND.lines, query.lines.texts, String);
    if ("windows" in query) yield* engineSections(query);
    yield { kind: KIND.nextQuery, bytes: new Uint8Array(0) };
  }
}

function* engineSections({ waiting, replayed, lineage, windows }: EngineSnapshot): Iterable<Section> {
  yield* textSections(KIND.waiting, waiting, eventToJson);
  yield* textSections(KIND.replayed, replayed, eventToJson);
  yield* textSections(KIND.lineage, lineage, JSON.stringify);
  for (const { chunks, pane, ...window } of windows) {
    yield* textSections(KIND.window, [{ ...window, pane: pane && { inherited: pane.inherited } }], JSON.stringify);
    for (const bytes of chunks) yield { kind: KIND.chunk, bytes };
    for (const bytes of pane?.chunks ?? []) yield { kind: KIND.paneChunk, bytes };
  }
}

export async function encodeCheckpoint(checkpoint: Checkpoint, clock: Clock): Promise<StoredCheckpoint> {
  const { sequence } = checkpoint;
  const version = shardIn(checkpoint) === undefined ? FORMAT.whole : FORMAT.shard;
  return { sequence, bytes: await pack({ version, sequence }, sectionsOf(checkpoint), () => clock.yieldToEventLoop()) };
}

/** The sections of one query. Those of the whole job lie with the first's. */
class QuerySections {
  readonly #text = new Map<number, string[][]>();
  readonly #chunks: Record<"own" | "pane", Uint8Array[]>[] = [];

  add(section: Section): void {
    const { kind, bytes } = section;
    if (kind === KIND.chunk || kind === KIND.paneChunk) {
      return void this.#chunks.at(-1)?.[kind === KIND.chunk ? "own" : "pane"].push(bytes);
    }
    if (kind === KIND.window) this.#chunks.push({ own: [], pane: [] });
    if (!this.#text.has(kind)) this.#text.set(kind, []);
    this.#text.get(kind)?.push(linesIn(section));
  }

  lines(kind: number): string[] {
    return this.#text.get(kind)?.flat() ?? [];
  }

  state(): Omit<QueryState, keyof QueryHeader> {
    return {
      lines: PointLines.parse(this.lines(KIND.lines)),
      waiting: this.lines(KIND.waiting).map(eventFromJson),
      replayed: this.lines(KIND.replayed).map(eventFromJson),
      lineage: this.lines(KIND.lineage).map((line) => JSON.parse(line) as WindowLineage),
      windows: this.lines(KIND.window).map((line, at) => {
        const [window, { own = [], pane = [] } = {}] = [JSON.parse(line) as WindowState, this.#chunks[at]];
        return { ...window, chunks: own, ...(window.pane && { pane: { ...window.pane, chunks: pane } }) };
      }),
    };
  }
}

export async function decodeHeader(bytes: Buffer, clock: Clock): Promise<CheckpointHeader> {
  for await (const section of unpack(bytes, () => clock.yieldToEventLoop())) {
    return headerFromJson(linesIn(section).join(""));
  }
  assert.fail("a checkpoint with a sound checksum has no header");
}

export async function decodeCheckpoint(bytes: Buffer, clock: Clock): Promise<Checkpoint> {
  const first = new QuerySections();
  const all = [first];
  for await (const section of unpack(bytes, () => clock.yieldToEventLoop())) {
    if (section.kind === KIND.nextQuery) all.push(new QuerySections());
    else all.at(-1)?.add(section);
  }
  const header = headerFromJson(first.lines(KIND.header).join(""));
  const stateAt = (at: number): ReturnType<QuerySections["state"]> => (all[at] as QuerySections).state();
  return {
    ...header,
    queries: mapSome(header.queries, (query, at) => ({ ...query, ...stateAt(at) })),
    removed: header.removed.map((query, at) => ({ ...query, lines: stateAt(header.queries.length + at).lines })),
    deadLetters: first.lines(KIND.deadLetters).map(letterFromJson),
  };
}
