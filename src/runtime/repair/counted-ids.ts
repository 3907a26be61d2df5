/** Reads from Kafka the ids of the events that some windows were given. */
import { Notifier } from "../../base/clock.js";
import type { Row } from "../../base/event.js";
import { batchOf, partitionName, partitionOf } from "../../base/record.js";
import type { Settings } from "../../config/settings.js";
import { arrivalOf } from "../../engine/input/arrival.js";
import { type DeadLetter, eventId, recordOf } from "../../engine/ledger/dead-letter.js";
import { holds } from "../../engine/state/lineage.js";
import type { OffsetRange, WindowLineage } from "../../engine/state/state.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { decodeStored } from "../../formats/decoder/decoder.js";
import type { EventIds } from "../../query/events/event-ids.js";
import { Replays } from "../commands/commands.js";
import { type EventLetter, lastReplays } from "../commands/replays.js";
import type { Source } from "../ports/ports.js";
import type { Journal, Reading } from "../ports/world.js";
import { TICK_MS } from "../source/driver.js";
import type { Pipeline } from "../source/pipeline.js";
import { type History, lettersOf } from "./prepare-engine.js";

/** The partitions take turns, each for this much of its event time. */
const TURN_MS = 1000;

export interface TimedId {
  /** Its bytes, as Latin-1. */
  readonly id: string;
  readonly timeMs: number;
}

interface CountedId extends TimedId {
  readonly partition: string;
  readonly offset: number;
  readonly index: number;
  /** How far its partition had come in event time, rounded down to a turn. */
  readonly turnMs: number;
}

export interface IdSource extends Pick<History, "aliases" | "control" | "unpublished"> {
  readonly reading: Reading;
  readonly journal: Journal;
  readonly settings: Settings;
  /** Of one query, which has `DEDUPLICATE_BY`. */
  readonly pipeline: Pipeline;
}

interface Cursor {
  readonly name: string;
  offset: number;
  readonly lastOffset: number;
  reachedMs: number;
  /** What has been read and not given yet. The next is last. */
  queue: CountedId[];
}

function idIn(pipeline: Pipeline, row: Row): string | undefined {
  const key = (pipeline.queries[0].ids as EventIds).idOf(row);
  return key && Buffer.from(key.bytes.buffer, key.bytes.byteOffset + key.start, key.end - key.start).toString("latin1");
}

/** Nothing where the letter's event has no id or no time. */
export async function idOfLetter(
  pipeline: Pipeline,
  letter: EventLetter,
  signal: AbortSignal,
): Promise<TimedId | undefined> {
  if (letter.value === null) return undefined;
  const record = recordOf(letter, letter.origin);
  let found: TimedId | undefined;
  await pipeline.decoder.prepare?.(batchOf([record]), signal);
  const event = (row: Row): void => {
    const [timeMs, id] = [pipeline.timeOf(row), idIn(pipeline, row)];
    if (typeof timeMs === "number" && id !== undefined) found = { id, timeMs };
  };
  decodeStored(pipeline.decoder, record, letter.origin.index, { event, fault: () => undefined });
  return found;
}

export class CountedIds {
  readonly #job: IdSource;
  /** The events that do not count as the input has them. */
  readonly #refused = new Set<string>();

  constructor(job: IdSource) {
    this.#job = job;
  }

  leaveOut({ id, countedFromMs }: DeadLetter): void {
    if (countedFromMs === undefined) this.#refused.add(id);
  }

