/** A query's `deduplication` as two lists. One that shares it with an earlier query has only that one's place. */
import type { DeduplicationState, JudgedRange } from "../../engine/state/deduplication.js";
import type { DuplicateRule } from "../../query/events/event-ids.js";

interface Holder {
  readonly deduplication?: DeduplicationState;
}

/** The first line. Each rule's ranges follow in turn, and then the replays. */
type Head =
  | { readonly sameAs: number }
  | (Pick<DeduplicationState, "dropped" | "rule" | "forgotten"> & {
      readonly rules: readonly { readonly rule: DuplicateRule; readonly ranges: number }[];
    });

/** A text is its own line. */
export type DropLogItem = string | JudgedRange;

export function deduplicationItems(
  queries: readonly Holder[],
  at: number,
): { log: DropLogItem[]; ids: readonly Uint8Array[] } {
  const state = queries[at]?.deduplication;
  if (state === undefined) return { log: [], ids: [] };
  const sameAs = queries.findIndex(({ deduplication }) => deduplication === state);
  if (sameAs < at) return { log: [JSON.stringify({ sameAs })], ids: [] };
  const { dropped, rule, forgotten, rules, replays, ids } = state;
  const head: Head = { dropped, rule, forgotten, rules: rules.map((it) => ({ ...it, ranges: it.ranges.length })) };
  const ranges = rules.flatMap((it) => it.ranges);
  return { log: [JSON.stringify(head), ...ranges, ...replays.map((it) => JSON.stringify(it))], ids };
}

/** The reverse, for all the queries. */
export function deduplicationsIn(
  all: readonly { readonly log: readonly string[]; readonly ids: readonly Uint8Array[] }[],
): (DeduplicationState | undefined)[] {
  const states: (DeduplicationState | undefined)[] = [];
  for (const { log, ids } of all) {
    const [head, ...rest] = log.map((line): unknown => JSON.parse(line)) as [Head | undefined, ...unknown[]];
    if (head === undefined || "sameAs" in head) {
      states.push(head && states[head.sameAs]);
      continue;
    }
    const rules = head.rules.map(({ rule, ranges }) => ({ rule, ranges: rest.splice(0, ranges) as JudgedRange[] }));
    states.push({ ...head, rules, replays: rest as DeduplicationState["replays"], ids });
  }
  return states;
}
