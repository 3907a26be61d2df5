/**
 * Every shard sends a heartbeat to the others about once a second, outside any transaction. Heartbeats decide when an
 * idle reader closes a window, when one that is ahead waits and when a drain is over. No point's value depends on them,
 * beyond which events are late. In a rolling upgrade two releases read each other's, so a field may be added as
 * optional, and never changed.
 */
import { brotliCompressSync, brotliDecompressSync, constants } from "node:zlib";
import type { NewRecord } from "../dead-letters/headers.js";
import { TaskError } from "../../base/errors.js";
import { type ShardView, type TaskStatus, withSoleQuery } from "../status/status.js";
import { partitionName, type StoredRecord } from "../../base/record.js";
import { type WatermarkSummary, joinWatermarks, NO_WATERMARKS } from "../../engine/watermarks/summary.js";
import { LABEL_VERSION, labelled, labelOf } from "./shuffle-record.js";
import type { ShardState } from "../checkpoint/shard-state.js";

const HEARTBEAT_INTERVAL_MS = 1000;
/** An older heartbeat no longer says where its shard stands. */
const STALE_MS = 5000;

/**
 * Every query repeats its topics and its members' names, which for hundreds of them would not fit a record. Compressed,
 * 500 queries with the longest names, over 200 topics, take under 400 KB.
 */
const COMPRESSION = { params: { [constants.BROTLI_PARAM_QUALITY]: 2 } };

/** How one query stands in a shard. */
export interface QueryProgress {
  /** How far event time has come in its partitions. */
  readonly front: WatermarkSummary;
  /** InfluxDB has its points of the windows that end by then. */
  readonly writtenMs: number;
  /** Set while it leads so far that the shard waits for the others. */
  readonly isWaiting?: true | undefined;
}

export interface Heartbeat {
  /** By name. The record of a job with one query has that one's members among its own. */
  readonly queries: ReadonlyMap<string, QueryProgress>;
  /** It cannot keep up with its input or with the other shards. */
  readonly isBehind: boolean;
  /** Its input has no end. */
  readonly isEndless: boolean;
  /** In this run it closes no window that ends later. */
  readonly horizonMs?: number;
  /**
   * Set once its input has ended and it has written and stored all that it has. It sums up which markers the shard has
   * had. The job is over when all shards give the same text.
   */
  readonly done?: string;
  readonly status: TaskStatus;
}

type Stored = Omit<Heartbeat, "queries" | "status"> & {
  readonly status: Omit<TaskStatus, "queries"> | TaskStatus;
} & (QueryProgress | { readonly queries: readonly (readonly [name: string, QueryProgress])[] });

/** Before a shard's first heartbeat, the time is when listening began. */
interface Entry {
  readonly heartbeat?: Heartbeat;
  readonly heardAtMs: number;
}

/** A shard that is not heard from may be anywhere. */
const UNKNOWN_WATERMARKS = { slowestMs: -Infinity, anyLive: true };

// JSON has no infinite numbers.
const toJson = (name: string, value: unknown): unknown =>
  name.endsWith("Ms") && typeof value === "number" && !Number.isFinite(value) ? String(value) : value;
const fromJson = (name: string, value: unknown): unknown =>
  name.endsWith("Ms") && typeof value === "string" ? Number(value) : value;

/** The last heartbeat of each of the other shards. */
export class ShardHeartbeats {
  readonly #shard: ShardState;
  readonly #sole: string;
  readonly #others: Map<number, Entry>;
  #own: Entry = { heardAtMs: -Infinity };

  /** `sole` is the name of the job's first query. */
  constructor(shard: ShardState, sole: string, nowMs: number) {
    this.#sole = sole;
    const others = [...shard.heard.keys()].filter((index) => index !== shard.index);
    this.#shard = shard;
    this.#others = new Map(others.map((index) => [index, { heardAtMs: nowMs }]));
  }

