import type { Clock } from "../../base/clock.js";
import { Rejection } from "../../base/event.js";
import { formatTime } from "../../base/format.js";
import type { Settings } from "../../config/settings.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import { type DeadLetter, pointId, pointLetter } from "../../engine/ledger/dead-letter.js";
import type { PointLedger } from "../../engine/state/ledger.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import { plainLine } from "../../formats/line-protocol/rewrite.js";
import { hasOwnTimes } from "../../query/plan/stages.js";
import type { Point } from "../../query/query.js";
import {
  type Checkpoint,
  definitionIn,
  type JobControl,
  type PointCounts,
  type RemovedOutput,
} from "../checkpoint/checkpoint.js";
import { sumOf } from "../checkpoint/sums.js";
import { MemoryBudget } from "../memory/budget.js";
import type { World } from "../ports/world.js";
import type { Timetable } from "../status/status.js";
import { type Account, accountsOf, ownerOf, pointLedger } from "./accounts.js";
import { Destinations } from "./destinations.js";
import { OutputSize } from "./output-size.js";
import { contentOf, type EarlierPoints, encodePoints } from "./points.js";
import { ReplayedPoints } from "./replayed-points.js";
import { PointTable } from "../../query/points/point-table.js";
import type { Sink } from "../sink/sink.js";

/** In a flood, more would only take memory, and time to collect it. */
const LETTERS_PER_CHECKPOINT = 50_000;

const BUSY_BATCHES = 2;

/** What waited for a checkpoint at one instant. */
export interface Held {
  /** So many of the staged points. */
  readonly points: number;
  readonly deadLetters: readonly DeadLetter[];
}

/** All that has left the windows and not yet arrived: staged points, the sinks' buffers, and dead letters. */
export class OutputBuffer {
  readonly destinations: Destinations;
  /** How often a point that is being replayed has been tried before, under one of these names. */
  attemptsOf: (id: string, aliases: readonly string[]) => number = () => 0;
  /** By a query's place, what sees each point of its windows as that is staged. */
  readonly onPoint = new Map<number, (point: Point) => void>();

  readonly #clock: Clock;
  readonly #maxItems: number;
  readonly #accounts: Account[];
  /** The destinations of the job's present queries. */
  readonly #inUse: ReadonlySet<string | undefined>;
  readonly #staged = new PointLines();
  #letters: DeadLetter[] = [];
  readonly #size: OutputSize;
  /** For each query, the points that this task has not sent because they have no field. They count as refused. */
  readonly #fieldless: number[] = [];
  /**
   * For each query, the latest time of a rewrite that may be under way. A sink takes a plain line to be older than any
   * rewrite of its point, so what a window gives of such times is a rewrite too: a session that a replay has reopened.
   */
  readonly #rewrittenUntilMs: number[] = [];
  #hasReleased = false;
  #releasedAtMs = 0;
  readonly #replayed: ReplayedPoints;
  /** Whether an event's point is the same whenever it is made, and so need not wait for a checkpoint. */
  readonly #isRepeatable: boolean;
  /** The sinks that have been given such points, and how many lines keep one busy. */
  readonly #fed = new Set<Sink>();
  readonly #busyLines: number;
  #crash: { readonly error: unknown } | undefined;

