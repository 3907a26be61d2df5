/** What the query's earlier definitions have written into its measurement, and where a range may cut that. */
import { fromStoredTime } from "../../engine/state/state.js";
import { isSameWindowing, type WindowAssigner } from "../../engine/windows/assigner.js";
import { type Definition, nameOf } from "../../query/plan/definition.js";
import { format } from "../../query/expressions/format.js";
import { planOf } from "../../query/plan/plan.js";
import { closesOuterEarly } from "../../query/plan/stages.js";
import { firstWrittenIn, isSameDefinition, layOut } from "../../runtime/checkpoint/definition-versions.js";
import { changesFrom } from "../../runtime/checkpoint/definition-changes.js";
import type { QueryPast } from "./history.js";

/** Two grids that have no edge in common within so many windows are taken to have none. */
export const EDGE_SEARCH_MAX = 10_000;
/** Each is stored with the range. */
const REPLACED_MAX = 32;

/** Windows of one definition, numbered `[first, end)`. */
interface Written {
  readonly definition: Definition;
  readonly replaced: readonly Definition[];
  readonly hasNewEvents: boolean;
  readonly assigner: WindowAssigner;
  readonly first: number;
  readonly end: number;
}

export class FormerWindows {
  readonly #past: QueryPast;
  readonly #written: readonly Written[];
  readonly #reshaped: readonly Written[];

  constructor(past: QueryPast) {
    const { eras, core } = past.checkpoint;
    this.#past = past;
    // The points in another measurement are left alone.
    this.#written = layOut(eras)
      .map((version, at) => {
        const { definition, assigner, ownEnd: end } = version;
        const first = version.isRecomputed
          ? version.ownFirst
          : firstWrittenIn(version, fromStoredTime(core.wholeFromMs));
        return {
          definition,
          replaced: eras[at]?.replaced ?? [],
          hasNewEvents: eras[at]?.recomputed?.hasNewEvents === true,
          assigner,
          first,
          end,
        };
      })
      .filter(({ definition, first, end }) => first < end && nameOf(definition) === nameOf(past.definition));
    this.#reshaped = this.#written.filter(({ definition }) => !isSameWindowing(definition, past.definition));
  }

  /** The other definitions that may have points among today's windows `[first, end)`. */
  definitionsIn(first: number, end: number): Definition[] {
    const { assigner, definition } = this.#past;
    const untilMs = (it: Written): number =>
      [it.definition, ...it.replaced].some(closesOuterEarly) ? it.assigner.end(it.end - 1) : it.assigner.start(it.end);
    const all = this.#written
      .filter((it) => it.assigner.start(it.first) < assigner.start(end) && untilMs(it) > assigner.start(first))
      .flatMap((it) => [...it.replaced, it.definition])
      .filter((it) => !isSameDefinition(it, definition));
    return [...new Map(all.map((it) => [JSON.stringify(it), it])).values()].slice(-REPLACED_MAX);
  }

  /** The other definitions among the two that have the nearest windows before and after the start of today's `window`. */
  beside(window: number): Definition[] {
    const { assigner, definition } = this.#past;
    const edgeMs = assigner.start(window);
    const before = this.#written.findLast((it) => it.assigner.start(it.first) < edgeMs);
    const after = this.#written.find((it) => it.assigner.start(it.end) > edgeMs);
    return [...new Set([before, after])]
      .flatMap((it) => it?.definition ?? [])
      .filter((it) => !isSameDefinition(it, definition));
  }

  /** Whether today's windows `[first, end)` may take events that the query has never tried to count. */
  hasNewEventsIn(first: number, end: number): boolean {
    const tried = this.#written
      .filter((it) => !it.hasNewEvents && onlyAddsFields(it.definition, this.#past.definition))
      .map((it) => Math.max(0, Math.min(end, it.end) - Math.max(first, it.first)));
    return tried.reduce((sum, count) => sum + count, 0) < end - first;
  }

  /**
   * The definition of a window that a range cannot be cut through where today's `window` starts. Part of that window's
   * events would count twice or not at all, or its point would lie on the wrong side.
   */
  cutBy(window: number): Definition | undefined {
    const { assigner: own, definition } = this.#past;
    const edgeMs = own.start(window);
    const stampMs = definition.windowTimestamp === "end" ? own.stamp(window - 1) + 1 : own.stamp(window);
    return this.#reshaped.find(({ assigner, first, end }) => {
      const next = assigner.firstStartingFrom(edgeMs);
      const [before, after] = [Math.min(next, end) - 1, Math.max(next, first)];
      if (before >= first && (assigner.stamp(before) >= stampMs || assigner.start(before + 1) > edgeMs)) return true;
      return after < end && assigner.stamp(after) < stampMs;
    })?.definition;
  }

  /** The first of today's windows that is open, or has the start of an earlier sliding one that reaches into those. */
  firstReaching(firstOpen: number): number {
    const { assigner: own } = this.#past;
    const firsts = this.#reshaped
      .filter(({ definition }) => definition.windowSizeMs > definition.windowSlideMs)
      .map(({ assigner, first, end }) => {
        const reaching = Math.max(first, assigner.firstEndingAfter(own.start(firstOpen)));
        return reaching < end ? own.lastStartingBy(assigner.start(reaching)) : Infinity;
      });
    return Math.min(firstOpen, ...firsts);
  }

  /** The window nearest to `from` whose start cuts nothing, looking as far as `to`. */
  edgeNear(from: number, to: number): number | undefined {
    const steps = Math.min(Math.abs(to - from), EDGE_SEARCH_MAX);
    for (let step = 0; step <= steps; step++) {
      const window = to < from ? from - step : from + step;
      if (this.cutBy(window) === undefined) return window;
    }
    return undefined;
  }
}

export function onlyAddsFields(before: Definition, after: Definition): boolean {
  const fieldsOf = (it: Definition): string[] =>
    planOf(it).fields.map(({ name, expression }) => `${name} ${format(expression)}`);
  const changes = changesFrom({ eras: [{ fromMs: null, definition: before }], control: { groupId: "" } }, after);
  const kept = new Set(fieldsOf(after));
  return changes.every(({ setting }) => setting === "AGGREGATES") && fieldsOf(before).every((it) => kept.has(it));
}
