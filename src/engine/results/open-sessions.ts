/**
 * Time is cut into stretches of whole panes, no longer than the gap, so a series has at most one session in each. Each
 * stretch has a table, and a session lives in that of its last event: it is copied on when it outlasts a stretch. So no
 * group is ever removed, and a checkpoint writes only those that change. A table goes whole, a gap after its end.
 */
import { pushTo } from "../../base/lists.js";
import { NO_GROUP } from "../../query/aggregates/groups.js";
import type { Key } from "../../query/aggregates/key.js";
import type { GroupTable } from "../../query/aggregates/table.js";
import { SessionTable } from "./session-table.js";

export const GROUPS_PER_STEP = 4096;

export interface SessionRules {
  readonly gapMs: number;
  readonly paneMs: number;
}

/** Where a session lives. */
export interface SessionPlace {
  readonly home: SessionTable;
  readonly group: number;
}

/** The groups that had an event in one pane. Those that have had none since are due a gap later. */
interface PaneGroups {
  readonly startMs: number;
  readonly home: SessionTable;
  readonly groups: Int32Array;
}

/** The open sessions of one query, in the order in which they are due. */
export class OpenSessions {
  /** By the start of their stretches, oldest first. There are up to four. */
  readonly #tables: { readonly startMs: number; readonly home: SessionTable }[] = [];
  /** Oldest first. */
  readonly #panes: PaneGroups[] = [];
  readonly #gapMs: number;
  readonly #paneMs: number;
  readonly #stretchMs: number;
  readonly #newTable: () => GroupTable;

  constructor({ gapMs, paneMs }: SessionRules, newTable: () => GroupTable) {
    this.#gapMs = gapMs;
    this.#paneMs = paneMs;
    this.#stretchMs = gapMs - (gapMs % paneMs);
    this.#newTable = newTable;
  }

  get tables(): GroupTable[] {
    return this.#tables.map(({ home }) => home.table);
  }

  get sizeBytes(): number {
    const listBytes = this.#panes.reduce((sum, { groups }) => sum + groups.byteLength, 0);
    return this.tables.reduce((sum, table) => sum + table.sizeBytes, listBytes);
  }

