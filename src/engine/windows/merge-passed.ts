import type { Pane, PaneMerger } from "../../query/aggregates/pane-merger.js";
import type { GroupTable } from "../../query/aggregates/table.js";
import type { OpenWindows, PassedWindow } from "./open-windows.js";

/** Puts a window together from its own aggregates and the panes that it spans. It yields after each small step. */
export function* mergePassed(
  { window, panes }: PassedWindow,
  windows: OpenWindows,
  merger: PaneMerger,
): Generator<void, GroupTable> {
  const own = yield* window.own.take();
  if (!window.hasPanes) return own;
  const encoded: Pane[] = [];
  for (const { number, pane } of panes) encoded.push({ lastWindow: number, chunks: yield* pane.takeMerged() });
  const table = yield* merger.merge(window.number, encoded, own.encode());
  own.release();
  // The next window's events need not suffer for panes that no open window spans.
  if (windows.all[0]?.hasPanes === true) windows.merged = merger.usage;
  return table;
}
