import { systemClock } from "../../../base/clock.js";
import { PointLines } from "../../../formats/line-protocol/point-lines.js";
import type { InfluxPoint, InfluxSink, InfluxSinkSnapshot } from "./influx-sink.js";
import { pointLine } from "./point-line.js";
import { Sink, type SinkOptions } from "../../../runtime/sink/sink.js";
import { snapshotOf } from "./snapshot.js";
import type { PointTransport } from "../../../runtime/sink/transport.js";

export interface LibraryOptions extends SinkOptions {
  readonly descriptorId: string;
  readonly maxBufferedPoints: number;
  readonly onRefused: ((line: string, reason: string) => void) | undefined;
}

/** Promises and a bound around the job's own sink. `InfluxSink` has the contract. */
export class LibrarySink implements InfluxSink {
  readonly #transport: PointTransport;
  readonly #options: LibraryOptions;
  readonly #sink: Sink;
  /** Aborts when the sink stops, with what later calls reject with. */
  readonly #stop = new AbortController();
  readonly #watchers = new Set<() => void>();
  #taken = 0;
  #closing = false;
  #crashed = false;
  /** Refusals that nobody has heard of yet. */
  #untold: { count: number; readonly first: string } | undefined;

  constructor(transport: PointTransport, options: LibraryOptions, restored: readonly string[]) {
    this.#transport = transport;
    this.#options = options;
    this.#sink = new Sink(transport, systemClock, options, {
      changed: () => this.#notify(),
      refused: options.onRefused ?? ((_line, reason) => (this.#untold ??= { count: 0, first: reason }).count++),
      crashed: (error) => {
        this.#crashed = true;
        this.#shutDown(error);
      },
    });
    this.#take(PointLines.parse(restored));
  }

  get retries(): number {
    return this.#sink.retries;
  }

  get problem(): string | undefined {
    return this.#sink.problem?.message;
  }

  async write(points: InfluxPoint | readonly InfluxPoint[]): Promise<void> {
    this.#stop.signal.throwIfAborted();
    if (this.#closing) throw new Error("The sink is closing and takes no more points; build a new one.");
    const lines = new PointLines();
    for (const point of [points].flat()) lines.push(pointLine(point), Number(point.time));
    this.#take(lines);
    const hasRoom = (): boolean => this.#sink.size < this.#options.maxBufferedPoints;
    if (hasRoom()) return;
    this.#sink.flush();
    await this.#until(hasRoom);
  }

  async flush(signal?: AbortSignal): Promise<void> {
    const goal = this.#taken;
    this.#sink.flush();
    // Only parked points are overtaken by later ones.
    await this.#until(() => this.#sink.parked === 0 && this.#taken - this.#sink.size >= goal, signal);
    if (!this.#untold) return;
    const { count, first } = this.#untold;
    this.#untold = undefined;
    throw new Error(`InfluxDB refused ${count} of the points; use onRefused to receive them. The first: ${first}`);
  }

  snapshot(): InfluxSinkSnapshot {
    return snapshotOf(this.#options.descriptorId, this.#sink.unwritten().texts);
  }

  close(signal?: AbortSignal): Promise<void> {
    this.#closing = true;
    return this.flush(signal).finally(() => {
      this.#shutDown(new Error("The sink is closed; snapshot() has any points that it did not write."));
    });
  }

  #take(lines: PointLines): void {
    this.#taken += lines.length;
    this.#sink.add(lines);
  }

  #shutDown(reason: unknown): void {
    this.#sink.close();
    this.#transport.close();
    this.#stop.abort(reason);
    this.#notify();
  }

  #notify(): void {
    for (const watcher of this.#watchers) watcher();
  }

  /** Rejects after a crash, and if the sink is closed or the signal aborts before the condition holds. */
  #until(condition: () => boolean, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const watcher = (): void => {
        const ended = [this.#stop.signal, signal].find((each) => each?.aborted);
        if (!this.#crashed && condition()) resolve();
        else if (ended) reject(ended.reason as Error);
        else return;
        this.#watchers.delete(watcher);
        signal?.removeEventListener("abort", watcher);
      };
      this.#watchers.add(watcher);
      signal?.addEventListener("abort", watcher);
      watcher();
    });
  }
}
