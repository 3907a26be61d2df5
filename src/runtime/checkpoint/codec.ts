/** A checkpoint to and from sections. The header comes first, and a window's chunks follow that window. */
import assert from "node:assert/strict";
import type { Clock } from "../../base/clock.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import { fromJsonLine, toJsonLine } from "../dead-letters/ndjson.js";
import type { StoredCheckpoint } from "../ports/ports.js";
import type { WindowLineage, WaitingState, WindowState } from "../../engine/state/state.js";
import type { Checkpoint, CheckpointHeader } from "./checkpoint.js";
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
  const { lines, deadLetters, waiting, replayed, lineage, windows, ...header } = checkpoint;
  yield* textSections(KIND.header, [header], JSON.stringify);
  yield* textSections(KIND.lines, lines.texts, String);
  yield* textSections(KIND.deadLetters, deadLetters, toJsonLine);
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
  const version = checkpoint.shard === undefined ? FORMAT.whole : FORMAT.shard;
  return { sequence, bytes: await pack({ version, sequence }, sectionsOf(checkpoint), () => clock.yieldToEventLoop()) };
}

export async function decodeHeader(bytes: Buffer, clock: Clock): Promise<CheckpointHeader> {
  for await (const section of unpack(bytes, () => clock.yieldToEventLoop())) {
    return JSON.parse(linesIn(section).join("")) as CheckpointHeader;
  }
  assert.fail("a checkpoint with a sound checksum has no header");
}

export async function decodeCheckpoint(bytes: Buffer, clock: Clock): Promise<Checkpoint> {
  const text = new Map<number, string[][]>();
  const chunks: Record<"own" | "pane", Uint8Array[]>[] = [];
  for await (const section of unpack(bytes, () => clock.yieldToEventLoop())) {
    if (section.kind === KIND.chunk || section.kind === KIND.paneChunk) {
      chunks.at(-1)?.[section.kind === KIND.chunk ? "own" : "pane"].push(section.bytes);
      continue;
    }
    if (section.kind === KIND.window) chunks.push({ own: [], pane: [] });
    if (!text.has(section.kind)) text.set(section.kind, []);
    text.get(section.kind)?.push(linesIn(section));
  }
  const linesOf = (kind: number): string[] => text.get(kind)?.flat() ?? [];
  return {
    ...(JSON.parse(linesOf(KIND.header).join("")) as CheckpointHeader),
    lines: PointLines.parse(linesOf(KIND.lines)),
    deadLetters: linesOf(KIND.deadLetters).map(letterFromJson),
    waiting: linesOf(KIND.waiting).map(eventFromJson),
    replayed: linesOf(KIND.replayed).map(eventFromJson),
    lineage: linesOf(KIND.lineage).map((line) => JSON.parse(line) as WindowLineage),
    windows: linesOf(KIND.window).map((line, at) => {
      const [window, { own = [], pane = [] } = {}] = [JSON.parse(line) as WindowState, chunks[at]];
      return { ...window, chunks: own, ...(window.pane && { pane: { ...window.pane, chunks: pane } }) };
    }),
  };
}
