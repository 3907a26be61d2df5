import type { Settings } from "../../config/settings.js";
import { ConfigError, HaltError } from "../../base/errors.js";
import { formatCount } from "../../base/format.js";
import { partitionName } from "../../base/record.js";
import type { Engine } from "../../engine/engine.js";
import type { Partition } from "../../engine/watermarks/partition.js";
import type { Share } from "../../query/aggregates/table.js";
import type { PartitionSpan, Source } from "../ports/ports.js";
import type { Reading } from "../ports/world.js";
import { isReaderOf, WHOLE_JOB } from "./routing.js";

const DISCOVERY_INTERVAL_MS = 5000;

/**
 * `follow` reads for ever, or to the end of a file. `drain` reads to the input's present end, and `close-windows` then
 * closes the unfinished windows too. `maintain` reads nothing, and only serves operators' commands.
 */
export type Mode = "follow" | "drain" | "close-windows" | "maintain";

/** Has the engine read a partition that is new to the job, from its first record. */
export function addPartition(span: PartitionSpan, engine: Engine, reading: Reading): void {
  const state = { ...span, nextOffset: span.firstOffset, watermarkMs: null };
  const added = engine.watermarks.add(state, reading.clock.now());
  added.foundAfterMs = engine.closedMs;
  added.endOffset = span.endOffset;
  reading.report({ kind: "notice", message: `Found the partition ${added.name}.` });
}

/** Keeps the engine's partitions in step with the source's, and says when each has been read far enough. */
export class PartitionDiscovery {
  readonly #reading: Reading;
  readonly #settings: Settings;
  readonly #source: Source;
  readonly #engine: Engine;
  readonly #mode: Mode;
  readonly #share: Share;
  #discoveredAtMs = -Infinity;
  #drainEnds: ReadonlyMap<string, number> | undefined;
  #missingTopics = "";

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
    this.#engine.lineage.forgetExpired(new Map(spans.map((span) => [partitionName(span), span.firstOffset])));
    if (this.#mode === "maintain") return;
    if (isFirst) this.#setEnd(spans, nowMs);
    for (const span of spans) if (isReaderOf(span, this.#share)) this.#updatePartition(span);
    this.#recordMissing(spans);
    this.markEnded();
  }

  /** Call it after reading. */
  markEnded(): void {
    const { kafkaStopAtMs: stopAtMs = Infinity, windowGraceMs } = this.#settings;
    for (const partition of this.#engine.watermarks.all) {
      const isDrained = this.#drainEnds && partition.nextOffset >= (this.#drainEnds.get(partition.name) ?? 0);
      const isPastStop = partition.watermarkMs >= stopAtMs || partition.readThroughMs >= stopAtMs + windowGraceMs;
      if (isDrained === true || isPastStop) partition.presence = "ended";
    }
  }

  #setEnd(spans: readonly PartitionSpan[], nowMs: number): void {
    const { kafkaStopAtMs = Infinity, windowGraceMs } = this.#settings;
    // Measured from now, not from when the drain ends: what arrives meanwhile is not read.
    const isTopic = spans.every((span) => Number.isFinite(span.endOffset));
    const endedByMs = this.#mode === "drain" && isTopic ? nowMs - windowGraceMs : Infinity;
    this.#engine.horizonMs = Math.min(kafkaStopAtMs, endedByMs);
    if (this.#mode !== "follow") this.#drainEnds = new Map(spans.map((span) => [partitionName(span), span.endOffset]));
  }

  #updatePartition(span: PartitionSpan): void {
    const partition = this.#engine.watermarks.get(span);
    if (partition === undefined) return addPartition(span, this.#engine, this.#reading);
    const isSame = span.identity !== undefined && partition.identity === span.identity;
    const isAnother = !isSame && span.identity !== undefined && partition.identity !== undefined;
    if (isSame && partition.nextOffset > span.endOffset) {
      const lost = formatCount(partition.nextOffset - span.endOffset, "record");
      this.#skipLostRecords(
        partition,
        span.endOffset,
        `${partition.name} was cut short by ${lost} that had been read.`,
      );
      partition.floors = [];
      this.#engine.forgetLineageOf(partition.name);
    } else if (isAnother || partition.nextOffset > span.endOffset) {
      const now = Number.isFinite(span.endOffset) ? ` and holds ${formatCount(span.endOffset, "record")} now` : "";
      const read = formatCount(partition.nextOffset, "record");
      this.#skipLostRecords(
        partition,
        span.firstOffset,
        `${partition.name} was made anew${now}. Of the old one, ${read} had been read.`,
      );
      partition.rereadUntil = 0;
      partition.floors = [];
      this.#engine.forgetLineageOf(partition.name);
      this.#engine.operator.windows.forget(partition.name);
    } else if (partition.nextOffset < span.firstOffset) {
      const lost = formatCount(span.firstOffset - partition.nextOffset, "unread record");
      const offsets = `offsets ${partition.nextOffset} to ${span.firstOffset - 1}`;
      this.#skipLostRecords(partition, span.firstOffset, `${lost} of ${partition.name} expired (${offsets}).`);
    }
    partition.identity = span.identity;
    partition.endOffset = span.endOffset;
    if (partition.presence === "missing" || partition.presence === "gone") partition.presence = "present";
  }

  #skipLostRecords(partition: Partition, nextOffset: number, message: string): void {
    if (this.#settings.kafkaOnDataLoss === "fail") {
      throw new HaltError(`${message} Set KAFKA_ON_DATA_LOSS=continue to go on with what is there.`);
    }
    partition.nextOffset = nextOffset;
    const remedy = "The windows that lost events are written without them. Check the topic's retention.";
    this.#reading.report({ kind: "notice", message, remedy });
  }

  /** Deals with the partitions and topics that the source no longer has, or does not have yet. */
  #recordMissing(spans: readonly PartitionSpan[]): void {
    const { watermarks, operator } = this.#engine;
    // A file or a stream has no known end, and takes the place of whatever topics the settings name.
    const named = spans.every((span) => Number.isFinite(span.endOffset)) ? this.#settings.kafkaTopics : [];
    const present = new Set(spans.map(partitionName));
    for (const partition of watermarks.all.filter(({ name }) => !present.has(name))) {
      if (named.includes(partition.topic)) partition.presence = "missing";
      // Its place is kept while its events are in open windows, lest it come back and they count twice.
      else if (operator.windows.lastWith(partition.name) !== undefined) partition.presence = "gone";
      else watermarks.remove(partition);
    }
    const topics = new Set(spans.map((span) => span.topic));
    const absent = named.filter((topic) => (typeof topic === "string" ? !topics.has(topic) : topics.size === 0));
    const missing = absent.join(", ");
    if (missing !== "" && missing !== this.#missingTopics) {
      const message = `Kafka has no topic ${missing}.`;
      const remedy = "Create it, or correct KAFKA_TOPICS.";
      if (this.#mode !== "follow")
        throw new ConfigError([{ setting: "KAFKA_TOPICS", message: `${message} ${remedy}` }]);
      this.#reading.report({ kind: "notice", message: `${message} Weir waits for it.`, remedy });
    }
    this.#missingTopics = missing;
  }
}
