import { formatSecond } from "../../base/format.js";
import type { QueryEngine } from "../../engine/query-engine.js";
import { type Definition, hasNoWindow, type Some } from "../../query/plan/definition.js";
import type { Symptom } from "../status/symptoms.js";
import { REBUILD } from "../status/words.js";
import { type Streak, USUAL } from "./streak.js";
import type { BaselineStore, Watcher } from "./watcher.js";

/** Finds that queries with one filter keep no event, where they never have or used to keep a good share. */
export class FilterWatch implements Watcher {
  readonly #key: string;
  readonly #queries: Some<QueryEngine>;
  readonly #isSql: boolean;
  readonly #streak: Streak;
  #counted: { readonly kept: number; readonly filtered: number };

  constructor(digest: string, queries: Some<QueryEngine>, isSql: boolean, baselines: BaselineStore) {
    this.#key = `filter ${digest}`;
    this.#queries = queries;
    this.#isSql = isSql;
    this.#streak = baselines.streak(this.#key);
    this.#counted = this.#count();
    // Where nothing was learnt, as after a change of SHARDS, the ledger still tells that the filter can be true.
    if (baselines.isSameJob && this.#streak.hits === 0 && this.#streak.misses === 0 && this.#counted.kept > 0)
      this.#streak.hits = 1;
  }

  look(nowMs: number, isCurrent: boolean): Symptom[] {
    const streak = this.#streak;
    const [before, now] = [this.#counted, (this.#counted = this.#count())];
    if (now.filtered > before.filtered) streak.miss(nowMs, now.filtered - before.filtered);
    if (now.kept > before.kept) streak.hit(nowMs, now.kept - before.kept);
    if (isCurrent) streak.judge(USUAL, nowMs);
    if (!streak.hasLapsed) return [];
    const { sinceMs, hits } = streak;
    const summary = hits === 0 ? "All events are filtered" : `All events since ${formatSecond(sinceMs)} are filtered`;
    const queries = this.#queries.map(({ name }) => name);
    const { definition } = this.#queries[0].query;
    const ifCopies = definition.deduplicate ? " Duplicates are filtered too, so check the ids in DEDUPLICATE_BY." : "";
    return [
      { cause: "all_filtered", key: this.#key, sinceMs, summary, remedy: this.#remedy(definition) + ifCopies, queries },
    ];
  }

  #count(): { kept: number; filtered: number } {
    const { ledger, letterCounts } = this.#queries[0].outcomes;
    // The filter never saw what could not be decoded.
    return {
      kept: ledger.events - ledger.filtered - ledger.pending - (letterCounts.decode ?? 0),
      filtered: ledger.filtered,
    };
  }

  #remedy(definition: Definition): string {
    if (definition.where === undefined) {
      return definition.unnest === undefined
        ? "They are tombstones, or a function of the program drops them. Check the producer."
        : `UNNEST finds no element in them. Check the producer, or correct UNNEST ${REBUILD}.`;
    }
    const where = this.#isSql ? "the query's WHERE clause" : "WHERE";
    const ifRare = "If such events are just rare, count() FILTER (WHERE …) in its place writes zeros meanwhile.";
    const remedy = `Compare ${where} with the events, by \`weir preview\`, and correct it ${REBUILD}.`;
    return hasNoWindow(definition) ? remedy : `${remedy} ${ifRare}`;
  }
}