  /** The end of a drain, and a stop just after a write, do not wait for the next second. */
  isDue({ queries, done }: Pick<Heartbeat, "queries" | "done">, nowMs: number): boolean {
    const { heartbeat, heardAtMs } = this.#own;
    if (heartbeat === undefined || nowMs - heardAtMs >= HEARTBEAT_INTERVAL_MS || done !== heartbeat.done) return true;
    return [...queries].some(([name, { front, writtenMs }]) => {
      const told = heartbeat.queries.get(name);
      return front.anyLive !== told?.front.anyLive || writtenMs !== told.writtenMs;
    });
  }

  /** Gives the record to post. */
  encode(heartbeat: Heartbeat, nowMs: number): NewRecord {
    this.#own = { heartbeat, heardAtMs: nowMs };
    const { epoch, index: from } = this.#shard;
    const { queries, ...rest } = heartbeat;
    const stored: Stored = {
      ...rest,
      ...(queries.size > 1 ? { queries: [...queries] } : queries.get(this.#sole)),
    } as Stored;
    const [label, json] = [{ from, atMs: nowMs }, Buffer.from(JSON.stringify(stored, toJson))];
    if (queries.size === 1) return labelled(epoch, label, json);
    return labelled(epoch, { weir: LABEL_VERSION, ...label }, brotliCompressSync(json, COMPRESSION));
  }

  take({ key, value }: Pick<StoredRecord, "key" | "value">, nowMs: number): void {
    const label = labelOf<{ weir: number; from: number; atMs: number }>(key);
    if (label === undefined || label.epoch < this.#shard.epoch) return;
    if (label.epoch > this.#shard.epoch) throw new TaskError("The job's state has been split among its shards anew.");
    if (!this.#others.has(label.from)) return;
    const json = label.weir === 1 ? value : brotliDecompressSync(value as Buffer);
    const stored = JSON.parse(String(json), fromJson) as Stored;
    const told = "queries" in stored ? stored.queries : [[this.#sole, stored] as const];
    const queries = told.map(([name, { front, writtenMs, isWaiting }]) => {
      // The two clocks may differ.
      const newest = front.newest && { ...front.newest, movedAtMs: front.newest.movedAtMs + nowMs - label.atMs };
      return [name, { front: { ...front, newest }, writtenMs, isWaiting }] as const;
    });
    const status = "queries" in stored.status ? stored.status : withSoleQuery(stored.status, this.#sole);
    this.#others.set(label.from, { heartbeat: { ...stored, queries: new Map(queries), status }, heardAtMs: nowMs });
  }

  /** One for each other shard: `undefined` where it has no recent heartbeat. */
  recent(nowMs: number): (Heartbeat | undefined)[] {
    return [...this.#others.values()].map((entry) => (isRecent(entry, nowMs) ? entry.heartbeat : undefined));
  }

  view(shard: number, nowMs: number): ShardView {
    const entry = this.#others.get(shard) as Entry;
    const { heartbeat, heardAtMs } = entry;
    const silentForMs = isRecent(entry, nowMs) ? null : nowMs - heardAtMs;
    return { status: heartbeat?.status, atMs: heartbeat ? heardAtMs : -Infinity, silentForMs };
  }

  /** How far event time has come in all the other shards' partitions. */
  watermarks(query: string, nowMs: number): WatermarkSummary {
    const summaries = [...this.#others.values()].map((entry) => {
      const front = entry.heartbeat?.queries.get(query)?.front ?? NO_WATERMARKS;
      return { ...front, ...(isRecent(entry, nowMs) ? {} : UNKNOWN_WATERMARKS) };
    });
    return summaries.reduce(joinWatermarks, NO_WATERMARKS);
  }

  /** The names of the input's partitions that the other shards read, as far as they have told. */
  partitions(): string[] {
    return [...this.#others.values()].flatMap(({ heartbeat }) => heartbeat?.status.partitions.map(partitionName) ?? []);
  }

  /** InfluxDB has the other shards' points of the windows that end by then, as far as they have told. */
  writtenMs(query: string): number {
    const all = [...this.#others.values()].map(
      ({ heartbeat }) => heartbeat?.queries.get(query)?.writtenMs ?? -Infinity,
    );
    return Math.min(...all);
  }
}

function isRecent({ heartbeat, heardAtMs }: Entry, nowMs: number): boolean {
  return heartbeat !== undefined && nowMs - heardAtMs < STALE_MS;
}
