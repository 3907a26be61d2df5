import type { Settings } from "../../config/settings.js";
import { ConfigError, HaltError } from "../../base/errors.js";
import { formatCount } from "../../base/format.js";
import { partitionName } from "../../base/record.js";
import { deduplicatorOf } from "../../engine/input/deduplicators.js";
import type { Engine } from "../../engine/engine.js";
import type { QueryEngine } from "../../engine/query-engine.js";
import { trimLineages } from "../../engine/state/lineage.js";
import type { Partition } from "../../engine/watermarks/partition.js";
import type { Share } from "../../query/aggregates/table.js";
import { type Definition, readsTopic } from "../../query/plan/definition.js";
import type { PartitionSpan, Source } from "../ports/ports.js";
import type { Reading } from "../ports/world.js";
import { isReaderOf, spansOf, standsForTopics, WHOLE_JOB } from "./routing.js";

const DISCOVERY_INTERVAL_MS = 5000;

/**
 * `follow` reads for ever, or to the end of a file. `drain` reads to the input's present end, and `close-windows` then
 * closes the unfinished windows too. `maintain` reads nothing, and only serves operators' commands.
 */
export type Mode = "follow" | "drain" | "close-windows" | "maintain";

/** Has each query read those of its partitions among `spans` that are new to it, from their first records. */
export function addPartitions(spans: readonly PartitionSpan[], engine: Engine, reading: Reading): void {
  const found = new Set<string>();
  for (const { query, watermarks, closedMs } of engine.queries) {
    for (const span of spansOf(query.definition, spans).filter((it) => watermarks.get(it) === undefined)) {
      const added = watermarks.add({ ...span, nextOffset: span.firstOffset, watermarkMs: null }, reading.clock.now());
      added.foundAfterMs = closedMs;
      added.endOffset = span.endOffset;
      found.add(added.name);
    }
  }
  for (const name of found) reading.report({ kind: "notice", message: `Found the partition ${name}.` });
}

export interface MissingTopics {
  readonly sinceMs: number;
  /** Those of KAFKA_TOPICS that Kafka does not have. */
  readonly absent: readonly string[];
  /** The queries that have no topic at all. */
  readonly unserved: readonly Definition[];
}

/** Keeps the engine's partitions in step with the source's, and says when each has been read far enough. */
export class PartitionDiscovery {
  missing: MissingTopics | undefined;
  readonly #reading: Reading;
  readonly #settings: Settings;
  readonly #source: Source;
  readonly #engine: Engine;
  readonly #mode: Mode;
  readonly #share: Share;
  #discoveredAtMs = -Infinity;
  #drainEnds: ReadonlyMap<string, number> | undefined;
  #missingTopics = "";
  /** The losses that this discovery has reported, which most queries share. */
  readonly #told = new Set<string>();

  constructor(reading: Reading, settings: Settings, source: Source, engine: Engine, mode: Mode, share = WHOLE_JOB) {
    this.#reading = reading;
    this.#settings = settings;
    this.#source = source;
    this.#engine = engine;
    this.#mode = mode;
    this.#share = share;
  }

