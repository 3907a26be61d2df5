import type { Pane, PaneMerger } from "../../query/aggregates/pane-merger.js";
import type { GroupTable } from "../../query/aggregates/table.js";
import type { Query } from "../../query/query.js";
import type { OpenWindows } from "../windows/open-windows.js";
import type { GroupChanges, Window } from "../windows/window.js";

/** Reads windows that stay open, and finds out which of them have changed. */
export class PassedWindows {
  readonly #query: Query;
  readonly #windows: OpenWindows;
  /** It has the panes of the windows up to `last`, so a run of windows costs what their closing does. */
  #merged: { readonly merger: PaneMerger; last: number } | undefined;

  constructor(query: Query, windows: OpenWindows) {
    this.#query = query;
    this.#windows = windows;
  }

  get sizeBytes(): number {
    return this.#merged?.merger.sizeBytes ?? 0;
  }

  /** The first window from this one on that has data. */
  firstFrom(number: number): Window | undefined {
    for (const window of this.#windows.from(number)) if (window.hasData) return window;
    return undefined;
  }

  /** What has changed since the last call in the windows up to `last`. */
  *takeChanges(last: number): Iterable<readonly [window: number, GroupChanges]> {
    const windows = this.#windows;
    let unnamed = windows.all[0]?.number ?? Infinity;
    for (const { number, own, pane } of windows.all) {
      const firstOfPane = windows.overlap ? windows.firstOfPane(number) : number;
      if (firstOfPane > last) return;
      const changes = number <= last ? own.takeChanges() : undefined;
      if (changes !== undefined) yield [number, changes];
      if (pane.takeChanges() === undefined) continue;
      if (firstOfPane <= (this.#merged?.last ?? -Infinity)) this.#merged = undefined;
      for (unnamed = Math.max(unnamed, firstOfPane); unnamed <= Math.min(number, last); unnamed++)
        yield [unnamed, "all"];
    }
  }

  /** The window's own table, where that holds all of it. It must not be released. */
  tableOf({ own, hasPanes }: Window): GroupTable | undefined {
    return hasPanes || own.inherited.length > 0 ? undefined : own.table;
  }

  /** A table with all that the window has now. It must be read before the next is made. It yields after each step. */
  *copyOf({ number, own, hasPanes }: Window): Generator<void, GroupTable> {
    const { chunks } = own.state();
    if (!hasPanes) {
      const table = this.#query.newTable({ maxGroups: Infinity });
      for (const chunk of chunks) yield table.absorb(chunk);
      return table;
    }
    if (this.#merged === undefined || this.#merged.last >= number) {
      this.#merged = { merger: this.#query.newPaneMerger(), last: -Infinity };
    }
    const merged = this.#merged;
    const panes: Pane[] = [];
    for (const { number: lastWindow, pane } of this.#windows.from(number)) {
      const first = this.#windows.firstOfPane(lastWindow);
      if (first > number) break;
      const encoded: Uint8Array[] = [];
      for (const chunk of first > merged.last ? pane.state().chunks : []) if (encoded.push(chunk) > 1) yield;
      if (encoded.length > 0) panes.push({ lastWindow, chunks: encoded });
    }
    merged.last = number;
    return yield* merged.merger.merge(number, panes, chunks);
  }
}
