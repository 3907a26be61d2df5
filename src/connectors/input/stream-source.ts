import type { Clock } from "../../base/clock.js";
import { HaltError } from "../../base/errors.js";
import { batchOf, type Delivery, type Position } from "../../base/record.js";
import type { PartitionSpan, Source } from "../../runtime/ports/ports.js";
import type { Feed } from "./feed.js";
import { FrameCursor } from "./frames.js";

const QUIET_MS = 500;
/** Records that took this long to come were not waiting when they were asked for. */
const CAUGHT_UP_MS = 50;

/** Standard input or a socket. It outlives its sources, and keeps what none of them has delivered. */
export interface InputStream {
  readonly topic: string;
  readonly feed: Feed;
  /** Whether a source is reading. While none is, the stream must not keep the process alive. */
  readonly setActive: (isActive: boolean) => void;
  /** From the stream's line numbers to the job's offsets. The first poll settles it. */
  shift?: number;
}

export class StreamSource implements Source {
  readonly #stream: InputStream;
  readonly #clock: Clock;
  readonly #wake: () => void;
  #cancelQuiet: (() => void) | undefined;
  #isQuiet = false;

  constructor(stream: InputStream, clock: Clock, wake: () => void) {
    this.#stream = stream;
    this.#clock = clock;
    this.#wake = wake;
    stream.feed.onArrival = wake;
    stream.setActive(true);
  }

  listPartitions(): Promise<PartitionSpan[]> {
    return Promise.resolve([{ topic: this.#stream.topic, partition: 0, firstOffset: 1, endOffset: Infinity }]);
  }

  offsetsAt(): Promise<Position[]> {
    return Promise.resolve([{ topic: this.#stream.topic, partition: 0, offset: 1 }]);
  }

  poll(wanted: readonly Position[], signal: AbortSignal): Promise<Delivery[]> {
    return Promise.resolve().then(() => {
      signal.throwIfAborted();
      const position = wanted.find(({ topic }) => topic === this.#stream.topic);
      return position === undefined ? [] : this.#deliver(position.offset);
    });
  }

  close(): Promise<void> {
    this.#cancelQuiet?.();
    if (this.#stream.feed.onArrival === this.#wake) {
      this.#stream.feed.onArrival = undefined;
      this.#stream.setActive(false);
    }
    return Promise.resolve();
  }

  #deliver(offset: number): Delivery[] {
    const { topic, feed } = this.#stream;
    const shift = (this.#stream.shift ??= offset - feed.nextOffset);
    if (offset !== feed.nextOffset + shift) {
      throw new HaltError(
        `The task has restarted at line ${offset} of ${topic}, which is a stream and cannot give those lines again. ` +
          "Going on would write windows that lack them. Mend the cause of the restart, and send the input again.",
      );
    }

    const arrival = feed.peek();
    const empty = { topic, partition: 0, records: batchOf([]), nextOffset: offset, endOffset: offset };
    if (arrival?.kind === "fault") throw arrival.error;
    if (arrival?.kind === "end") return [{ ...empty, askedAtMs: this.#clock.now(), final: true }];
    if (arrival === undefined) {
      const wasQuiet = this.#isQuiet;
      if (wasQuiet || this.#cancelQuiet === undefined) this.#awaitQuiet();
      return wasQuiet ? [{ ...empty, askedAtMs: this.#clock.now() }] : [];
    }

    const { frames, askedAtMs, arrivedAtMs } = arrival;
    feed.take(frames);
    this.#awaitQuiet();
    const nextOffset = frames.nextOffset + shift;
    const endOffset = arrivedAtMs - askedAtMs >= CAUGHT_UP_MS ? nextOffset : nextOffset + 1;
    const records = (): FrameCursor => new FrameCursor(topic, frames, offset, shift, arrivedAtMs);
    return [{ topic, partition: 0, records, nextOffset, endOffset, askedAtMs }];
  }

  #awaitQuiet(): void {
    this.#cancelQuiet?.();
    this.#isQuiet = false;
    const cancel = this.#clock.after(QUIET_MS, () => {
      // After long work a timer fires before the sockets are read, so they get their turn first.
      void this.#clock.yieldToEventLoop().then(() => {
        if (this.#cancelQuiet !== cancel) return;
        this.#isQuiet = true;
        this.#wake();
      });
    });
    this.#cancelQuiet = cancel;
  }
}
