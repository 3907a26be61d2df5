import { formatSpan } from "../../base/format.js";
import { partitionName, type PartitionId } from "../../base/record.js";
import { arrivalOf } from "../../engine/input/arrival.js";
import type { QueryEngine } from "../../engine/query-engine.js";
import type { Partition } from "../../engine/watermarks/partition.js";
import type { Some } from "../../query/plan/definition.js";
import type { Baseline, Symptom } from "../status/symptoms.js";
import { GAP_FACTOR, HISTORY_FACTOR } from "./streak.js";
import type { Watcher } from "./watcher.js";

const SILENCE_MS_MIN = 120_000;
const HISTORY_MS_MIN = 30_000;
const TOPICS_NAMED_MAX = 3;

interface Stamps {
  readonly topic: string;
  readonly partition: number;
  readonly firstMs: number;
  lastMs: number;
  longestGapMs: number;
  events: number;
}

/** The gaps between the timestamps of a backlog's records. They tell a new job of the nights before its start. */
export class BacklogGaps {
  readonly #partitions = new Map<string, Stamps>();
  #current: Stamps | undefined;

  see({ topic, partition }: PartitionId, timestampMs: number, nowMs: number): void {
    // One wrong timestamp would make a pause of years usual, and that is never unlearnt.
    if (arrivalOf(timestampMs, nowMs) !== timestampMs) return;
    let stamps = this.#current;
    if (stamps?.partition !== partition || stamps.topic !== topic) {
      stamps = this.#current = this.#stampsOf(topic, partition, timestampMs);
    }
    stamps.events++;
    if (timestampMs <= stamps.lastMs) return;
    stamps.longestGapMs = Math.max(stamps.longestGapMs, timestampMs - stamps.lastMs);
    stamps.lastMs = timestampMs;
  }

  /** The partitions together have had no longer gap than that one. */
  busiestOf(partitions: readonly Partition[]): Stamps | undefined {
    return partitions.flatMap(({ name }) => this.#partitions.get(name) ?? []).sort((a, b) => b.events - a.events)[0];
  }

  #stampsOf(topic: string, partition: number, firstMs: number): Stamps {
    const name = partitionName({ topic, partition });
    const stamps = this.#partitions.get(name) ?? {
      topic,
      partition,
      firstMs,
      lastMs: firstMs,
      longestGapMs: 0,
      events: 0,
    };
    this.#partitions.set(name, stamps);
    return stamps;
  }
}

/** Finds that the topics of some queries have had no record for much longer than ever before. */
export class SilenceWatch implements Watcher {
  readonly #key: string;
  readonly #queries: Some<QueryEngine>;
  #offsets: number;
  #hitAtMs: number | undefined;
  #longestMs: number;
  #historyMs: number;
  /** Until the task has looked once, a gap may have been the job's own and not the input's. */
  #hasLooked = false;

  constructor(key: string, queries: Some<QueryEngine>, stored: Baseline = {}) {
    this.#key = key;
    this.#queries = queries;
    this.#offsets = sumOfOffsets(queries[0].watermarks.all);
    this.#hitAtMs = stored.hitAtMs;
    this.#longestMs = stored.longestMs ?? 0;
    this.#historyMs = stored.historyMs ?? 0;
  }

  get baseline(): Baseline {
    return { hitAtMs: this.#hitAtMs, longestMs: this.#longestMs, historyMs: this.#historyMs };
  }

  learnFrom(backlog: BacklogGaps): void {
    const stamps = backlog.busiestOf(this.#queries[0].watermarks.all);
    if (stamps === undefined) return;
    this.#longestMs = Math.max(this.#longestMs, stamps.longestGapMs);
    this.#historyMs = Math.max(this.#historyMs, stamps.lastMs - stamps.firstMs);
  }

  look(nowMs: number): Symptom[] {
    const { all } = this.#queries[0].watermarks;
    const present = all.filter(({ presence }) => presence === "present");
    const offsets = sumOfOffsets(all);
    const hasUnread = present.some(({ nextOffset, endOffset }) => endOffset > nextOffset && endOffset < Infinity);
    if (hasUnread || offsets !== this.#offsets) this.#arrived(nowMs);
    this.#offsets = offsets;
    this.#hasLooked = true;

    const sinceMs = this.#hitAtMs ?? nowMs;
    const isEstablished = this.#historyMs >= Math.max(HISTORY_MS_MIN, HISTORY_FACTOR * this.#longestMs);
    if (!isEstablished || nowMs - sinceMs < Math.max(SILENCE_MS_MIN, GAP_FACTOR * this.#longestMs)) return [];
    // Where Kafka does not answer, nobody knows whether the producers are silent.
    if (present.length === 0 || !present.every((it) => it.isCaughtUp(nowMs))) return [];
    const topics = [...new Set(present.map(({ topic }) => topic))];
    const summary = `No record has come from ${topics.length > TOPICS_NAMED_MAX ? "the input" : topics.join(" or ")}`;
    const usual = `The longest pause before was ${formatSpan(Math.max(1000, this.#longestMs))}.`;
    const remedy = `Check the producers, and that they still write there. ${usual}`;
    const queries = this.#queries.map(({ name }) => name);
    return [{ cause: "input_silent", key: this.#key, sinceMs, summary, remedy, queries }];
  }

  #arrived(nowMs: number): void {
    const gapMs = this.#hasLooked ? nowMs - (this.#hitAtMs ?? nowMs) : 0;
    this.#longestMs = Math.max(this.#longestMs, gapMs);
    this.#historyMs += gapMs;
    this.#hitAtMs = nowMs;
  }
}

function sumOfOffsets(partitions: readonly Partition[]): number {
  return partitions.reduce((sum, { nextOffset }) => sum + nextOffset, 0);
}
