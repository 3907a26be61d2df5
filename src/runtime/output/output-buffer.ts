import type { Clock } from "../../base/clock.js";
import { Rejection } from "../../base/event.js";
import type { Settings } from "../../config/settings.js";
import { type DeadLetter, pointId, pointLetter } from "../../engine/ledger/dead-letter.js";
import type { ClosedWindow } from "../../engine/query-engine.js";
import type { PointLedger } from "../../engine/state/ledger.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import { type Checkpoint, definitionIn, type PointCounts, type RemovedOutput } from "../checkpoint/checkpoint.js";
import { sumOf } from "../checkpoint/sums.js";
import type { World } from "../ports/world.js";
import { type Account, accountsOf, ownerOf, pointLedger } from "./accounts.js";
import { Destinations } from "./destinations.js";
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

/** All that has left the windows and not yet arrived: staged points, the sinks' buffers, and dead letters. */
export class OutputBuffer {
  readonly destinations: Destinations;
  /** How often a point that is being replayed has been tried before, under one of these names. */
  attemptsOf: (id: string, aliases: readonly string[]) => number = () => 0;

  readonly #clock: Clock;
  readonly #maxItems: number;
  readonly #accounts: Account[];
  /** The destinations of the job's present queries. */
  readonly #inUse: ReadonlySet<string | undefined>;
  #staged = new PointLines();
  #letters: DeadLetter[] = [];
  #heldBytes = 0;
  /** How many points have left the buffer. */
  #gone = 0;
  /** Unwritten points that were replayed, by their query's name: a removed query's may be those of a new one. */
  #replayed = new Map<string | undefined, Set<string>>();
  /** How many points had left the buffer when that was last brought up to date. */
  #goneAtLastLook = -1;
  #crash: { readonly error: unknown } | undefined;

  /** The checkpoint's lines are staged again: the next checkpoint releases them. */
  constructor(world: World, settings: Settings, restored: Checkpoint, wake: () => void) {
    this.#clock = world.clock;
    this.#maxItems = settings.maxBufferedPoints;
    this.#accounts = accountsOf(restored);
    this.#inUse = new Set(restored.queries.map((query) => definitionIn(query).destination));
    [...restored.queries, ...restored.removed].forEach(({ lines }, owner) => this.#stage(lines, owner));
    this.addLetters(restored.deadLetters);
    this.destinations = new Destinations(world.transport, world.clock, settings, {
      changed: wake,
      written: ({ owners }) => {
        for (const owner of owners) this.#account(owner).counts.written++;
        this.#gone += owners.length;
      },
      refused: (line, message, owner) => this.#refuse(line, message, this.#account(owner)),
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

  get letters(): readonly DeadLetter[] {
    return this.#letters;
  }

  get isEmpty(): boolean {
    return this.held + this.destinations.size === 0;
  }

  get isFull(): boolean {
    const { size, sizeBytes } = this.destinations;
    return this.held + size >= this.#maxItems || this.#heldBytes + sizeBytes >= MAX_BUFFERED_BYTES;
  }

  /** Whether it is what waits for a checkpoint, rather than for InfluxDB, that fills the buffer. */
  get isFullOfHeld(): boolean {
    return this.isFull && this.held > this.destinations.size;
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

  /** Whether a replayed point is unwritten. It may be of another task's series, whose repairs must wait for it. */
  hasReplayed(query: number): boolean {
    if (this.#replayed.size > 0 && this.#gone !== this.#goneAtLastLook) {
      const before = this.#replayed;
      this.#markReplayed((line, name) => before.get(name)?.has(line) === true);
      this.#goneAtLastLook = this.#gone;
    }
    return this.#replayed.has(this.#account(query).name);
  }

  /** The times of the query's points that InfluxDB has not confirmed. */
  unwrittenTimes(query: number): Set<number> {
    const { timesMs, owners } = this.#unwritten();
    return new Set(timesMs.filter((_, at) => owners[at] === query));
  }

  /** Each query's, and then the removed ones'. */
  snapshot(): RemovedOutput[] {
    const lines = this.#accounts.map(() => new PointLines());
    this.#unwritten().deal((owner) => lines[owner]);
    const counts = this.#allCounts();
    return this.#accounts.map(({ name, source: { destination } }, at) => {
      return { name, destination, lines: lines[at] as PointLines, counts: counts[at] as PointCounts };
    });
  }

  /** For restored points, of which it is not known which were replayed. */
  markAllReplayed(): void {
    this.#markReplayed(() => true);
  }

  giveUpRemoved(): void {
    this.destinations.giveUpAllBut(this.#inUse, this.#clock.now());
  }

  throwIfCrashed(): void {
    if (this.#crash !== undefined) throw this.#crash.error;
  }

  /** Says how many points the window has. */
  async stageWindow(window: ClosedWindow, query: number): Promise<number> {
    const account = this.#account(query);
    const attemptsOf = (line: string): number => this.#attemptsOf(line, account);
    const { lines, deadLetters, counts } = await pointsOf(window, account.source, this.#clock, attemptsOf);
    this.#stage(lines, query);
    this.addLetters(deadLetters);
    Object.assign(account.counts, sumOf([account.counts, counts]));
    return counts.points;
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
      this.#heldBytes += letterBytes(letter);
    }
  }

  hold(): Held {
    return { lines: this.#staged.slice(), deadLetters: [...this.#letters] };
  }

  /** Lets the sinks have these lines, and no later ones. */
  releaseLines({ lines }: Held): void {
    this.#staged = this.#staged.slice(lines.length);
    for (const line of lines.texts) this.#heldBytes -= line.length;
    const byDestination = new Map(this.#accounts.map(({ source }) => [source.destination, new PointLines()]));
    lines.deal((owner) => byDestination.get(this.#account(owner).source.destination));
    for (const [destination, own] of byDestination) this.destinations.sinkOf(destination).add(own);
  }

  /** Forgets these dead letters, which have been published. */
  releaseLetters({ deadLetters }: Held): void {
    this.#letters = this.#letters.slice(deadLetters.length);
    for (const letter of deadLetters) this.#heldBytes -= letterBytes(letter);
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

  #markReplayed(isReplayed: (line: string, name: string | undefined) => boolean): void {
    const { texts, owners } = this.#unwritten();
    this.#replayed = new Map();
    texts.forEach((line, at) => {
      const { name } = this.#account(owners[at] as number);
      if (isReplayed(line, name)) this.#addReplayed(line, name);
    });
  }

  #addReplayed(line: string, name: string | undefined): void {
    this.#replayed.set(name, (this.#replayed.get(name) ?? new Set<string>()).add(line));
  }

  #stage(lines: PointLines, owner: number): void {
    this.#staged.append(lines, owner);
    for (const line of lines.texts) this.#heldBytes += line.length;
  }

  #attemptsOf(line: string, { source, aliases }: Account): number {
    return this.attemptsOf(pointId(line, source.destination), aliases);
  }

  #refuse(line: string, message: string, account: Account): void {
    account.counts.refused++;
    this.#gone++;
    const [why, attempts] = [new Rejection("sink", message), this.#attemptsOf(line, account) + 1];
    this.addLetters([pointLetter(line, why, this.#clock.now(), attempts, account.source)]);
  }
}

function letterBytes({ key, value, headers, queries = [] }: DeadLetter): number {
  const headerBytes = headers.reduce((sum, header) => sum + header.key.length + (header.value?.length ?? 0), 0);
  const nameBytes = queries.reduce((sum, name) => sum + name.length, 0);
  return LETTER_BYTES + (key?.length ?? 0) + (value?.length ?? 0) + headerBytes + nameBytes;
}
