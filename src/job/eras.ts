/** Which windows were made under which definition. */
import type { Era } from "../checkpoint/checkpoint.js";
import type { Definition } from "../query/definition.js";
import { Grid } from "../window/grid.js";
import { fromStoredTime } from "../window/state.js";

/** An era with its windows, which are those numbered `[ownFirst, ownEnd)`. */
export interface LaidEra {
  readonly definition: Definition;
  readonly grid: Grid;
  /** When the next era begins. */
  readonly nextMs: number;
  readonly ownFirst: number;
  readonly ownEnd: number;
}

export function layOut(eras: readonly Era[]): LaidEra[] {
  let lastStampMs = -Infinity;
  return eras.map(({ fromMs, definition }, at) => {
    const grid = new Grid(definition);
    const nextMs = at + 1 < eras.length ? fromStoredTime(eras[at + 1]?.fromMs ?? null) : Infinity;
    // After a change of shape, no window takes the time of a point that was written.
    const ownFirst = grid.firstStartingFrom(Math.max(fromStoredTime(fromMs), lastStampMs - grid.stamp(0) + 1));
    const ownEnd = grid.firstStartingFrom(nextMs);
    lastStampMs = Math.max(lastStampMs, grid.stamp(ownEnd - 1));
    return { definition, grid, nextMs, ownFirst, ownEnd };
  });
}

export function* windowsAt(grid: Grid, timeMs: number): Generator<number, void> {
  for (let window = grid.firstEndingAfter(timeMs); window <= grid.lastStartingBy(timeMs); window++) yield window;
}