  /** The replays that have not failed again, oldest first. Take them all before any of the input. */
  async *replays(signal: AbortSignal): AsyncGenerator<TimedId & { readonly letter: EventLetter }, void> {
    const { reading, journal, aliases, control, pipeline } = this.#job;
    const failures = new Replays();
    for await (const letter of lettersOf(this.#job, this.#job, signal)) {
      this.leaveOut(letter);
      if (letter.attempts > 1) failures.admit(letter);
    }
    const posted = lastReplays(
      control.inboxOffset,
      control.keptReplays,
      { journal, clock: reading.clock, aliases },
      signal,
    );
    for await (const letter of posted) {
      this.leaveOut(letter);
      const hasFailed = letter.attempts < failures.attemptsOf(letter.id);
      const found = hasFailed ? undefined : await idOfLetter(pipeline, letter, signal);
      if (found !== undefined) yield { ...found, letter };
    }
  }

  /**
   * The events whose last window is one of these, and that came in time for it. Their order follows from the records
   * alone: by `turnMs`, then by partition, then by offset.
   */
  async *input(windows: readonly WindowLineage[], signal: AbortSignal): AsyncGenerator<CountedId[], void> {
    const { reading, pipeline } = this.#job;
    const assigner = assignerOf(pipeline.queries[0].definition);
    const byNumber = new Map(
      windows.map(([startMs, all]) => [assigner.firstStartingFrom(startMs), new Map(all.map((it) => [it[0], it]))]),
    );
    const isHeld = (name: string, row: Row, timeMs: number): boolean =>
      holds(byNumber.get(assigner.lastStartingBy(timeMs))?.get(name), row) &&
      (this.#refused.size === 0 || !this.#refused.has(eventId(row.record, row.index)));
    const notifier = new Notifier(reading.clock);
    const source = reading.source(notifier.notify);
    try {
      const cursors = await cursorsOver(
        windows.flatMap(([, ranges]) => ranges),
        source,
        signal,
      );
      for (;;) {
        for (const cursor of cursors) {
          while (cursor.queue.length === 0 && cursor.offset <= cursor.lastOffset) {
            const hasRead = await this.#read(cursor, source, isHeld, signal);
            await (hasRead ? reading.clock.yieldToEventLoop() : notifier.wait(TICK_MS, signal));
          }
        }
        const due = dueIn(cursors);
        if (due.length === 0) return;
        yield due;
      }
    } finally {
      await source.close();
    }
  }

  async #read(
    cursor: Cursor,
    source: Source,
    isHeld: (name: string, row: Row, timeMs: number) => boolean,
    signal: AbortSignal,
  ): Promise<boolean> {
    const { reading, pipeline, settings } = this.#job;
    const { name: partition, offset, lastOffset, queue } = cursor;
    const [delivery] = await source.poll([{ ...partitionOf(partition), offset }], signal);
    if (delivery === undefined) return false;
    await pipeline.decoder.prepare?.(delivery.records, signal);
    const nowMs = reading.clock.now();
    const event = (row: Row): void => {
      const [timeMs, arrivalMs] = [pipeline.timeOf(row), arrivalOf(row.record.timestampMs, nowMs)];
      if (typeof timeMs !== "number") return;
      if (timeMs <= arrivalMs + settings.maxFutureMs)
        cursor.reachedMs = Math.max(cursor.reachedMs, Math.min(timeMs, arrivalMs));
      if (!isHeld(partition, row, timeMs)) return;
      const [id, turnMs] = [idIn(pipeline, row), Math.floor(cursor.reachedMs / TURN_MS) * TURN_MS];
      if (id !== undefined) queue.push({ id, timeMs, partition, offset: row.record.offset, index: row.index, turnMs });
    };
    const [record, visitor] = [delivery.records(), { event, fault: (): void => {} }];
    while (record.next() && record.offset <= lastOffset)
      if (record.valueStart >= 0) pipeline.decoder.decode(record, visitor);
    queue.reverse();
    cursor.offset = delivery.final === true ? Infinity : delivery.nextOffset;
    return cursor.offset > offset;
  }
}

/** One for each partition, in the order of their names, over what Kafka still has of these ranges. */
async function cursorsOver(ranges: readonly OffsetRange[], source: Source, signal: AbortSignal): Promise<Cursor[]> {
  const spans = await source.listPartitions(signal);
  return spans
    .map((span): Cursor => {
      const name = partitionName(span);
      const own = ranges.filter(([other]) => other === name);
      const first = own.reduce((offset, range) => Math.min(offset, range[1]), Infinity);
      const last = own.reduce((offset, range) => Math.max(offset, range[2]), -1);
      const [offset, lastOffset] = [Math.max(first, span.firstOffset), Math.min(last, span.endOffset - 1)];
      return { name, offset, lastOffset, reachedMs: -Infinity, queue: [] };
    })
    .sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** Takes from the queues in order, until one of them must be filled again. */
function dueIn(cursors: readonly Cursor[]): CountedId[] {
  const due: CountedId[] = [];
  const turnOf = ({ queue }: Cursor): number => queue.at(-1)?.turnMs ?? Infinity;
  for (;;) {
    const turnMs = Math.min(...cursors.map(turnOf));
    if (turnMs === Infinity) return due;
    const next = cursors.find((it) => turnOf(it) === turnMs) as Cursor;
    while (turnOf(next) === turnMs) due.push(next.queue.pop() as CountedId);
    if (next.queue.length === 0) return due;
  }
}
