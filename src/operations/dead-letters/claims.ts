/** Of the letters of one id, each query has one that is its latest. */

export interface ReplayClaim<Name> {
  readonly attempts: number;
  /** The queries for which it is the latest so far. */
  queries: readonly Name[];
}

export function overlap<Name>(a: ReplayClaim<Name>, b: ReplayClaim<Name>): boolean {
  const names = new Set(a.queries);
  return b.queries.some((name) => names.has(name));
}

/** Takes from `loser` the queries that `winner` has too. */
export function supersede<Name>(loser: ReplayClaim<Name>, winner: ReplayClaim<Name>): void {
  const taken = new Set(winner.queries);
  loser.queries = loser.queries.filter((name) => !taken.has(name));
}
