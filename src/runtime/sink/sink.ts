import { handleWhenResult, retry } from "cockatiel";
import { type Clock, sleep } from "../../base/clock.js";
import { isAbort } from "../../base/errors.js";
import { backoffMs } from "../../base/backoff.js";
import { within } from "../../base/deadline.js";
import { RETRY_AFTER_MAX_MS } from "../../base/retry-after.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import { LineQueue } from "./line-queue.js";
import { Parking } from "./parking.js";
import { Rewrites } from "./rewrites.js";
import type { PointTransport, Verdict } from "./transport.js";
import { WriteGuard } from "./write-guard.js";

export interface SinkOptions {
  readonly batchSize: number;
  readonly batchFreqMs: number;
  /** The first pause before a retry. */
  readonly retryFreqMs: number;
  /** The longest pause. Equal to the first, it makes every pause the same. */
  readonly retryMaxMs: number;
  readonly writeTimeoutMs: number;
}

export interface SinkListener {
  /** The size, the counts or the problem changed. */
  changed(): void;
  /** A line that can never be stored. It has just left the sink. */
  refused(line: string, message: string, owner: number): void;
  /** These have just left it too: InfluxDB has them, or a rewrite has taken their place. */
  written?(lines: PointLines): void;
  /** A bug in the background sender. The sink is closed, and keeps its lines. */
  crashed(error: unknown): void;
}

export interface SinkProblem {
  readonly sinceMs: number;
  readonly message: string;
  /** Set where it takes a person to mend the fault. */
  readonly remedy: string | undefined;
  /** InfluxDB works, and takes all lines but the parked ones. */
  readonly parkedOnly: boolean;
}

// The policy's own pause cannot be ended and would outlive `close`, so it is zero, and each attempt pauses itself.
const untilAnswered = retry(
  handleWhenResult((verdict) => (verdict as Verdict).kind === "failed"),
  { maxAttempts: Infinity },
);

/**
 * Buffers lines and sends them, one request at a time, until each is written or refused. A line leaves `size` in the
 * same synchronous step in which it is counted as one or the other, so a snapshot always balances.
 *
 * A rewrite joins the queue only once no older value of its point is queued, parked or in doubt, and until then such
 * values are dropped. So none follows it, even where a restore gives the sink both again.
 */
export class Sink {
  readonly #transport: Pick<PointTransport, "write">;
  readonly #clock: Clock;
  readonly #options: SinkOptions;
  readonly #listener: SinkListener;
  readonly #backlog: LineQueue;
  readonly #parking: Parking;
  readonly #rewrites = new Rewrites();
  readonly #guard: WriteGuard;
  /** How many lines the queue had been given with its last rewrite. */
  #lastRewriteAt = 0;
  #cancelHold: (() => void) | undefined;
  readonly #stop = new AbortController();
  #sending = false;
  #written = 0;
  #retries = 0;
  #outage: SinkProblem | undefined;
  #deferral: SinkProblem | undefined;
  #askedAtMs: number | undefined;

