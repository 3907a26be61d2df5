import { PointLines } from "../../formats/line-protocol/point-lines.js";
import { hasFields, plainLine, removalIn, removesFields } from "../../formats/line-protocol/rewrite.js";
import type { DoubtfulWrite } from "../checkpoint/checkpoint.js";
import type { World } from "../ports/world.js";
import { Sink, type SinkListener, type SinkOptions } from "../sink/sink.js";
import type { Verdict } from "../sink/transport.js";
import { WriteGuard } from "../sink/write-guard.js";
import type { Problem } from "../status/status.js";

/** Each problem is logged and alerted, and a server that is down gives one for every destination. */
const PROBLEMS_MAX = 10;

/** How long a destination that no query has any more may need a person, as a misspelled one does. */
const REMOVED_PATIENCE_MS = 10 * 60_000;

type Ports = Pick<World, "clock" | "transport" | "pointStore">;

/** A sink for each destination, so that one which is missing or down holds up no other. */
export class Destinations {
  readonly #sinks = new Map<string | undefined, Sink>();
  readonly #open: (destination: string | undefined) => Sink;
  readonly #guards = new Map<string | undefined, WriteGuard>();
  readonly #newGuard: () => WriteGuard;
  readonly #listener: SinkListener;
  readonly #retriesOfClosed = new Map<string | undefined, number>();
  #isClosed = false;

  constructor(ports: Ports, options: SinkOptions, listener: SinkListener, ownedAtMs?: () => number) {
    this.#listener = listener;
    this.#newGuard = () => new WriteGuard(ports.clock, options.writeTimeoutMs, ownedAtMs);
    this.#open = (destination) => {
      const write = (lines: PointLines, signal: AbortSignal): Promise<Verdict> =>
        lines.hasRewrites
          ? rewrite(ports, lines, signal, destination)
          : ports.transport.write(lines, signal, destination);
      return new Sink({ write }, ports.clock, options, listener, this.guardOf(destination));
    };
  }

  /** Lines that wait, are in flight or are parked. */
  get size(): number {
    return this.#sum((sink) => sink.size);
  }

  get doubtfulWrites(): DoubtfulWrite[] {
    return [...this.#guards].flatMap(([destination, { doubts }]) => doubts.map((it) => ({ ...it, destination })));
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
      return [{ about: parkedOnly ? "parked" : "influxdb", ...this.#naming(name), ...rest }];
    });
    return all.sort((a, b) => a.sinceMs - b.sinceMs).slice(0, PROBLEMS_MAX);
  }

  /** The requests in flight to destinations that have no outage. */
  get unanswered(): Pick<Problem, "destination" | "sinceMs">[] {
    const all = [...this.#sinks].flatMap(([name, { unansweredSinceMs: sinceMs }]) =>
      sinceMs === undefined ? [] : [{ ...this.#naming(name), sinceMs }],
    );
    return all.sort((a, b) => a.sinceMs - b.sinceMs).slice(0, PROBLEMS_MAX);
  }

  guardOf(destination: string | undefined): WriteGuard {
    const guard = this.#guards.get(destination) ?? this.#newGuard();
    this.#guards.set(destination, guard);
    return guard;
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

  /** Refuses the lines that only removed queries have for such a destination, or they would fill the buffer for good. */
  giveUpAllBut(inUse: ReadonlySet<string | undefined>, nowMs: number): void {
    for (const [destination, sink] of this.#sinks) {
      const { problem } = sink;
      if (inUse.has(destination) || problem?.remedy === undefined) continue;
      if (nowMs - problem.sinceMs < REMOVED_PATIENCE_MS) continue;
      sink.close();
      this.#sinks.delete(destination);
      this.#retriesOfClosed.set(destination, this.retriesOf(destination) + sink.retries);
      const message = `Its query was removed, and its destination went on failing: ${problem.message}`;
      for (const { text, owner } of sink.unwritten()) this.#listener.refused(text, message, owner);
    }
  }

  retriesOf(destination: string | undefined): number {
    return (this.#retriesOfClosed.get(destination) ?? 0) + (this.#sinks.get(destination)?.retries ?? 0);
  }

  flush(): void {
    for (const sink of this.#sinks.values()) sink.flush();
  }

  close(): void {
    this.#isClosed = true;
    for (const sink of this.#sinks.values()) sink.close();
  }

  #naming(name: string | undefined): Pick<Problem, "destination"> {
    return name !== undefined || this.#sinks.size > 1 ? { destination: name ?? null } : {};
  }

  #sum(countOf: (sink: Sink) => number): number {
    return [...this.#sinks.values()].reduce((sum, sink) => sum + countOf(sink), 0);
  }
}

/** Deletes the points that have stale fields, and then writes the new ones. */
async function rewrite(
  { transport, pointStore }: Ports,
  lines: PointLines,
  signal: AbortSignal,
  destination: string | undefined,
): Promise<Verdict> {
  const removals = lines.texts.filter(removesFields).map(removalIn);
  const verdict: Verdict =
    removals.length > 0 ? await pointStore.remove(removals, signal, destination) : { kind: "written" };
  const plain = lines.mapTexts((line) =>
    removesFields(line) && !hasFields(plainLine(line)) ? undefined : plainLine(line),
  );
  return verdict.kind === "written" && plain.length > 0 ? transport.write(plain, signal, destination) : verdict;
}
