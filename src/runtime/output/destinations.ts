import type { Clock } from "../../base/clock.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import { Sink, type SinkListener, type SinkOptions } from "../sink/sink.js";
import type { PointTransport } from "../sink/transport.js";
import type { Problem } from "../status/status.js";

/** Each problem is logged and alerted, and a server that is down gives one for every destination. */
const PROBLEMS_MAX = 10;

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

  /** The oldest first. */
  get problems(): Problem[] {
    const all = [...this.#sinks].flatMap(([name, { problem }]): Problem[] => {
      if (problem === undefined) return [];
      const { parkedOnly, ...rest } = problem;
      const isNamed = name !== undefined || this.#sinks.size > 1;
      return [{ about: parkedOnly ? "parked" : "influxdb", ...(isNamed && { destination: name ?? null }), ...rest }];
    });
    return all.sort((a, b) => a.sinceMs - b.sinceMs).slice(0, PROBLEMS_MAX);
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