  /** The checkpoint's lines are staged again: the next checkpoint releases them. */
  constructor(world: World, settings: Settings, restored: Checkpoint, wake: () => void, ownedAtMs?: () => number) {
    this.#clock = world.clock;
    this.#isRepeatable = world.journal !== undefined && world.lookup === undefined && settings.functions === undefined;
    this.#busyLines = BUSY_BATCHES * settings.batchSize;
    this.#maxItems = settings.maxBufferedPoints;
    this.#size = new OutputSize(world.memory ?? new MemoryBudget());
    this.#accounts = accountsOf(restored);
    this.#replayed = new ReplayedPoints(this.#accounts, () => this.#unwritten());
    this.#inUse = new Set(restored.queries.map((query) => definitionIn(query).destination));
    [...restored.queries, ...restored.removed].forEach(({ lines }, owner) => this.#stage(lines, owner));
    this.addLetters(restored.deadLetters);
    this.destinations = new Destinations(
      world,
      settings,
      {
        changed: wake,
        written: (lines) => {
          for (const { owner, length } of lines.runs) this.#account(owner).counts.written += length;
          this.#size.removeLines(lines);
          this.#replayed.noteDeparture();
          const plain = lines.hasRewrites ? lines.mapTexts(plainLine) : lines;
          world.report({ kind: "written", lines: plain, queries: this.#accounts });
        },
        refused: (line, message, owner) => this.#refuse(plainLine(line), message, owner),
        crashed: (error) => {
          this.#crash = { error };
          wake();
        },
      },
      ownedAtMs,
    );
    [...restored.queries, ...restored.removed].forEach(({ lines }, owner) => {
      this.destinations.guardOf(this.#account(owner).source.destination).inherit(lines.timesMs);
    });
    for (const doubt of restored.control.doubtfulWrites ?? []) {
      this.destinations.guardOf(doubt.destination).restore(doubt);
      restored.queries.forEach((query, at) => {
        if (hasOwnTimes(definitionIn(query)) && doubt.untilMs > this.#clock.now()) this.#noteRewrite(at, doubt.toMs);
      });
    }
  }

  /** What a checkpoint keeps of it besides the points. */
  get control(): Pick<JobControl, "doubtfulWrites"> {
    const { doubtfulWrites } = this.destinations;
    return { doubtfulWrites: doubtfulWrites.length > 0 ? doubtfulWrites : undefined };
  }

  /** How many points and dead letters wait for a checkpoint. */
  get held(): number {
    return this.#staged.length + this.#letters.length;
  }

  get timetable(): Pick<Timetable, "holdsPoints" | "releasedAtMs"> {
    return { holdsPoints: this.#staged.length > 0, releasedAtMs: this.#releasedAtMs };
  }

  get letters(): readonly DeadLetter[] {
    return this.#letters;
  }

  get isEmpty(): boolean {
    return this.held + this.destinations.size === 0;
  }

  /** One window, or one poll, may take it past its bounds. An empty one takes a window whatever other tasks hold. */
  get isFull(): boolean {
    const items = this.held + this.destinations.size;
    return items >= this.#maxItems || (items > 0 && this.#size.isOverBudget);
  }

  /** Repairs may take half of it, so that the job's own windows go on closing. */
  get hasRoomForRepairs(): boolean {
    const items = this.held + this.destinations.size;
    return !this.isFull && 2 * items < this.#maxItems;
  }

  /** Whether events come faster than a destination that works takes their points. They had better wait in Kafka. */
  get isAhead(): boolean {
    for (const sink of this.#fed) if (sink.size >= this.#busyLines && sink.problem === undefined) return true;
    return false;
  }

  /** Whether it is what waits for a checkpoint, rather than for InfluxDB, that fills the buffer, or its share of it. */
  get isFullOfHeld(): boolean {
    if (this.#letters.length >= LETTERS_PER_CHECKPOINT) return true;
    return this.isFull && (this.held > this.destinations.size || this.#size.isMostlyHeld);
  }

  /** The whole job's. */
  get counts(): PointCounts {
    return sumOf(this.#allCounts());
  }

  get ledger(): PointLedger {
    return { ...pointLedger(this.counts), buffered: this.#staged.length + this.destinations.size };
  }

  /** `query`, here and below, is a place among the checkpoint's queries. */
  ledgerOf(query: number): PointLedger {
    return pointLedger(this.#account(query).counts);
  }

  /** What the query's unwritten points take. */
  bytesOf(query: number): number {
    return this.#size.bytesOf(query);
  }

  fieldlessOf(query: number): number {
    return this.#fieldless[query] ?? 0;
  }

  /** Whether a replayed point is unwritten. It may be of another task's series, whose repairs must wait for it. */
  hasReplayed(query: number): boolean {
    const { name, source } = this.#account(query);
    return this.#replayed.has(name, () => this.destinations.guardOf(source.destination).doubts.length > 0);
  }

  /** The times of the query's points that InfluxDB has not confirmed. */
  unwrittenTimes(query: number): Set<number> {
    return new Set(this.#unwritten().runs.flatMap((run) => (run.owner === query ? run.timesMs : [])));
  }

  /** Each query's, and then the removed ones'. */
  snapshot(): RemovedOutput[] {
    const lines = this.#unwritten().groupBy((owner) => owner);
    const counts = this.#allCounts();
    return this.#accounts.map(({ name, source: { destination } }, at) => {
      return { name, destination, lines: lines.get(at) ?? new PointLines(), counts: counts[at] as PointCounts };
    });
  }

  /** For restored points, of which it is not known which were replayed. */
  markAllReplayed(): void {
    this.#replayed.addAll();
  }

  giveUpRemoved(): void {
    this.destinations.giveUpAllBut(this.#inUse, this.#clock.now());
  }

  throwIfCrashed(): void {
    if (this.#crash !== undefined) throw this.#crash.error;
  }

  /** Says how many points the window has. */
  async stageWindow(window: ClosedWindow, query: number): Promise<number> {
    if (window.table instanceof PointTable) return this.#addPoints(window.table.lines, query);
    const { points, earlier } = contentOf(window);
    return this.#stagePoints(query, points, `the window of ${formatTime(window.startMs)}`, earlier);
  }

  /** Stages points in the place of `earlier` ones, and deletes what only those have. A deletion counts as a point. */
  stageRewrite(query: number, points: Iterable<Point>, earlier: EarlierPoints): Promise<number> {
    return this.#stagePoints(query, points, "a rewritten window", earlier);
  }

  /** Stages a refused point again, in place of its dead letter if `isCounted` says so of its query's refused points. */
  stageReplayed(letter: DeadLetter, isCounted: (refused: number) => boolean): void {
    const owner = ownerOf(letter, this.#accounts);
    const { name, counts } = this.#account(owner);
    if (isCounted(counts.refused)) counts.refused--;
    else counts.points++;
    const line = String(letter.value);
    this.#replayed.add(line, name);
    this.#stage(PointLines.parse([line]), owner);
  }

  addLetters(letters: readonly DeadLetter[]): void {
    for (const letter of letters) this.#letters.push(letter);
    this.#size.changeLetters(letters, 1);
  }

  hold(): Held {
    return { points: this.#staged.length, deadLetters: [...this.#letters] };
  }

  /** Lets the sinks have these lines, and no later ones. */
  releaseLines({ points }: Held): void {
    const lines = this.#staged.shift(points);
    this.#hasReleased ||= this.#staged.length === 0;
    if (this.destinations.size === 0) this.#releasedAtMs = this.#clock.now();
    this.#size.releaseLines(lines);
    const byDestination = lines.groupBy((owner) => this.#account(owner).source.destination);
    for (const destination of new Set(this.#accounts.map(({ source }) => source.destination))) {
      this.destinations.sinkOf(destination).add(byDestination.get(destination) ?? new PointLines());
    }
  }

  /** Forgets these dead letters, which have been published. */
  releaseLetters({ deadLetters }: Held): void {
    this.#letters = this.#letters.slice(deadLetters.length);
    this.#size.changeLetters(deadLetters, -1);
  }

  /** Stops the sinks, and gives its memory back to the budget. */
  close(): void {
    this.destinations.close();
    this.#size.close();
  }

  #account(owner: number): Account {
    return this.#accounts[owner] as Account;
  }

  /** A sink's retries count with the first query that writes to it. */
  #allCounts(): PointCounts[] {
    const seen = new Set<string | undefined>();
    return this.#accounts.map(({ counts, source: { destination } }) => {
      const retries = seen.has(destination) ? 0 : this.destinations.retriesOf(destination);
      seen.add(destination);
      return { ...counts, retries: counts.retries + retries };
    });
  }

  #unwritten(): PointLines {
    return PointLines.concat([this.destinations.unwritten(), this.#staged]);
  }

  async #stagePoints(query: number, points: Iterable<Point>, window: string, earlier?: EarlierPoints): Promise<number> {
    const account = this.#account(query);
    const { lines, deadLetters, counts } = await encodePoints(points, account.source, this.#clock, {
      earlier,
      rewritesUntilMs: this.#rewrittenUntilMs[query],
      attemptsOf: (line) => this.#attemptsOf(line, account),
      onPoint: this.onPoint.get(query),
      onStep: (bytes) => this.#size.throwIfShort(`${window} of query ${account.name}`, bytes),
    });
    this.#stage(lines, query);
    this.addLetters(deadLetters);
    this.#fieldless[query] = this.fieldlessOf(query) + deadLetters.length;
    Object.assign(account.counts, sumOf([account.counts, counts]));
    return counts.points;
  }

  #stage(lines: PointLines, owner: number): void {
    this.#staged.append(lines, owner);
    this.#size.addLines(lines, owner, true);
    for (const run of lines.runs) if (run.isRewrite) for (const timeMs of run.timesMs) this.#noteRewrite(owner, timeMs);
  }

  #noteRewrite(owner: number, timeMs: number): void {
    this.#rewrittenUntilMs[owner] = Math.max(timeMs, this.#rewrittenUntilMs[owner] ?? -Infinity);
  }

  /** Those of a query with no window. None may pass the lines that a restore has staged. */
  #addPoints(lines: PointLines, owner: number): number {
    const { counts, source } = this.#account(owner);
    counts.points += lines.length;
    if (this.#isRepeatable && this.#hasReleased) {
      const sink = this.destinations.sinkOf(source.destination);
      this.#size.addLines(lines, owner, false);
      this.#fed.add(sink);
      sink.add(new PointLines(lines.runs.map((run) => run.ownedBy(owner))));
    } else this.#stage(lines, owner);
    return lines.length;
  }

  #attemptsOf(line: string, { source, aliases }: Account): number {
    return this.attemptsOf(pointId(line, source.destination), aliases);
  }

  #refuse(line: string, message: string, owner: number): void {
    const account = this.#account(owner);
    account.counts.refused++;
    this.#size.removeLine(line, owner);
    this.#replayed.noteDeparture();
    const [why, attempts] = [new Rejection("sink", message), this.#attemptsOf(line, account) + 1];
    this.addLetters([pointLetter(line, why, this.#clock.now(), attempts, account.source)]);
  }
}
