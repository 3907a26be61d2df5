/** Which windows were made under which definition. */
import type { Cutover } from "../../engine/input/cutovers.js";
import { fromStoredTime } from "../../engine/state/state.js";
import type { WindowAssigner } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { firstWholeFrom } from "../../engine/windows/periods.js";
import type { Definition } from "../../query/plan/definition.js";
import type { DefinitionVersion } from "./checkpoint.js";

/** Windows of older versions than these cannot be repaired or audited. */
export const MAX_VERSIONS = 1024;

/** A version with its windows, which are those numbered `[ownFirst, ownEnd)`. */
export interface VersionWindows {
  readonly definition: Definition;
  readonly assigner: WindowAssigner;
  /** When the next version begins. */
  readonly nextMs: number;
  readonly ownFirst: number;
  readonly ownEnd: number;
  /** The first of those that it saw whole, as far as that was recorded when the job left it. */
  readonly firstWhole: number;
  readonly isRecomputed: boolean;
}

export function versionAt(versions: readonly DefinitionVersion[], startMs: number): DefinitionVersion | undefined {
  return versions.findLast((version) => fromStoredTime(version.fromMs) <= startMs);
}

/** Those that bear on the window which starts then, oldest first. */
export function cutoversIn(versions: readonly DefinitionVersion[], startMs = Infinity): Cutover[] {
  if (versionAt(versions, startMs)?.recomputed !== undefined) return [];
  return versions
    .flatMap((version) => version.cutovers ?? [])
    .filter(({ fromMs }) => fromStoredTime(fromMs) <= startMs);
}

/** The versions, with these cutovers in place of theirs. */
export function withCutovers(
  versions: readonly DefinitionVersion[],
  cutovers: readonly Cutover[],
): DefinitionVersion[] {
  const last = cutovers.length > 0 ? versions.length - 1 : -1;
  return versions.map(({ cutovers: _, ...version }, at) => ({ ...version, ...(at === last && { cutovers }) }));
}

/** Versions with equal definitions get the very same one. */
export function layOut(versions: readonly DefinitionVersion[]): VersionWindows[] {
  const distinct = new Map(versions.map(({ definition }) => [JSON.stringify(definition), definition]));
  let lastStampMs = -Infinity;
  return versions.map(({ fromMs, definition, wholeFromMs = -Infinity, recomputed }, at) => {
    const assigner = assignerOf(definition);
    const nextMs = at + 1 < versions.length ? fromStoredTime(versions[at + 1]?.fromMs ?? null) : Infinity;
    const isRecomputed = recomputed !== undefined;
    // After a change of shape, no window takes the time of a point that was written.
    const ownFirst = Math.max(
      assigner.firstStartingFrom(fromStoredTime(fromMs)),
      isRecomputed ? -Infinity : assigner.firstStampedFrom(lastStampMs + 1),
    );
    const ownEnd = assigner.firstStartingFrom(nextMs);
    const firstWhole = Math.max(ownFirst, firstWholeFrom(assigner, wholeFromMs));
    if (firstWhole < ownEnd) lastStampMs = Math.max(lastStampMs, assigner.stamp(ownEnd - 1));
    const shared = distinct.get(JSON.stringify(definition)) as Definition;
    return { definition: shared, assigner, nextMs, ownFirst, ownEnd, firstWhole, isRecomputed };
  });
}

/** The version's first window that the job writes. The job's `wholeFromMs` may have moved on since the version ended. */
export function firstWrittenIn(version: VersionWindows, wholeFromMs: number): number {
  const { assigner, nextMs, firstWhole, isRecomputed } = version;
  if (isRecomputed || wholeFromMs >= nextMs) return firstWhole;
  return Math.max(firstWhole, firstWholeFrom(assigner, wholeFromMs));
}

export function isSameDefinition(a: Definition | undefined, b: Definition): boolean {
  return a === b || JSON.stringify(a) === JSON.stringify(b);
}

/** The versions, with the earlier versions' windows that start at these times made by `definition`, which has their shape. */
export function redefined(
  versions: readonly DefinitionVersion[],
  starts: readonly number[],
  definition: Definition,
  writesFromMs: number,
): readonly DefinitionVersion[] {
  const assigner = assignerOf(definition);
  const sorted = starts.toSorted((a, b) => a - b);
  const parts = versions.flatMap((version, at): DefinitionVersion[] => {
    const nextMs = fromStoredTime(versions[at + 1]?.fromMs ?? null);
    const own = sorted.filter((startMs) => startMs >= fromStoredTime(version.fromMs) && startMs < nextMs);
    const cuts = own.flatMap((startMs) => [
      // The job's first window takes the beginning of its version, so that no version is left that wrote nothing.
      { ...version, fromMs: startMs === writesFromMs ? version.fromMs : startMs, definition, ended: undefined },
      { ...version, fromMs: assigner.start(assigner.firstStartingFrom(startMs) + 1) },
    ]);
    return [version, ...cuts.filter(({ fromMs }) => fromStoredTime(fromMs) < nextMs)];
  });
  const kept = parts
    .filter(({ fromMs }, at) => fromMs !== parts[at + 1]?.fromMs)
    .filter((version, at, all) => !continues(all[at - 1], version));
  return withCutovers(kept, cutoversIn(versions));
}

/** The versions, with `version` in the place of all that they had from its start until `toMs`. */
export function withRecomputed(
  versions: readonly DefinitionVersion[],
  version: DefinitionVersion & { readonly fromMs: number },
  toMs: number,
  wholeFromMs: number,
): readonly DefinitionVersion[] {
  const count = versions.findLastIndex(({ fromMs }) => fromStoredTime(fromMs) < version.fromMs) + 1;
  const before = layOut(versions)
    .slice(0, count)
    .map(({ nextMs, isRecomputed }, at) => {
      const own = versions[at] as DefinitionVersion;
      const ownFromMs = own.wholeFromMs ?? -Infinity;
      // The job's first whole window may lie beyond the version once that is cut short, and would no longer bear on it.
      return !isRecomputed && wholeFromMs < nextMs && wholeFromMs > ownFromMs ? { ...own, wholeFromMs } : own;
    });
  const cut = versionAt(versions, toMs);
  const after = [...(cut ? [{ ...cut, fromMs: toMs }] : []), ...versions.filter((it) => (it.fromMs ?? toMs) > toMs)];
  const all = [...before, version, ...after];
  const kept = all.filter((it, at) => it.recomputed === undefined || !continues(all[at - 1], it));
  return withCutovers(kept.slice(-MAX_VERSIONS), cutoversIn(versions));
}

function continues(
  before: DefinitionVersion | undefined,
  { definition, ended, recomputed }: DefinitionVersion,
): boolean {
  return (
    before !== undefined &&
    isSameDefinition(definition, before.definition) &&
    ended?.atMs === before.ended?.atMs &&
    recomputed?.run === before.recomputed?.run
  );
}
