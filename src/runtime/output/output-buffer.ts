import type { Clock } from "../../base/clock.js";
import { HaltError } from "../../base/errors.js";
import { Rejection } from "../../base/event.js";
import { formatSize, formatTime } from "../../base/format.js";
import { recordDataBytes } from "../../base/size.js";
import type { Settings } from "../../config/settings.js";
import { type DeadLetter, pointId, pointLetter } from "../../engine/ledger/dead-letter.js";
import type { ClosedWindow } from "../../engine/query-engine.js";
import type { PointLedger } from "../../engine/state/ledger.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import { isRewrite, plainLine } from "../../formats/line-protocol/rewrite.js";
import type { Point } from "../../query/query.js";
import {
  type Checkpoint,
  definitionIn,
  type JobControl,
  type PointCounts,
  type RemovedOutput,
} from "../checkpoint/checkpoint.js";
import { sumOf } from "../checkpoint/sums.js";
import { MemoryBudget, type Meter } from "../memory/budget.js";
import type { World } from "../ports/world.js";
import type { Timetable } from "../status/status.js";
import { type Account, accountsOf, ownerOf, pointLedger } from "./accounts.js";
import { Destinations } from "./destinations.js";
import { contentOf, type EarlierPoints, encodePoints, pointBytes } from "./points.js";
import { PointTable } from "../../query/points/point-table.js";
import type { Sink } from "../sink/sink.js";

