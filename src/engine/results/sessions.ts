import type { GroupResult, GroupTable } from "../../query/aggregates/table.js";
import { refusedRow } from "../../query/points/refused-row.js";
import { ResultList } from "../../query/points/result-list.js";
import { fromStoredTime, toStoredTime } from "../state/state.js";
import { splitChunks, StateParts, TableChunks } from "../state/table-chunks.js";
import { floorTo, GROUPS_PER_STEP, OpenSessions, type SessionPlace, type SessionRules } from "./open-sessions.js";
import { SessionSkips, type SkipsState } from "./session-skips.js";
import { SessionTable } from "./session-table.js";
import type { Stage, StageContext, StageOutput, StageWindow } from "./stage.js";

/** What the starts of one pane take in their map. */
const START_BYTES = 120;

const BEGAN_BEFORE = "its session may have begun before the earliest event that the query has read";

interface Header {
  readonly fromMs: number | null;
  readonly skips?: SkipsState;
  /** Set while it may lack more rows: no open session, seen or not, began earlier. */
  readonly openFromMs?: number | null;
}

function headerOf(stored: unknown): Header {
  return typeof stored === "object" && stored !== null ? (stored as Header) : { fromMs: stored as number | null };
}

/** Which sessions of rows may lack one: those that begin before `untilMs`, and in future those from `openFromMs` on. */
export function lackedRowsIn(state: Iterable<Uint8Array>): Record<"beganMs" | "untilMs" | "openFromMs", number> {
  const {
    fromMs,
    skips: [, untilMs = null] = [],
    openFromMs = Infinity,
  } = headerOf(StateParts.read(state)?.header ?? null);
  return { beganMs: fromStoredTime(fromMs), untilMs: fromStoredTime(untilMs), openFromMs: fromStoredTime(openFromMs) };
}

export function sessionStages(context: StageContext): Stage[] {
  const { sessionGapMs: gapMs, windowSizeMs: paneMs } = context.query.definition;
  return gapMs === undefined ? [] : [new SessionStage(context, { gapMs, paneMs })];
}

/**
 * Joins each closed pane to the open sessions. It gives a session with the pane that holds its last event plus the gap,
 * and withholds one that may have begun before `fromMs`.
 */
class SessionStage implements Stage {
  withheldAtMs = -Infinity;
  readonly #context: StageContext;
  readonly #rules: SessionRules;
  #open: OpenSessions;
  #skips: SessionSkips;
  #fromMs: number;
  /** The end of a pane. The sessions that were due before it have been given. */
  #closedMs = -Infinity;
  /** By the pane in which they began: how many open sessions it will give, and a time before which none of those did. */
  readonly #starts = new Map<number, { count: number; firstMs: number }>();
  #withheld = 0;
  #mayLackMore = false;

  constructor(context: StageContext, rules: SessionRules) {
    this.#context = context;
    this.#rules = rules;
    this.#fromMs = context.fromMs;
    this.#open = this.#newSessions();
    this.#skips = new SessionSkips(rules);
  }

  get sizeBytes(): number {
    return this.#open.sizeBytes + START_BYTES * this.#starts.size;
  }

