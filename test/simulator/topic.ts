import { TaskError } from "../../src/base/errors.js";
import { batchOf, type Delivery, type PartitionId, type StoredRecord } from "../../src/base/record.js";
import type { Source } from "../../src/runtime/ports/ports.js";
import type { Random } from "../checker/index.js";
import type { Host } from "./host.js";

/** A record, and the time from which the broker holds it. */
export interface LoggedRecord extends StoredRecord {
  readonly atMs: number;
}

export class Log {
  /** Those of the input are all here from the start, and show as time passes. Their offsets have gaps. */
  readonly records: LoggedRecord[] = [];
  createdAtMs = 0;
  firstOffset = 0;
  unreachableUntilMs = 0;
  /** The longest that a fetch takes while there are records to read. */
  fetchMs = 20;

  endOffset(atMs: number): number {
    return (this.records.findLast((record) => record.atMs <= atMs)?.offset ?? this.firstOffset - 1) + 1;
  }

  trim(offset: number): void {
    this.firstOffset = Math.max(this.firstOffset, offset);
    this.records.splice(0, this.records.findLastIndex((record) => record.offset < offset) + 1);
  }
}

/** An offset for each partition, and when the one who asked heard them. */
interface Answer {
  readonly atMs: number;
  readonly offsets: readonly number[];
}

/** What one source has been told of a topic. */
interface Reader {
  readonly host: Host;
  readonly ends: Answer[];
  readonly offsetsAtTime: Answer[];
  closedAtMs: number;
}

export class Topic {
  readonly readers: Reader[] = [];
  readonly name: string;
  readonly logs: Log[] = [];
  /** The most records in one delivery. */
  batchRecords = 10;

  constructor(name: string) {
    this.name = name;
  }

  /** For the job's own topics, which are made when first used. A record shows no sooner than those before it. */
  append(record: Pick<StoredRecord, "key" | "value" | "headers">, fromMs: number, partition = 0): void {
    const { records, firstOffset } = (this.logs[partition] ??= new Log());
    const atMs = Math.max(fromMs, records.at(-1)?.atMs ?? 0);
    records.push({
      ...record,
      topic: this.name,
      partition,
      offset: firstOffset + records.length,
      timestampMs: atMs,
      atMs,
    });
  }

  get records(): LoggedRecord[] {
    return this.logs.flatMap((log) => log.records);
  }
}

const EMPTY_FETCH_MS = 500;

export function sourceOf(topics: readonly Topic[], host: Host, random: Random, wake: () => void): Source {
  const { clock } = host;
  const readers = topics.map((topic) => {
    const reader: Reader = { host, ends: [], offsetsAtTime: [], closedAtMs: Infinity };
    topic.readers.push(reader);
    return { name: topic.name, reader };
  });
  const topicOf = ({ topic }: PartitionId) => topics.find(({ name }) => name === topic)!;
  const logOf = (id: PartitionId) => topicOf(id).logs[id.partition]!;
  const fetches = new Map<Log, { askedAtMs: number; readyAtMs: number; offset: number }>();
  let alarm: { atMs: number; cancel: () => void } | undefined;
  const spans = () =>
    topics.flatMap(({ name, logs }) =>
      logs.flatMap((log, partition) => {
        const span = { topic: name, partition, firstOffset: log.firstOffset, endOffset: log.endOffset(clock.now()) };
        return log.createdAtMs <= clock.now() ? [span] : [];
      }),
    );

  function note<T extends PartitionId>(what: "ends" | "offsetsAtTime", answer: T[], offsetOf: (it: T) => number) {
    for (const { name, reader } of readers)
      reader[what].push({ atMs: clock.now(), offsets: answer.filter(({ topic }) => topic === name).map(offsetOf) });
    return answer;
  }

  function fetch(log: Log, offset: number) {
    const askedAtMs = clock.now();
    const emptyMs = EMPTY_FETCH_MS - (askedAtMs % EMPTY_FETCH_MS);
    const readyAtMs = askedAtMs + (offset < log.endOffset(askedAtMs) ? random.int(1, log.fetchMs) : emptyMs);
    const started = { askedAtMs, readyAtMs, offset };
    fetches.set(log, started);
    return started;
  }

  function deliver(id: PartitionId, { offset, askedAtMs, readyAtMs }: ReturnType<typeof fetch>): Delivery {
    const { topic, partition } = id;
    const log = logOf(id);
    const endOffset = log.endOffset(readyAtMs);
    if (offset > endOffset || offset < log.firstOffset)
      throw new TaskError(`${topic}:${partition} has no offset ${offset}.`);
    const unread = offset === endOffset ? [] : log.records.filter((it) => it.offset >= offset && it.offset < endOffset);
    const records = unread.slice(0, random.int(1, topicOf(id).batchRecords));
    const nextOffset = (records.at(-1)?.offset ?? offset - 1) + 1;
    fetch(log, nextOffset);
    return { topic, partition, records: batchOf(records), nextOffset, endOffset, askedAtMs };
  }

  return {
    async listPartitions(signal) {
      const answer = await host.request(`survey ${topics.map(({ name }) => name).join()}`, signal, spans);
      return note("ends", answer, ({ endOffset }) => endOffset);
    },
    async offsetsAt(timeMs, signal) {
      const answer = await host.request("offsetsAt", signal, () =>
        spans().map((span) => {
          const found = logOf(span).records.find((record) => record.timestampMs >= timeMs);
          return { ...span, offset: Math.min(found?.offset ?? Infinity, span.endOffset) };
        }),
      );
      return note("offsetsAtTime", answer, ({ offset }) => offset);
    },
    async poll(wanted, signal) {
      signal.throwIfAborted();
      const deliveries: Delivery[] = [];
      let nextMs = Infinity;
      for (const position of wanted) {
        const log = logOf(position);
        const known = fetches.get(log);
        const pending = known?.offset === position.offset ? known : fetch(log, position.offset);
        const readyAtMs = Math.max(pending.readyAtMs, log.unreachableUntilMs);
        if (readyAtMs <= clock.now()) deliveries.push(deliver(position, pending));
        nextMs = Math.min(nextMs, readyAtMs <= clock.now() ? fetches.get(log)!.readyAtMs : readyAtMs);
      }
      if (nextMs !== alarm?.atMs) {
        alarm?.cancel();
        alarm = nextMs === Infinity ? undefined : { atMs: nextMs, cancel: clock.after(nextMs - clock.now(), wake) };
      }
      return deliveries;
    },
    async close() {
      for (const { reader } of readers) reader.closedAtMs = Math.min(reader.closedAtMs, clock.now());
      alarm?.cancel();
    },
  };
}