/** In a flood, more would only take memory, and time to collect it. */
const LETTERS_PER_CHECKPOINT = 50_000;
/** What a dead letter costs beyond its value. */
const LETTER_BYTES = 1024;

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
  #staged = new PointLines();
  #letters: DeadLetter[] = [];
  readonly #budget: MemoryBudget;
  readonly #meter: Meter;
  /** What all of it takes, what of that waits for a checkpoint, and what the points of each account take. */
  #sizeBytes = 0;
  #heldBytes = 0;
  readonly #pointBytes: number[] = [];
  /** For each query, the points that this task has not sent because they have no field. They count as refused. */
  readonly #fieldless: number[] = [];
  /** How many points have left the buffer. */
  #gone = 0;
  #hasReleased = false;
  #releasedAtMs = 0;
  /** Unwritten points that were replayed, by their query's name: a removed query's may be those of a new one. */
  #replayed = new Map<string | undefined, Set<string>>();
  /** The names that have had such points, for as long as InfluxDB may apply a request for one late. */
  readonly #replayedLately = new Set<string | undefined>();
  /** How many points had left the buffer when that was last brought up to date. */
  #goneAtLastLook = -1;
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
    this.#budget = world.memory ?? new MemoryBudget();
    this.#meter = this.#budget.meter("output");
    this.#accounts = accountsOf(restored);
    this.#inUse = new Set(restored.queries.map((query) => definitionIn(query).destination));
    [...restored.queries, ...restored.removed].forEach(({ lines }, owner) => this.#stage(lines, owner));
    this.addLetters(restored.deadLetters);
    this.destinations = new Destinations(
      world,
      settings,
      {
        changed: wake,
        written: (lines) => {
          lines.owners.forEach((owner, at) => {
            this.#account(owner).counts.written++;
            this.#left(lines.texts[at] as string, owner);
          });
          this.#report();
          const plain = lines.texts.some(isRewrite)
            ? new PointLines(lines.texts.map(plainLine), lines.timesMs, lines.owners)
            : lines;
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
    for (const doubt of restored.control.doubtfulWrites ?? [])
      this.destinations.guardOf(doubt.destination).restore(doubt);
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
    return items >= this.#maxItems || (items > 0 && this.#budget.isOutputFull);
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
    return this.isFull && (this.held > this.destinations.size || 2 * this.#heldBytes > this.#sizeBytes);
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
    return this.#pointBytes[query] ?? 0;
  }

  fieldlessOf(query: number): number {
    return this.#fieldless[query] ?? 0;
  }

  /** Whether a replayed point is unwritten. It may be of another task's series, whose repairs must wait for it. */
  hasReplayed(query: number): boolean {
    if (this.#replayed.size > 0 && this.#gone !== this.#goneAtLastLook) {
      const before = this.#replayed;
      this.#markReplayed((line, name) => before.get(name)?.has(line) === true);
      this.#goneAtLastLook = this.#gone;
    }
    const { name, source } = this.#account(query);
    if (this.#replayed.has(name)) return true;
    if (this.#replayedLately.has(name) && this.destinations.guardOf(source.destination).doubts.length > 0) return true;
    this.#replayedLately.delete(name);
    return false;
  }

  /** The times of the query's points that InfluxDB has not confirmed. */
  unwrittenTimes(query: number): Set<number> {
    const { timesMs, owners } = this.#unwritten();
    return new Set(timesMs.filter((_, at) => owners[at] === query));
  }

  /** Each query's, and then the removed ones'. */
  snapshot(): RemovedOutput[] {
    const lines = this.#unwritten().byOwner(this.#accounts.length);
    const counts = this.#allCounts();
    return this.#accounts.map(({ name, source: { destination } }, at) => {
      return { name, destination, lines: lines[at] as PointLines, counts: counts[at] as PointCounts };
    });
  }

  /** For restored points, of which it is not known which were replayed. */
  markAllReplayed(): void {
    this.#markReplayed(() => true);
    for (const { name } of this.#accounts) this.#replayedLately.add(name);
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
    this.#addReplayed(line, name);
    this.#stage(PointLines.parse([line]), owner);
  }

  addLetters(letters: readonly DeadLetter[]): void {
    for (const letter of letters) {
      this.#letters.push(letter);
      this.#addHeld(letterBytes(letter));
    }
    this.#report();
  }

  hold(): Held {
    return { points: this.#staged.length, deadLetters: [...this.#letters] };
  }

  /** Lets the sinks have these lines, and no later ones. */
  releaseLines({ points }: Held): void {
    const lines = points < this.#staged.length ? this.#staged.slice(0, points) : this.#staged;
    this.#staged = this.#staged.slice(points);
    this.#hasReleased ||= this.#staged.length === 0;
    if (this.destinations.size === 0) this.#releasedAtMs = this.#clock.now();
    for (const line of lines.texts) this.#heldBytes -= pointBytes(line);
    const byDestination = new Map(this.#accounts.map(({ source }) => [source.destination, new PointLines()]));
    if (byDestination.size === 1) byDestination.set(this.#account(0).source.destination, lines);
    else lines.deal((owner) => byDestination.get(this.#account(owner).source.destination));
    for (const [destination, own] of byDestination) this.destinations.sinkOf(destination).add(own);
  }

  /** Forgets these dead letters, which have been published. */
  releaseLetters({ deadLetters }: Held): void {
    this.#letters = this.#letters.slice(deadLetters.length);
    for (const letter of deadLetters) this.#addHeld(-letterBytes(letter));
    this.#report();
  }

  /** Stops the sinks, and gives its memory back to the budget. */
  close(): void {
    this.destinations.close();
    this.#meter.close();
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
    return PointLines.join([this.destinations.unwritten(), this.#staged.slice()]);
  }

  #markReplayed(isReplayed: (line: string, name: string | undefined) => boolean): void {
    const { texts, owners } = this.#unwritten();
    this.#replayed = new Map();
    texts.map(plainLine).forEach((line, at) => {
      const { name } = this.#account(owners[at] as number);
      if (isReplayed(line, name)) this.#addReplayed(line, name);
    });
  }

  #addReplayed(line: string, name: string | undefined): void {
    this.#replayedLately.add(name);
    this.#replayed.set(name, (this.#replayed.get(name) ?? new Set<string>()).add(line));
  }

  async #stagePoints(query: number, points: Iterable<Point>, window: string, earlier?: EarlierPoints): Promise<number> {
    const account = this.#account(query);
    const { lines, deadLetters, counts } = await encodePoints(points, account.source, this.#clock, {
      earlier,
      attemptsOf: (line) => this.#attemptsOf(line, account),
      onPoint: this.onPoint.get(query),
      onStep: (bytes) => this.#throwIfShort(`${window} of query ${account.name}`, bytes),
    });
    this.#stage(lines, query);
    this.addLetters(deadLetters);
    this.#fieldless[query] = this.fieldlessOf(query) + deadLetters.length;
    Object.assign(account.counts, sumOf([account.counts, counts]));
    return counts.points;
  }

  #stage(lines: PointLines, owner: number): void {
    this.#staged.append(lines, owner);
    const bytes = lines.texts.reduce((sum, line) => sum + pointBytes(line), 0);
    this.#pointBytes[owner] = this.bytesOf(owner) + bytes;
    this.#addHeld(bytes);
    this.#report();
  }

  /** Those of a query with no window. None may pass the lines that a restore has staged. */
  #addPoints(lines: PointLines, owner: number): number {
    const { counts, source } = this.#account(owner);
    counts.points += lines.length;
    if (this.#isRepeatable && this.#hasReleased) {
      const sink = this.destinations.sinkOf(source.destination);
      const bytes = lines.texts.reduce((sum, line) => sum + pointBytes(line), 0);
      this.#pointBytes[owner] = this.bytesOf(owner) + bytes;
      this.#sizeBytes += bytes;
      this.#report();
      lines.owners.fill(owner);
      this.#fed.add(sink);
      sink.add(lines);
    } else this.#stage(lines, owner);
    return lines.length;
  }

  #addHeld(bytes: number): void {
    this.#heldBytes += bytes;
    this.#sizeBytes += bytes;
  }

  /** The point is written or refused. */
  #left(line: string, owner: number): void {
    const bytes = pointBytes(line);
    (this.#pointBytes[owner] as number) -= bytes;
    this.#sizeBytes -= bytes;
    this.#gone++;
  }

  /** Only a window that is closing makes the windows smaller. A point that InfluxDB puts off may wait for ever. */
  #report(closingBytes = 0): void {
    this.#meter.report(this.#sizeBytes + closingBytes, closingBytes > 0);
  }

  /** A window's points may pass the budget, or it could never close. They cannot pass what the process may have. */
  #throwIfShort(window: string, bytes: number): void {
    this.#report(bytes);
    const shortage = this.#budget.shortage();
    if (shortage === undefined) return;
    throw new HaltError(
      `${shortage.what} The points of ${window} take ${formatSize(bytes)} so far. ${shortage.remedy} ` +
        "Or use fewer groups. The last checkpoint is safe, and a start with more memory goes on from it.",
    );
  }

  #attemptsOf(line: string, { source, aliases }: Account): number {
    return this.attemptsOf(pointId(line, source.destination), aliases);
  }

  #refuse(line: string, message: string, owner: number): void {
    const account = this.#account(owner);
    account.counts.refused++;
    this.#left(line, owner);
    const [why, attempts] = [new Rejection("sink", message), this.#attemptsOf(line, account) + 1];
    this.addLetters([pointLetter(line, why, this.#clock.now(), attempts, account.source)]);
  }
}

function letterBytes(letter: DeadLetter): number {
  const nameBytes = letter.queries?.reduce((sum, name) => sum + name.length, 0) ?? 0;
  return LETTER_BYTES + recordDataBytes(letter) + nameBytes;
}