  get groups(): number {
    return [...this.#starts.values()].reduce((sum, { count }) => sum + count, this.#withheld);
  }

  get owesUntilMs(): number {
    const { paneMs } = this.#rules;
    return Math.ceil(this.#open.allDueMs / paneMs) * paneMs;
  }

  get owesFromMs(): number {
    return this.#open.firstDueMs;
  }

  get isWithholding(): boolean {
    return this.#withheld > 0;
  }

  get skippedAtMs(): number {
    return this.#skips.reportedAtMs;
  }

  get lacksUntilMs(): number {
    return this.#skips.lacksUntilMs;
  }

  lackRowsBefore(timeMs: number, mayLackMore: boolean): void {
    this.#mayLackMore = mayLackMore;
    this.#skips.lacksUntilMs = Math.max(this.lacksUntilMs, timeMs + this.#rules.gapMs);
  }

  *take({ startMs, endMs, table }: StageWindow): StageOutput {
    const pane = new SessionTable(table as GroupTable);
    yield* this.#open.add(startMs, pane, (group, firstMs, isNew) => {
      if (isNew) this.#count(firstMs, 1);
      // No stage that began earlier has this event, so `adopt` cannot make up for the session.
      if (this.#isPartial(firstMs) && pane.times.hasReplays(group)) this.withheldAtMs = endMs;
    });
  }

  *advance(closedMs: number): StageOutput {
    const { paneMs } = this.#rules;
    this.#skips.addUnseen(this.#fromMs, this.#closedMs, closedMs);
    for (;;) {
      const startMs = Math.max(this.#closedMs, floorTo(this.#open.firstDueMs, paneMs));
      const endMs = startMs + paneMs;
      if (endMs > closedMs || startMs === Infinity) break;
      const [whole, partial]: [GroupResult[], GroupResult[]] = [[], []];
      for (const session of this.#open.due(startMs, endMs)) {
        if (session === undefined) yield;
        else this.#close(session, endMs, whole, partial);
      }
      if (partial.length > 0) this.withheldAtMs = endMs;
      const refused = partial.map((it) => refusedRow(this.#context.query.pointOf(it, startMs), BEGAN_BEFORE));
      const table = new ResultList(whole, refused);
      this.#closedMs = endMs;
      this.#open.forgetBefore(endMs);
      if (table.size > 0) yield { startMs, endMs, stampMs: startMs, table };
    }
    this.#closedMs = Math.max(this.#closedMs, floorTo(closedMs, paneMs));
    const hasMore = (): boolean => this.isWithholding || this.#mayLackMore || this.#firstStartMs < this.lacksUntilMs;
    this.#skips.reportIfDue(this.#fromMs, closedMs, hasMore);
  }

  dependsFromMs(closedMs: number): number {
    return this.pendingFromMs(closedMs) - this.#rules.gapMs;
  }

  pendingFromMs(closedMs: number): number {
    return Math.floor(Math.min(floorTo(closedMs, this.#rules.paneMs), this.#firstStartMs));
  }

  /** No group can leave a table, so all sessions move to new ones. */
  *adopt(earlier: this): Generator<void, void> {
    if (earlier.#fromMs >= this.#fromMs) return;
    if (this.isWithholding) {
      const open = this.#newSessions();
      let copied = 0;
      for (const own of this.#open.due(this.#closedMs, Infinity)) {
        if (own === undefined) continue;
        const isPartial = this.#isPartial(own.home.times.firstMs(own.group));
        open.copy((isPartial && earlier.#open.find(own.home.seriesOf(own.group), this.#closedMs)) || own);
        if (++copied % GROUPS_PER_STEP === 0) yield;
      }
      this.#open.forgetBefore(Infinity);
      yield* (this.#open = open).index(this.#closedMs);
    }
    [this.#fromMs, this.#skips, this.#mayLackMore] = [earlier.#fromMs, earlier.#skips, earlier.#mayLackMore];
    yield* this.#recount();
  }

  snapshot(): Iterable<Uint8Array> {
    const tables = this.#open.tables.map((table) => new TableChunks([], table));
    const isUnknown = this.isWithholding || this.#isPartial(this.#closedMs);
    const header: Header = {
      fromMs: toStoredTime(this.#fromMs),
      skips: this.#skips.state,
      ...(this.#mayLackMore && { openFromMs: isUnknown ? null : this.pendingFromMs(this.#closedMs) }),
    };
    return StateParts.of(header, tables);
  }

  *restore(state: Iterable<Uint8Array>, closedMs: number): Generator<void, void> {
    const stored = StateParts.read(state);
    if (stored !== undefined) {
      const { fromMs, skips, openFromMs } = headerOf(stored.header);
      this.#mayLackMore = openFromMs !== undefined;
      [this.#fromMs, this.#skips] = [fromStoredTime(fromMs), new SessionSkips(this.#rules, skips)];
    }
    for (const part of stored?.parts ?? []) this.#open.restore(splitChunks(part).table as GroupTable);
    this.#closedMs = floorTo(closedMs, this.#rules.paneMs);
    yield* this.#open.index(this.#closedMs);
    yield* this.#recount();
  }

  /** No open session that it will give began earlier. */
  get #firstStartMs(): number {
    let firstMs = Infinity;
    for (const start of this.#starts.values()) firstMs = Math.min(firstMs, start.firstMs);
    return firstMs;
  }

  /** A partial session matters only to an outer query, whose window then lacks a row. */
  #close({ home, group }: SessionPlace, endMs: number, whole: GroupResult[], partial: GroupResult[]): void {
    const firstMs = home.times.firstMs(group);
    const isRow = this.#context.query.definition.outer !== undefined;
    this.#count(firstMs, -1);
    if (this.#isPartial(firstMs) || firstMs < this.lacksUntilMs) this.#skips.add(endMs);
    if (this.#isPartial(firstMs) && !isRow) return;
    const { key, fields, nonFinite } = home.table.result(group);
    const timeMs = Math.floor(isRow ? home.times.lastMs(group) + this.#rules.gapMs : firstMs);
    (this.#isPartial(firstMs) ? partial : whole).push({ key, fields, nonFinite, timeMs });
  }

  /** Whether an event before `fromMs` could be part of the session that has this first one. */
  #isPartial(firstMs: number): boolean {
    return firstMs < this.#fromMs + this.#rules.gapMs;
  }

  #count(firstMs: number, change: 1 | -1): void {
    if (this.#isPartial(firstMs)) return void (this.#withheld += change);
    const pane = Math.floor(firstMs / this.#rules.paneMs);
    const start = this.#starts.get(pane);
    if (start === undefined) this.#starts.set(pane, { count: 1, firstMs });
    else if ((start.count += change) === 0) this.#starts.delete(pane);
    else start.firstMs = Math.min(start.firstMs, firstMs);
  }

  *#recount(): Generator<void, void> {
    this.#starts.clear();
    this.#withheld = 0;
    for (const session of this.#open.due(this.#closedMs, Infinity)) {
      if (session === undefined) yield;
      else this.#count(session.home.times.firstMs(session.group), 1);
    }
  }

  #newSessions(): OpenSessions {
    return new OpenSessions(this.#rules, () => this.#context.query.newTable({ maxGroups: Infinity }));
  }
}
