/** Which windows were made under which definition. */
import type { Era } from "./checkpoint.js";
import type { Definition } from "../../query/definition.js";
import type { Cutover } from "../../engine/cutovers.js";
import { Grid } from "../../engine/windows/assigner.js";
import { fromStoredTime } from "../../engine/state/state.js";

/** Windows of older eras than these cannot be repaired or audited. */
export const MAX_ERAS = 1024;

/** An era with its windows, which are those numbered `[ownFirst, ownEnd)`. */
export interface LaidEra {
  readonly definition: Definition;
  readonly grid: Grid;
  /** When the next era begins. */
  readonly nextMs: number;
  readonly ownFirst: number;
  readonly ownEnd: number;
}

/** Those that bear on the window which starts then, oldest first. */
export function cutoversIn(eras: readonly Era[], startMs = Infinity): Cutover[] {
  return eras.flatMap((era) => era.cutovers ?? []).filter(({ fromMs }) => fromStoredTime(fromMs) <= startMs);
}

/** The eras, with these cutovers in place of theirs. */
export function holding(eras: readonly Era[], cutovers: readonly Cutover[]): Era[] {
  const last = cutovers.length > 0 ? eras.length - 1 : -1;
  return eras.map(({ fromMs, definition }, at) => ({ fromMs, definition, ...(at === last && { cutovers }) }));
}

/** Eras with equal definitions get the very same one. */
export function layOut(eras: readonly Era[]): LaidEra[] {
  const distinct = new Map(eras.map(({ definition }) => [JSON.stringify(definition), definition]));
  let lastStampMs = -Infinity;
  return eras.map(({ fromMs, definition }, at) => {
    const grid = new Grid(definition);
    const nextMs = at + 1 < eras.length ? fromStoredTime(eras[at + 1]?.fromMs ?? null) : Infinity;
    // After a change of shape, no window takes the time of a point that was written.
    const ownFirst = grid.firstStartingFrom(Math.max(fromStoredTime(fromMs), lastStampMs - grid.stamp(0) + 1));
    const ownEnd = grid.firstStartingFrom(nextMs);
    lastStampMs = Math.max(lastStampMs, grid.stamp(ownEnd - 1));
    return { definition: distinct.get(JSON.stringify(definition)) as Definition, grid, nextMs, ownFirst, ownEnd };
  });
}

export function isSameDefinition(a: Definition, b: Definition): boolean {
  return a === b || JSON.stringify(a) === JSON.stringify(b);
}

/** The eras, with the earlier eras' windows that start at these times made by `definition`, which has their shape. */
export function redefined(
  eras: readonly Era[],
  starts: readonly number[],
  definition: Definition,
  writesFromMs: number,
): readonly Era[] {
  const sorted = starts.toSorted((a, b) => a - b);
  const pieces = eras.flatMap((era, at): Era[] => {
    const nextMs = fromStoredTime(eras[at + 1]?.fromMs ?? null);
    const own = sorted.filter((startMs) => startMs >= fromStoredTime(era.fromMs) && startMs < nextMs);
    const cuts = own.flatMap((startMs) => [
      // The job's first window takes the beginning of its era, so that no era is left that wrote nothing.
      { fromMs: startMs === writesFromMs ? era.fromMs : startMs, definition },
      { fromMs: startMs + definition.windowSlideMs, definition: era.definition },
    ]);
    return [era, ...cuts.filter(({ fromMs }) => fromStoredTime(fromMs) < nextMs)];
  });
  const kept = pieces
    .filter(({ fromMs }, at) => fromMs !== pieces[at + 1]?.fromMs)
    .filter((era, at, all) => at === 0 || !isSameDefinition(era.definition, (all[at - 1] as Era).definition));
  return holding(kept, cutoversIn(eras));
}

export function* windowsAt(grid: Grid, timeMs: number): Generator<number, void> {
  for (let window = grid.firstEndingAfter(timeMs); window <= grid.lastStartingBy(timeMs); window++) yield window;
}