  /** No session is due earlier. A session is due at its last event plus the gap. */
  get firstDueMs(): number {
    return (this.#panes[0]?.startMs ?? Infinity) + this.#gapMs;
  }

  /** All are due before this. */
  get allDueMs(): number {
    return (this.#panes.at(-1)?.startMs ?? -Infinity) + this.#paneMs + this.#gapMs;
  }

  /** Adds each group of the next pane to its series' session. `see` hears when that began, and whether it is new. */
  *add(
    startMs: number,
    pane: SessionTable,
    see: (group: number, firstMs: number, isNew: boolean) => void,
  ): Generator<undefined, void> {
    const home = this.#tableAt(startMs);
    const older = this.#tables.map((it) => it.home).filter((it) => it !== home);
    const groups = new Int32Array(pane.table.size);
    for (let from = 0; from < groups.length; from++) {
      const series = pane.seriesOf(from);
      const { size } = home.table;
      const group = (groups[from] = home.table.absorbGroup(series, pane.table, from));
      const isNew = group === size && !takeOver(home, series, older, pane.times.firstMs(from) - this.#gapMs);
      see(from, home.times.firstMs(group), isNew);
      if (from % GROUPS_PER_STEP === GROUPS_PER_STEP - 1) yield;
    }
    this.#panes.push({ startMs, home, groups });
  }

  /** Those due in `[fromMs, toMs)`, and `undefined` now and then. It looks only at groups with an event a gap before. */
  *due(fromMs: number, toMs: number): Generator<SessionPlace | undefined, void> {
    const [lastFromMs, lastToMs] = [fromMs - this.#gapMs, toMs - this.#gapMs];
    for (const { startMs, home, groups } of this.#panes) {
      if (startMs >= lastToMs) return;
      const untilMs = Math.min(lastToMs, startMs + this.#paneMs);
      const newer = this.#tables.filter((it) => it.startMs > startMs).map((it) => it.home);
      for (let at = 0; at < groups.length; at++) {
        const group = groups[at] as number;
        const lastMs = home.times.lastMs(group);
        if (lastMs >= lastFromMs && lastMs < untilMs && !goesOn(home, group, newer)) yield { home, group };
        if (at % GROUPS_PER_STEP === GROUPS_PER_STEP - 1) yield;
      }
    }
  }

  /** Lets go of what only the sessions that were due before this time needed. */
  forgetBefore(closedMs: number): void {
    const lastMs = closedMs - this.#gapMs;
    while (this.#panes[0] !== undefined && this.#panes[0].startMs + this.#paneMs <= lastMs) this.#panes.shift();
    const oldest = this.#panes[0]?.home;
    while (this.#tables.length > 0 && this.#tables[0]?.home !== oldest) this.#tables.shift()?.home.table.release();
  }

  /** The session of this series that is due at `closedMs` or later. */
  find(series: Key, closedMs: number): SessionPlace | undefined {
    for (const { home } of this.#tables.toReversed()) {
      const group = home.findSince(series, closedMs - this.#gapMs);
      if (group !== NO_GROUP) return { home, group };
    }
    return undefined;
  }

  /** Takes the place of `add` while it is being filled with whole sessions. `index` must follow. */
  copy({ home, group }: SessionPlace): void {
    this.#tableAt(home.times.lastMs(group)).table.absorbGroup(home.seriesOf(group), home.table, group);
  }

  /** Takes on one of the `tables` of another. `index` must follow. */
  restore(table: GroupTable): void {
    table.takePlaceOf(this.#newTable());
    const home = new SessionTable(table);
    this.#tables.push({ startMs: floorTo(home.times.lastMs(0), this.#stretchMs), home });
  }

  *index(closedMs: number): Generator<undefined, void> {
    for (const { home } of this.#tables) {
      const byPane = new Map<number, number[]>();
      for (let group = 0; group < home.table.size; group++) {
        const startMs = floorTo(home.times.lastMs(group), this.#paneMs);
        pushTo(byPane, startMs, group);
      }
      for (const [startMs, groups] of byPane) this.#panes.push({ startMs, home, groups: Int32Array.from(groups) });
      yield;
    }
    this.#panes.sort((a, b) => a.startMs - b.startMs);
    this.forgetBefore(closedMs);
  }

  #tableAt(timeMs: number): SessionTable {
    const startMs = floorTo(timeMs, this.#stretchMs);
    const known = this.#tables.find((it) => it.startMs === startMs);
    if (known !== undefined) return known.home;
    const home = new SessionTable(this.#newTable());
    this.#tables.push({ startMs, home });
    this.#tables.sort((a, b) => a.startMs - b.startMs);
    return home;
  }
}

export function floorTo(timeMs: number, stepMs: number): number {
  return Math.floor(timeMs / stepMs) * stepMs;
}

/** Copies the series' session from the newest of these tables in which it has an event since then, if any. */
function takeOver(home: SessionTable, series: Key, older: readonly SessionTable[], sinceMs: number): boolean {
  for (let at = older.length - 1; at >= 0; at--) {
    const from = older[at] as SessionTable;
    const group = from.findSince(series, sinceMs);
    if (group === NO_GROUP) continue;
    home.table.absorbGroup(series, from.table, group);
    return true;
  }
  return false;
}

/** Whether the session has been copied on to one of these tables. */
function goesOn(home: SessionTable, group: number, newer: readonly SessionTable[]): boolean {
  const lastMs = home.times.lastMs(group);
  for (const other of newer) {
    const copy = other.findSince(home.seriesOf(group), lastMs);
    if (copy !== NO_GROUP) return other.times.firstMs(copy) <= lastMs;
  }
  return false;
}
