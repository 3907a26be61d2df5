import type { Some } from "../../query/plan/definition.js";
import type { QueryInput } from "./input.js";
import { type DeduplicationRules, Deduplicator } from "../duplicates/deduplicator.js";
import type { DeduplicationState } from "../state/deduplication.js";

interface Sharers {
  readonly topics: string;
  readonly state: DeduplicationState | undefined;
  readonly inputs: [QueryInput, ...QueryInput[]];
}

export function deduplicatorOf({ duplicates }: QueryInput): Deduplicator | undefined {
  return duplicates instanceof Deduplicator ? duplicates : undefined;
}

/** One for each query. Those that share a deduplicator get the very same. */
export function snapshotDeduplicators(inputs: readonly QueryInput[]): (DeduplicationState | undefined)[] {
  const all = inputs.map(deduplicatorOf);
  const states = new Map(Array.from(new Set(all), (it) => [it, it?.snapshot()]));
  return all.map((it) => states.get(it));
}

/**
 * Gives each query that needs one a deduplicator. Those that read the same topics share one, unless their `states`
 * differ. A query that has no state yet goes by the first of the others'.
 */
export function shareDeduplicators(
  inputs: Some<QueryInput>,
  states: readonly (DeduplicationState | undefined)[],
  rules: DeduplicationRules,
): void {
  const topicsOf = inputs.map(({ query }) => JSON.stringify([query.definition.topics, query.meaning.FROM]));
  const all: Sharers[] = [];
  inputs.forEach((input, at) => {
    const topics = topicsOf[at] as string;
    if (states[at] === undefined && input.query.ids === undefined) return;
    const state = states[at] ?? states.find((it, other) => it !== undefined && topicsOf[other] === topics);
    const same = all.find((it) => it.topics === topics && it.state === state);
    if (same?.inputs.push(input) === undefined) all.push({ topics, state, inputs: [input] });
  });
  const made: Deduplicator[] = [];
  all.forEach(({ state, inputs: sharing }, at) => {
    const deduplicator = new Deduplicator(sharing, rules, state);
    // Queries that have come to read different topics each go on from one state, whose count must not double.
    if (all.findIndex((it) => it.state === state) < at) deduplicator.dropped = 0;
    deduplicator.earlier = [...made];
    made.push(deduplicator);
    for (const input of sharing) input.duplicates = deduplicator;
  });
}
