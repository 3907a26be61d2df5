import type { Clock } from "../../base/clock.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import { Sink, type SinkListener, type SinkOptions } from "../sink/sink.js";
import type { PointTransport } from "../sink/transport.js";
import type { Problem } from "../status/status.js";

/** A sink for each destination, so that one which is missing or down holds up no other. */
export class Destinations {
  readonly #sinks = new Map<string | undefined, Sink>();
  readonly #open: (destination: string | undefined) => Sink;
  #isClosed = false;

  constructor(transport: PointTransport, clock: Clock, options: SinkOptions, listener: SinkListener) {
    this.#open = (destination) =>
      new Sink({ write: (lines, signal) => transport.write(lines, signal, destination) }, clock, options, listener);
  }

  /** Lines that wait, are in flight or are parked. */
  get size(): number {
    return this.#sum((sink) => sink.size);
  }

  get sizeBytes(): number {
    return this.#sum((sink) => sink.sizeBytes);
  }

  /** Whether any line is on its way to a destination that takes lines. */
  get isMoving(): boolean {
    return [...this.#sinks.values()].some((sink) => sink.size > 0 && sink.problem === undefined);
  }

  /** The oldest of each kind. */
  get problems(): Problem[] {
    const all = [...this.#sinks.values()].flatMap((sink) => sink.problem ?? []).sort((a, b) => a.sinceMs - b.sinceMs);
    return all
      .filter((problem) => problem === all.find((other) => other.parkedOnly === problem.parkedOnly))
      .map(({ parkedOnly, ...problem }) => ({ about: parkedOnly ? "parked" : "influxdb", ...problem }));
  }

  sinkOf(destination: string | undefined): Sink {
    const sink = this.#sinks.get(destination) ?? this.#open(destination);
    this.#sinks.set(destination, sink);
    if (this.#isClosed) sink.close();
    return sink;
  }

  unwritten(): PointLines {
    return PointLines.concat([...this.#sinks.values()].map((sink) => sink.unwritten()));
  }

  flush(): void {
    for (const sink of this.#sinks.values()) sink.flush();
  }

  close(): void {
    this.#isClosed = true;
    for (const sink of this.#sinks.values()) sink.close();
  }

  #sum(countOf: (sink: Sink) => number): number {
    return [...this.#sinks.values()].reduce((sum, sink) => sum + countOf(sink), 0);
  }
}