  constructor(
    transport: Pick<PointTransport, "write">,
    clock: Clock,
    options: SinkOptions,
    listener: SinkListener,
    guard = new WriteGuard(clock, options.writeTimeoutMs),
  ) {
    this.#guard = guard;
    this.#transport = transport;
    this.#clock = clock;
    this.#options = options;
    this.#listener = listener;
    this.#backlog = new LineQueue(clock, options, () => this.#wake());
    this.#parking = new Parking(clock, options, () => {
      this.#retries++;
      this.#wake();
    });
  }

  /** Lines that wait, are in flight or are parked. */
  get size(): number {
    return this.#backlog.size + this.#parking.size + this.#rewrites.size;
  }

  get parked(): number {
    return this.#parking.size;
  }

  get written(): number {
    return this.#written;
  }

  /** Requests repeated after a failure, and rounds over the parked lines. Bisecting is not counted. */
  get retries(): number {
    return this.#retries;
  }

  get problem(): SinkProblem | undefined {
    return this.#outage ?? this.#deferral;
  }

  /** When the request that is in flight was sent, unless an earlier one has failed. */
  get unansweredSinceMs(): number | undefined {
    return this.#outage === undefined ? this.#askedAtMs : undefined;
  }

  /** Never refuses: the caller keeps the bound. A closed sink holds the lines and sends none. */
  add(lines: PointLines): void {
    if (lines.length === 0) return;
    if (lines.hasRewrites) this.#addMixed(lines);
    else this.#backlog.add(lines);
    if (this.#stop.signal.aborted) this.#backlog.close();
    this.#wake();
    this.#listener.changed();
  }

  /** A copy, oldest first. */
  unwritten(): PointLines {
    return PointLines.concat([this.#parking.lines(), this.#backlog.lines(), this.#rewrites.lines()]);
  }

  /** Sends what is there without waiting for a full batch. It cuts no pause short. */
  flush(): void {
    this.#backlog.flush();
  }

  /** Stops at once, aborts the request and keeps the unwritten lines. The transport stays open. */
  close(): void {
    this.#stop.abort();
    this.#backlog.close();
    this.#parking.close();
    this.#cancelHold?.();
  }

  #addMixed(lines: PointLines): void {
    const first = new PointLines(lines.runs.filter((run) => !run.isRewrite));
    if (first.length > 0) this.#backlog.add(first);
    const superseded = this.#rewrites.add(lines, this.#backlog.given);
    if (superseded.length > 0) this.#countWritten(superseded);
    this.#queueRewrites();
  }

  /** One batch at a time, so that the job's new points never wait behind more. */
  #queueRewrites(): void {
    const backlog = this.#backlog;
    const gone = backlog.given - backlog.size;
    if (this.#rewrites.size === 0 || gone < this.#lastRewriteAt || this.#stop.signal.aborted) return;
    const { doubts } = this.#guard;
    const isHeld = (key: string, timeMs: number): boolean =>
      doubts.some((it) => timeMs >= it.fromMs && timeMs <= it.toMs) || this.#parking.has(key);
    const lines = this.#rewrites.take(this.#options.batchSize, gone, isHeld);
    this.#cancelHold?.();
    if (lines.length > 0) {
      backlog.add(lines);
      this.#lastRewriteAt = backlog.given;
      backlog.flush();
    } else if (doubts.length > 0) {
      const holdMs = Math.min(...doubts.map(({ untilMs }) => untilMs)) - this.#clock.now();
      this.#cancelHold = this.#clock.after(holdMs, () => this.#queueRewrites());
    }
  }

  #wake(): void {
    if (this.#sending || !this.#hasWork()) return;
    this.#sending = true;
    this.#sendAll().catch((error: unknown) => {
      if (isAbort(error, this.#stop.signal)) return;
      this.close();
      this.#listener.crashed(error);
    });
  }

  #hasWork(): boolean {
    return !this.#stop.signal.aborted && (this.#backlog.due || this.#parking.due);
  }

  async #sendAll(): Promise<void> {
    // Lets the caller finish its step, so that what it adds next joins the batch.
    await Promise.resolve();
    // Fresh and parked lines take turns, so neither starves the other.
    while (this.#hasWork()) {
      if (this.#backlog.due) await this.#sendNext(this.#backlog);
      if (this.#parking.due) await this.#sendNext(this.#parking);
      this.#queueRewrites();
    }
    this.#sending = false;
  }

  async #sendNext(queue: LineQueue | Parking): Promise<void> {
    const { signal } = this.#stop;
    const lines = queue.next(this.#options.batchSize);
    if (this.#parking.wouldBePassedBy(lines, queue instanceof Parking)) {
      return lines.length > 1 ? queue.halve() : this.#park(queue, lines);
    }
    const sent = this.#rewrites.notSuperseded(lines);
    const verdict: Verdict =
      sent.length === 0
        ? { kind: "written" }
        : await untilAnswered.execute(({ attempt }) => this.#attempt(sent, lines, attempt), signal);
    signal.throwIfAborted();
    this.#outage = undefined;
    if (verdict.kind === "written") {
      this.#remove(queue);
      this.#countWritten(lines);
    } else if (lines.length > 1) {
      queue.halve();
    } else if (verdict.kind === "refused") {
      this.#remove(queue);
      for (const { text, owner } of lines) this.#listener.refused(text, verdict.message, owner);
    } else {
      this.#park(queue, lines);
      this.#deferral = this.#problemOf(verdict, this.#deferral, true);
    }
    this.#listener.changed();
  }

  /** Sends once and, after a failure, pauses. `lines` are those of `batch` that no rewrite supersedes. */
  async #attempt(lines: PointLines, batch: PointLines, failures: number): Promise<Verdict> {
    const { signal } = this.#stop;
    const { writeTimeoutMs, retryFreqMs, retryMaxMs } = this.#options;
    signal.throwIfAborted();
    if (failures > 0) {
      this.#retries++;
      this.#listener.changed();
    }
    while (!this.#guard.maySend) await this.#guard.pause(signal);
    const sinceMs = (this.#askedAtMs = this.#clock.now());
    const reply = await within(writeTimeoutMs, signal, (own) => this.#transport.write(lines, own));
    this.#askedAtMs = undefined;
    signal.throwIfAborted();
    const verdict = reply ?? { kind: "failed", message: `InfluxDB did not answer within ${writeTimeoutMs} ms` };
    if (verdict.kind !== "failed") return verdict;
    // A fault that takes a person to mend, such as a wrong login, has kept the request from being applied.
    if (verdict.remedy === undefined) this.#guard.failed(batch.timesMs);
    this.#outage = this.#problemOf(verdict, this.#outage ?? { sinceMs }, false);
    this.#listener.changed();
    const askedMs = Math.min(verdict.retryAfterMs ?? 0, RETRY_AFTER_MAX_MS);
    const pauseMs = Math.max(askedMs, backoffMs(failures + 1, retryFreqMs, retryMaxMs, this.#clock));
    await sleep(this.#clock, pauseMs, signal);
    return verdict;
  }

  #countWritten(lines: PointLines): void {
    this.#written += lines.length;
    this.#listener.written?.(lines);
  }

  #remove(queue: LineQueue | Parking): void {
    queue.remove();
    if (this.#parking.size === 0) this.#deferral = undefined;
  }

  #park(queue: LineQueue | Parking, line: PointLines): void {
    if (queue instanceof Parking) return queue.keep(line);
    queue.remove();
    this.#parking.add(line);
  }

  #problemOf(
    { message, remedy }: { readonly message: string; readonly remedy?: string },
    earlier: Pick<SinkProblem, "sinceMs"> | undefined,
    parkedOnly: boolean,
  ): SinkProblem {
    return { sinceMs: earlier?.sinceMs ?? this.#clock.now(), message, remedy, parkedOnly };
  }
}
