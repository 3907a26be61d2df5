/** How far the stages of a query reach back and forward, for those who compute its windows again. */
import type { Query } from "../../query/query.js";
import { lastEndBy, type WindowAssigner } from "../windows/assigner.js";
import { assignerOf } from "../windows/kinds.js";
import type { Stage } from "./stage.js";
import { StageChain } from "./stage-chain.js";

/** The window from whose time, and before the next one's, a point lies. */
export function windowOfPoint(assigner: WindowAssigner, timeMs: number): number {
  return assigner.firstStampedFrom(Math.floor(timeMs) + 1) - 1;
}

/** The least that a query's stages reach. What they hold may take them further, as a long session does. */
export class Reach {
  readonly assigner: WindowAssigner;
  readonly #chain: StageChain;

  constructor(query: Query) {
    this.assigner = assignerOf(query.definition);
    this.#chain = new StageChain({ query, assigner: this.assigner, fromMs: -Infinity });
  }

  get hasOwnTimes(): boolean {
    return this.#chain.hasOwnTimes;
  }

  /** Whether it may reach any distance beyond this. */
  get isUnbounded(): boolean {
    return this.#chain.stages.some((stage) => stage.withheldAtMs !== undefined);
  }

  /** The closed time from which new stages must have had all windows, to be right at this one. */
  backFrom(closedMs: number): number {
    const back = (timeMs: number, stage: Stage): number => lastEndBy(this.assigner, stage.dependsFromMs(timeMs));
    return this.#chain.stages.reduceRight(back, closedMs);
  }

  /** A closed time by which no point of this window's time has been given. */
  closedBefore(window: number): number {
    const { assigner } = this;
    const lastMs = assigner.end(window - 1);
    return this.hasOwnTimes ? Math.min(lastMs, lastEndBy(assigner, assigner.stamp(window) - 1)) : lastMs;
  }

  /** The first window whose points need this one, or an earlier one. */
  firstNeededBy(window: number): number {
    return this.assigner.firstEndingAfter(this.backFrom(this.closedBefore(window)));
  }

  /** The first window whose points need none before this one. */
  firstWithin(first: number): number {
    if (!Number.isFinite(first)) return first;
    let [low, high] = [first - 1, first];
    while (this.firstNeededBy(high) < first) [low, high] = [high, 2 * high - first + 1];
    while (high - low > 1) {
      const middle = Math.floor((low + high) / 2);
      if (this.firstNeededBy(middle) < first) low = middle;
      else high = middle;
    }
    return high;
  }

  /** The first window that may lack points of its time at this closed time. */
  firstPending(closedMs: number): number {
    return windowOfPoint(this.assigner, this.#chain.pendingFromMs(closedMs));
  }
}

/** For a query's lineage: twice its stages' reach, so that the windows within one reach can be computed again. */
export function keptForStages(query: Query): (startMs: number) => number {
  let reach: Reach | undefined;
  return (startMs) => {
    const { assigner } = (reach ??= new Reach(query));
    return assigner.start(reach.firstNeededBy(reach.firstNeededBy(assigner.firstStartingFrom(startMs))));
  };
}

/** Finds out when running stages have ceased to depend on the windows that had closed by some time. */
export class Independence {
  readonly #stages: readonly Stage[];
  readonly #closedMs: number;
  /** For each stage that has: on the windows up to which time, and since when. */
  readonly #found: { readonly ofMs: number; readonly sinceMs: number }[] = [];

  constructor(stages: readonly Stage[], closedMs: number) {
    this.#stages = stages;
    this.#closedMs = closedMs;
  }

  /** Ask at each closed time in turn. A stage that is found late makes the next one seem to depend for longer. */
  holdsAt(closedMs: number): boolean {
    let ofMs = this.#closedMs;
    for (const [at, stage] of this.#stages.entries()) {
      let found = this.#found[at];
      if (found?.ofMs !== ofMs) {
        if (stage.dependsFromMs(closedMs) < ofMs) return false;
        found = this.#found[at] = { ofMs, sinceMs: closedMs };
      }
      ofMs = Math.max(found.sinceMs, stage.withheldAtMs ?? -Infinity);
    }
    return true;
  }
}