  async discoverIfDue(signal: AbortSignal): Promise<void> {
    const nowMs = this.#reading.clock.now();
    if (nowMs - this.#discoveredAtMs < DISCOVERY_INTERVAL_MS) return;
    const isFirst = this.#discoveredAtMs === -Infinity;
    this.#discoveredAtMs = nowMs;
    const spans = await this.#source.listPartitions(signal);
    const firstOffsets = new Map(spans.map((span) => [partitionName(span), span.firstOffset]));
    const lineages = this.#engine.queries.map(({ lineage }) => lineage);
    for (const lineage of lineages) lineage.forgetExpired(firstOffsets);
    this.#trimDropLogs(firstOffsets);
    trimLineages(lineages);
    if (this.#mode === "maintain") return;
    if (isFirst) this.#setEnd(spans, nowMs);
    const own = spans.filter((span) => isReaderOf(span, this.#share));
    addPartitions(own, this.#engine, this.#reading);
    this.#told.clear();
    for (const query of this.#engine.queries) {
      const { definition } = query.query;
      for (const span of spansOf(definition, own)) this.#updatePartition(query, span);
      this.#markMissing(query, spans);
    }
    this.#reportMissing(spans);
    this.markEnded();
  }

  /** Call it after reading. */
  markEnded(): void {
    const { kafkaStopAtMs: stopAtMs = Infinity, windowGraceMs } = this.#settings;
    if (this.#drainEnds === undefined && stopAtMs === Infinity) return;
    for (const partition of this.#engine.queries.flatMap(({ watermarks }) => watermarks.all)) {
      // The job still reads it, for other queries.
      if (partition.presence === "gone" && this.#drainEnds?.has(partition.name) !== false) continue;
      const isDrained = this.#drainEnds && partition.nextOffset >= (this.#drainEnds.get(partition.name) ?? 0);
      const lastArrivalMs = stopAtMs + windowGraceMs + partition.latenessMs;
      const isPastStop = partition.cutoffMs >= stopAtMs || partition.readThroughMs >= lastArrivalMs;
      if (isDrained === true || isPastStop) partition.presence = "ended";
    }
  }

  /** A window cannot be computed again once the log no longer says which of its events were duplicates. */
  #trimDropLogs(firstOffsets: ReadonlyMap<string, number>): void {
    const { deduplicators, queries } = this.#engine;
    const memoryBytes = (this.#reading.memory?.limitBytes ?? Infinity) / this.#share.count / deduplicators.length;
    for (const deduplicator of deduplicators) deduplicator.trimLog(firstOffsets, memoryBytes);
    for (const { input, lineage } of queries) {
      const forgotten = deduplicatorOf(input)?.log.forgotten;
      if (forgotten?.size) lineage.forgetExpired(forgotten);
    }
  }

  #setEnd(spans: readonly PartitionSpan[], nowMs: number): void {
    const { kafkaStopAtMs = Infinity, windowGraceMs } = this.#settings;
    // Measured from now, not from when the drain ends: what arrives meanwhile is not read.
    const isTopic = !spans.some(standsForTopics);
    const endedByMs = this.#mode === "drain" && isTopic ? nowMs - windowGraceMs : Infinity;
    for (const query of this.#engine.queries) {
      query.horizonMs = Math.min(kafkaStopAtMs, endedByMs - query.watermarks.latenessMs);
      query.passed.horizonMs = Math.min(kafkaStopAtMs, endedByMs);
    }
    if (this.#mode !== "follow") this.#drainEnds = new Map(spans.map((span) => [partitionName(span), span.endOffset]));
  }

  #updatePartition(query: QueryEngine, span: PartitionSpan): void {
    const partition = query.watermarks.get(span) as Partition;
    const isSame = span.identity !== undefined && partition.identity === span.identity;
    const isAnother = !isSame && span.identity !== undefined && partition.identity !== undefined;
    if (isSame && partition.nextOffset > span.endOffset) {
      const lost = formatCount(partition.nextOffset - span.endOffset, "record");
      this.#skipLostRecords(
        partition,
        span.endOffset,
        `${partition.name} was cut short by ${lost} that had been read.`,
      );
      this.#forget(query, partition, span.endOffset);
    } else if (isAnother || partition.nextOffset > span.endOffset) {
      const now = Number.isFinite(span.endOffset) ? ` and holds ${formatCount(span.endOffset, "record")} now` : "";
      const read = formatCount(partition.nextOffset, "record");
      this.#skipLostRecords(
        partition,
        span.firstOffset,
        `${partition.name} was made anew${now}. Of the old one, ${read} had been read.`,
      );
      partition.rereadUntil = 0;
      this.#forget(query, partition, 0);
      query.operator.windows.forget(partition.name);
    } else if (partition.nextOffset < span.firstOffset) {
      const lost = formatCount(span.firstOffset - partition.nextOffset, "unread record");
      const offsets = `offsets ${partition.nextOffset} to ${span.firstOffset - 1}`;
      this.#skipLostRecords(partition, span.firstOffset, `${lost} of ${partition.name} expired (${offsets}).`);
    }
    partition.identity = span.identity;
    partition.endOffset = span.endOffset;
    if (partition.presence === "missing" || partition.presence === "gone") partition.presence = "present";
  }

  #forget(query: QueryEngine, partition: Partition, fromOffset: number): void {
    partition.floors = [];
    query.forgetLineageOf(partition.name);
    deduplicatorOf(query.input)?.log.forgetFrom(partition.name, fromOffset);
    this.#engine.ledger.forget(partition.name, fromOffset);
  }

  #skipLostRecords(partition: Partition, nextOffset: number, message: string): void {
    if (this.#settings.kafkaOnDataLoss === "fail") {
      throw new HaltError(`${message} Set KAFKA_ON_DATA_LOSS=continue to go on with what is there.`);
    }
    partition.nextOffset = nextOffset;
    const remedy = "The windows that lost events are written without them. Check the topic's retention.";
    if (!this.#told.has(message)) this.#reading.report({ kind: "notice", message, remedy });
    this.#told.add(message);
  }

  #namedTopics(spans: readonly PartitionSpan[]): Settings["kafkaTopics"] {
    return spans.some(standsForTopics) ? [] : this.#settings.kafkaTopics;
  }

  /** Deals with the partitions that the source no longer has, or that the query no longer reads. */
  #markMissing({ query: { definition }, watermarks, operator }: QueryEngine, spans: readonly PartitionSpan[]): void {
    const named = this.#namedTopics(spans);
    const { queries, ledger, deduplicators } = this.#engine;
    const present = new Set(spansOf(definition, spans).map(partitionName));
    for (const partition of watermarks.all.filter(({ name }) => !present.has(name))) {
      const isWanted = spans.some(standsForTopics) || readsTopic(definition, partition.topic);
      if (isWanted && named.includes(partition.topic)) partition.presence = "missing";
      // Its place is kept while its events are in open windows, lest it come back and they count twice.
      else if (operator.windows.lastWith(partition.name) !== undefined) partition.presence = "gone";
      else watermarks.remove(partition);
      // A topic or a file that comes back under this name is read, and counted, from its first record.
      if (!isWanted || queries.some((it) => it.watermarks.get(partition))) continue;
      ledger.forget(partition.name, 0);
      for (const { log } of deduplicators) log.forgetFrom(partition.name, 0);
    }
  }

  #reportMissing(spans: readonly PartitionSpan[]): void {
    const named = this.#namedTopics(spans);
    const topics = new Set(spans.map((span) => span.topic));
    const absent = named.filter((topic) => (typeof topic === "string" ? !topics.has(topic) : topics.size === 0));
    const unserved = this.#engine.queries
      .map(({ query }) => query.definition)
      .filter((definition) => spansOf(definition, spans).length === 0);
    const froms = new Set(unserved.flatMap(({ from }) => (from === undefined ? [] : `FROM ${from}`)));
    const missing = (absent.length > 0 ? absent : [...froms]).join(", ");
    // A job whose queries name their topics may have no KAFKA_TOPICS.
    const setting = absent.some((topic) => !froms.has(`FROM ${String(topic)}`)) ? "KAFKA_TOPICS" : "QUERIES";
    if (missing !== "" && missing !== this.#missingTopics) {
      const message = `Kafka has no topic ${absent.length > 0 ? "" : "for "}${missing}.`;
      const remedy = `Create it, or correct ${setting}.`;
      const isFollowing = this.#mode === "follow";
      // A drain ends with the queries that have a topic.
      if (!isFollowing && (absent.length > 0 || unserved.length === this.#engine.queries.length))
        throw new ConfigError([{ setting, message: `${message} ${remedy}` }]);
      this.#reading.report({
        kind: "notice",
        message: isFollowing ? `${message} Weir waits for it.` : message,
        remedy,
        watched: isFollowing,
      });
    }
    const sinceMs = this.missing?.sinceMs ?? this.#discoveredAtMs;
    this.missing = missing === "" ? undefined : { sinceMs, absent: absent.map(String), unserved };
    this.#missingTopics = missing;
  }
}
