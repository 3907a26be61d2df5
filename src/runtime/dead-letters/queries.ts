/** What a dead letter says of its job's queries, and how both stored forms hold that. */
import { type DeadLetter, queriesOf } from "../../engine/ledger/dead-letter.js";
import { type OutcomeCounts, OUTCOMES } from "../../engine/state/ledger.js";

export const LATEST_VERSION = 2;

/** Their values are JSON. */
export const QUERY_MEMBERS = ["queries", "counted_from_by_query", "outcomes", "destination"] as const;

type MemberName = (typeof QUERY_MEMBERS)[number];
type Stored = Readonly<Partial<Record<MemberName, unknown>>>;
export type QueryMembers = Pick<DeadLetter, "queries" | "countedFromByQuery" | "outcomes" | "destination">;

export interface Malformed {
  readonly malformed: MemberName;
  readonly expected: string;
}

/** A reader of version 1 must refuse a letter that speaks of queries, or whose event it would count twice. */
export function versionOf(letter: QueryMembers & Pick<DeadLetter, "countedFromMs">): number {
  const { queries, countedFromByQuery, outcomes, destination, countedFromMs } = letter;
  return (queries ?? countedFromByQuery ?? outcomes ?? destination ?? countedFromMs) === undefined ? 1 : LATEST_VERSION;
}

/** The times stand in the order of the names, so that 500 long names are held once and fit in a record. */
export function storedQueries({ queries, countedFromByQuery, outcomes, destination }: QueryMembers): Stored {
  const times = countedFromByQuery && queries?.map((name) => countedFromByQuery.get(name) ?? null);
  return { queries, counted_from_by_query: times, outcomes, destination };
}

function isListOf<Item>(value: unknown, isItem: (item: unknown) => item is Item): value is Item[] {
  return Array.isArray(value) && value.length > 0 && value.every(isItem);
}

const isName = (value: unknown): value is string => typeof value === "string";
const isTime = (value: unknown): value is number | null => value === null || Number.isSafeInteger(value);

function isOutcomeCounts(value: unknown): value is OutcomeCounts {
  if (typeof value !== "object" || value === null || Array.isArray(value)) return false;
  return Object.entries(value).every(
    ([outcome, count]) => OUTCOMES.some((it) => it === outcome) && Number.isSafeInteger(count) && count >= 0,
  );
}

export function queriesIn(stored: Stored): QueryMembers | Malformed {
  const [queries, times, outcomes, destination] = QUERY_MEMBERS.map((name) => stored[name] ?? undefined);
  if (queries !== undefined && !isListOf(queries, isName)) {
    return { malformed: "queries", expected: "a list of one or more names" };
  }
  if (times !== undefined && !(isListOf(times, isTime) && times.length === queries?.length)) {
    return { malformed: "counted_from_by_query", expected: 'a list with a number or null for each of "queries"' };
  }
  if (outcomes !== undefined && !isOutcomeCounts(outcomes)) {
    return { malformed: "outcomes", expected: `an object with counts of ${OUTCOMES.join(", ")}` };
  }
  if (destination !== undefined && !isName(destination)) {
    return { malformed: "destination", expected: "text in double quotes" };
  }
  const counted = times?.flatMap((timeMs, at) => (timeMs === null ? [] : [[queries?.[at] as string, timeMs] as const]));
  return {
    ...(queries && { queries }),
    ...(counted && { countedFromByQuery: new Map(counted) }),
    ...(outcomes && { outcomes }),
    ...(destination !== undefined && { destination }),
  };
}

/** The letter for those of its queries that are kept, if any is. */
export function narrowed<Letter extends DeadLetter>(
  letter: Letter,
  isKept: (name: string) => boolean,
): Letter | undefined {
  const all = queriesOf(letter);
  if (all.length === 1) return isKept(all[0] as string) ? letter : undefined;
  const queries = all.filter(isKept);
  if (queries.length === 0) return undefined;
  return queries.length === all.length ? letter : { ...letter, queries };
}
