import { type Column, NO_PART, NO_USAGE, type SlidingColumn, type Usage } from "./column.js";
import { AGGREGATE_KINDS } from "./kinds.js";
import { GroupTable, type TableLayout } from "./table.js";
import type { Timeline } from "./timeline.js";

/** What came in one slide, encoded. It counts in each window from the one that it is given with to `lastWindow`. */
export interface Pane {
  readonly lastWindow: number;
  readonly chunks: readonly Uint8Array[];
}

/** Absorbing or encoding this much is a few milliseconds of work. */
const STEP_BYTES = 128 * 1024;

/**
 * Merges panes into overlapping windows, at a cost for each window that does not grow with the overlap.
 *
 * It is a queue made of two stacks. The older panes are kept as suffixes: each pane merged with all that outlast it. The
 * newer ones are merged into one table as they come. So a window is one suffix and that table. Once a newer pane has
 * run out, all become older ones.
 *
 * An aggregate that is as large as its input would make each suffix as large. It keeps a `SlidingColumn` instead.
 */
export class PaneMerger {
  readonly #layout: TableLayout;
  /** In both, the one that runs out first is last. */
  #older: Pane[] = [];
  #suffixes: Pane[] = [];
  #newer: { readonly table: GroupTable; readonly panes: Pane[]; lastWindow: number } | undefined;
  #sliding: (SlidingColumn | undefined)[] = [];
  #stepBytes = 0;

  constructor(layout: TableLayout) {
    this.#layout = layout;
  }

  /** Without the panes' own chunks, which their giver holds too. */
  get sizeBytes(): number {
    let bytes = this.#newer?.table.sizeBytes ?? 0;
    for (const { chunks } of this.#suffixes) for (const chunk of chunks) bytes += chunk.length;
    return this.#sliding.reduce((sum, column) => sum + (column?.sizeBytes ?? 0), bytes);
  }

  /** That of the window that was merged last. */
  get usage(): Usage {
    const all = this.#sliding.map((column) => column?.usage ?? NO_USAGE);
    return all.reduce((a, b) => ({ entries: a.entries + b.entries, bytes: a.bytes + b.bytes }), NO_USAGE);
  }

  /**
   * Gives a window's table, and yields after each small step on the way. Windows come in order, each with the panes that
   * first count in it and the chunks that it alone has. The table must be read before the next window is merged.
   */
  *merge(window: number, panes: readonly Pane[], own: Iterable<Uint8Array>): Generator<void, GroupTable> {
    for (const stack of [this.#older, this.#suffixes]) {
      while ((stack.at(-1)?.lastWindow ?? window) < window) stack.pop();
    }
    const hasRunOut = this.#newer === undefined ? this.#older.length === 0 : this.#newer.lastWindow < window;
    if (hasRunOut || this.#sliding.some((column) => column?.isBloated)) yield* this.#restack(window);
    for (const column of this.#sliding) column?.slideTo(window);

    for (const pane of panes) {
      const newer = (this.#newer ??= { table: this.#newTable(), panes: [], lastWindow: Infinity });
      newer.lastWindow = Math.min(newer.lastWindow, pane.lastWindow);
      newer.panes.push(pane);
      // No sliding column sees a newer pane run out, since that makes it start afresh.
      yield* this.#absorb(newer.table, pane.chunks, Infinity);
    }
    const table = this.#newTable();
    for (const chunks of [this.#suffixes.at(-1)?.chunks, this.#newer?.table.encode(), own]) {
      yield* this.#absorb(table, chunks ?? [], window);
    }
    return table;
  }

  /** The sliding columns start afresh too, which rids them of what has run out. */
  *#restack(window: number): Generator<void, void> {
    const newer = this.#newer?.panes.filter(({ lastWindow }) => lastWindow >= window) ?? [];
    this.#older = [...this.#older, ...newer].sort((a, b) => b.lastWindow - a.lastWindow);
    this.#newer?.table.release();
    this.#newer = undefined;
    for (const column of this.#sliding) column?.release();
    this.#sliding = this.#layout.columns.map((name) => AGGREGATE_KINDS[name].createSliding?.(window));
    this.#suffixes = [];
    const suffix = this.#newTable();
    for (const { lastWindow, chunks } of this.#older) {
      yield* this.#absorb(suffix, chunks, lastWindow);
      if (this.#suffixes.at(-1)?.lastWindow === lastWindow) this.#suffixes.pop();
      const encoded: Uint8Array[] = [];
      for (const chunk of suffix.encode()) {
        encoded.push(chunk);
        if (this.#endsStep(chunk)) yield;
      }
      this.#suffixes.push({ lastWindow, chunks: encoded });
    }
    suffix.release();
  }

  *#absorb(table: GroupTable, chunks: Iterable<Uint8Array>, lastWindow: number): Generator<void, void> {
    for (const chunk of chunks) {
      table.absorb(chunk, undefined, lastWindow);
      if (this.#endsStep(chunk)) yield;
    }
  }

  #endsStep(chunk: Uint8Array): boolean {
    if ((this.#stepBytes += chunk.length) < STEP_BYTES) return false;
    this.#stepBytes = 0;
    return true;
  }

  /** In these tables, a column that slides holds nothing itself. */
  #newTable(): GroupTable {
    return new GroupTable(this.#layout, { maxGroups: Infinity }, (at, seriesOf): Column | undefined => {
      const sliding = this.#sliding[at];
      return (
        sliding && {
          ...HOLDS_NOTHING,
          mergePart: (group, chunk, isSecondForm) => sliding.mergePart(seriesOf(group), chunk, isSecondForm),
          value: (group, reading) => sliding.value(seriesOf(group), reading),
          ...(sliding.timeline && { timeline: (group) => sliding.timeline?.(seriesOf(group)) as Timeline }),
        }
      );
    });
  }
}

const HOLDS_NOTHING = {
  groupBytes: 0,
  grow: (): void => {},
  add: (): void => {},
  firstPart: () => NO_PART,
  writePart: () => NO_PART,
};
