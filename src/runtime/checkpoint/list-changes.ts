import type { RewriteBudget } from "../../query/aggregates/table-writer.js";
import type { Section } from "./container.js";
import type { List } from "./lists.js";
import { itemSections, jsonSection, KIND } from "./sections.js";

/** Items that stand at `at` in a list, and stood at `from` in its last version. */
interface Run {
  readonly at: number;
  readonly from: number;
  readonly count: number;
}

/** What a log of checkpoints has of one list. Its next version copies what it can from there. */
export class ListChanges {
  /** What the list would take if it were written whole. */
  liveBytes = 0;
  #stored: readonly unknown[] = [];
  /** The items before this one are yet to be rewritten. That goes from the end, since most lists lose their first. */
  #staleItems = 0;

  get isStale(): boolean {
    return this.#staleItems > 0;
  }

  beginRewrite(): void {
    this.#staleItems = this.#stored.length;
  }

  /** Notes that the log has the list as it is now. */
  markStored(list: List): void {
    this.#stored = [...list.items];
    this.liveBytes = bytesOf(list, list.items);
  }

  /** Gives the list's new version, and rewrites what the budget allows. It must be read to its end. */
  *sections(list: List, budget: RewriteBudget): Iterable<Section> {
    const [stored, rewrittenTo] = [this.#stored, this.#staleItems];
    let rewrittenFrom = rewrittenTo;
    while (rewrittenFrom > 0 && budget.bytes > 0) budget.bytes -= bytesOf(list, [stored[--rewrittenFrom]]);
    const items = (this.#stored = list.items.slice());
    const copies = runsOf(items, stored).flatMap((run) => [within(run, 0, rewrittenFrom), within(run, rewrittenTo)]);

    const places = placesOf(list, stored);
    let [written, kept] = [0, 0];
    this.#staleItems = 0;
    const end = { at: items.length, from: stored.length, count: 0 };
    for (const { at, from, count } of [...copies.filter((run) => run.count > 0), end]) {
      this.liveBytes -= bytesOf(list, stored.slice(kept, from));
      for (const section of itemSections(list.kind, items.slice(written, at), (item) => list.store(item))) {
        this.liveBytes += section.bytes.length;
        yield section;
      }
      const [first, next] = [places[from] as number, places[from + count] as number];
      if (count > 0) yield jsonSection(KIND.copy, [list.kind, first, next - first]);
      if (from < rewrittenFrom) this.#staleItems = at + count;
      [written, kept] = [at + count, from + count];
    }
  }
}

/** Where a reader has each of these items, and last where they end. */
function placesOf(list: List, items: readonly unknown[]): number[] {
  const places = [0];
  for (const [at, item] of items.entries()) places.push((places[at] as number) + (list.countOf?.(item) ?? 1));
  return places;
}

function bytesOf(list: List, items: readonly unknown[]): number {
  return items.reduce((sum: number, item) => {
    const stored = list.store(item);
    return sum + (typeof stored === "string" ? Buffer.byteLength(stored) + 1 : stored.length);
  }, 0);
}

/** The part of a run that stood in `[first, end)`. */
function within({ at, from, count }: Run, first: number, end = Infinity): Run {
  const start = Math.max(from, first);
  return { at: at + start - from, from: start, count: Math.min(from + count, end) - start };
}

/** What two versions of a list have in common, in the order of both. */
function runsOf(items: readonly unknown[], stored: readonly unknown[]): Run[] {
  const runs: Run[] = [];
  let places: Map<unknown, number> | undefined;
  // A queue loses its first items and gains last ones, so one search finds all that it has kept.
  const find = (at: number, from: number): number => {
    if (at === 0) return stored.indexOf(items[0]);
    places ??= new Map(stored.slice(from).map((item, place) => [item, from + place]));
    return places.get(items[at]) ?? -1;
  };
  for (let at = 0, next = 0; at < items.length && next < stored.length;) {
    const from = items[at] === stored[next] ? next : find(at, next);
    let count = 0;
    if (from >= next) while (at + count < items.length && items[at + count] === stored[from + count]) count++;
    if (count > 0) {
      runs.push({ at, from, count });
      next = from + count;
    }
    at += Math.max(count, 1);
  }
  return runs;
}
