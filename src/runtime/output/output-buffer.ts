import type { Clock } from "../../base/clock.js";
import { Rejection } from "../../base/event.js";
import type { Settings } from "../../config/settings.js";
import type { ClosedWindow } from "../../engine/engine.js";
import { type DeadLetter, pointId, pointLetter } from "../../engine/ledger/dead-letter.js";
import type { PointLedger } from "../../engine/state/ledger.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import type { Query } from "../../query/query.js";
import type { Checkpoint, PointCounts } from "../checkpoint/checkpoint.js";
import type { World } from "../ports/world.js";
import { Sink } from "../sink/sink.js";
import type { Problem } from "../status/status.js";
import { pointsOf } from "./points.js";

/** The buffer is full at `MAX_BUFFERED_POINTS` or at this size. One window, or one poll, may take it past either. */
const MAX_BUFFERED_BYTES = 256 * 1024 * 1024;

/** What a dead letter costs beyond its value. */
const LETTER_BYTES = 1024;

/** What waited for a checkpoint at one instant. */
export interface Held {
  readonly lines: PointLines;
  readonly deadLetters: readonly DeadLetter[];
}

/** All that has left the windows and not yet arrived: staged points, the sink's buffer, and dead letters. */
export class OutputBuffer {
  readonly sink: Sink;
  /** How often a point that is being replayed has been tried before. */
  attemptsOf: (id: string) => number = () => 0;
  readonly #clock: Clock;
  readonly #maxItems: number;
  readonly #counts: { -readonly [Key in keyof PointCounts]: number };
  #staged = new PointLines();
  #letters: DeadLetter[] = [];
  #heldBytes = 0;
  #refusedHere = 0;
  /** Unwritten points that were replayed. */
  #replayed = new Set<string>();
  /** How many points had left the buffer when that set was last brought up to date. */
  #goneAtLastLook = -1;
  #crash: { readonly error: unknown } | undefined;

  /** The checkpoint's lines are staged again: the next checkpoint releases them. */
  constructor(world: World, settings: Settings, restored: Checkpoint, wake: () => void) {
    this.#clock = world.clock;
    this.#maxItems = settings.maxBufferedPoints;
    this.#counts = { ...restored.counts };
    this.#stage(restored.lines);
    this.addLetters(restored.deadLetters);
    this.sink = new Sink(world.transport, world.clock, settings, {
      changed: wake,
      refused: (line, message) => this.#refuse(line, message),
      crashed: (error) => {
        this.#crash = { error };
        wake();
      },
    });
  }

  /** How many points and dead letters wait for a checkpoint. */
  get held(): number {
    return this.#staged.length + this.#letters.length;
  }

  get isEmpty(): boolean {
    return this.held + this.sink.size === 0;
  }

  get isFull(): boolean {
    return this.held + this.sink.size >= this.#maxItems || this.#heldBytes + this.sink.sizeBytes >= MAX_BUFFERED_BYTES;
  }

  /** Whether it is what waits for a checkpoint, rather than for InfluxDB, that fills the buffer. */
  get isFullOfHeld(): boolean {
    return this.isFull && this.held > this.sink.size;
  }

  get counts(): PointCounts {
    const { written, retries } = this.#counts;
    return { ...this.#counts, written: written + this.sink.written, retries: retries + this.sink.retries };
  }

  get ledger(): PointLedger {
    const { points, written, refused } = this.counts;
    return { points, written, refused, buffered: this.#staged.length + this.sink.size };
  }

  get problem(): Problem | undefined {
    if (this.sink.problem === undefined) return undefined;
    const { parkedOnly, ...problem } = this.sink.problem;
    return { about: parkedOnly ? "parked" : "influxdb", ...problem };
  }

  /** Whether a replayed point is unwritten. It may be of another task's series, whose repairs must wait for it. */
  get hasReplayed(): boolean {
    const gone = this.sink.written + this.#refusedHere;
    if (this.#replayed.size > 0 && gone !== this.#goneAtLastLook) {
      this.#replayed = new Set(this.unwritten().texts.filter((line) => this.#replayed.has(line)));
      this.#goneAtLastLook = gone;
    }
    return this.#replayed.size > 0;
  }

  /** For restored points, of which it is not known which were replayed. */
  markAllReplayed(): void {
    this.#replayed = new Set(this.unwritten().texts);
  }

  throwIfCrashed(): void {
    if (this.#crash !== undefined) throw this.#crash.error;
  }

  async stageWindow(window: ClosedWindow, query: Query): Promise<void> {
    const attemptsOf = (line: string): number => this.attemptsOf(pointId(line));
    const { lines, deadLetters, counts } = await pointsOf(window, query, this.#clock, attemptsOf);
    this.#stage(lines);
    this.addLetters(deadLetters);
    this.#counts.points += counts.points;
    this.#counts.refused += counts.refused;
    this.#counts.nonFiniteFields += counts.nonFiniteFields;
  }

  /** Stages a refused point again, in place of its dead letter if that `isCounted`. */
  stageReplayed(line: string, isCounted: boolean): void {
    if (isCounted) this.#counts.refused--;
    else this.#counts.points++;
    this.#replayed.add(line);
    this.#stage(PointLines.parse([line]));
  }

  addLetters(letters: readonly DeadLetter[]): void {
    for (const letter of letters) {
      this.#letters.push(letter);
      this.#heldBytes += letterBytes(letter);
    }
  }

  /** Every line that InfluxDB has not confirmed. */
  unwritten(): PointLines {
    return PointLines.concat([this.sink.unwritten(), this.#staged]);
  }

  hold(): Held {
    return { lines: this.#staged.slice(), deadLetters: [...this.#letters] };
  }

  /** Lets the sink have these lines, and no later ones. */
  releaseLines({ lines }: Held): void {
    this.#staged = this.#staged.slice(lines.length);
    for (const line of lines.texts) this.#heldBytes -= line.length;
    this.sink.add(lines);
  }

  /** Forgets these dead letters, which have been published. */
  releaseLetters({ deadLetters }: Held): void {
    this.#letters = this.#letters.slice(deadLetters.length);
    for (const letter of deadLetters) this.#heldBytes -= letterBytes(letter);
  }

  #stage(lines: PointLines): void {
    this.#staged.append(lines);
    for (const line of lines.texts) this.#heldBytes += line.length;
  }

  #refuse(line: string, message: string): void {
    this.#counts.refused++;
    this.#refusedHere++;
    const attempts = this.attemptsOf(pointId(line)) + 1;
    this.addLetters([pointLetter(line, new Rejection("sink", message), this.#clock.now(), attempts)]);
  }
}

function letterBytes({ key, value, headers }: DeadLetter): number {
  const headerBytes = headers.reduce((sum, header) => sum + header.key.length + (header.value?.length ?? 0), 0);
  return LETTER_BYTES + (key?.length ?? 0) + (value?.length ?? 0) + headerBytes;
}
