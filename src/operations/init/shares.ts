/** Small sums over a sample. */

export function isMost(count: number, all: number): boolean {
  return count > all / 2;
}

export function isNearlyAll(count: number, all: number): boolean {
  return count > 0 && count >= all * 0.9;
}

/** At most `countMax` of the items, from all over the list. */
export function spread<Item>(items: readonly Item[], countMax: number): readonly Item[] {
  if (items.length <= countMax) return items;
  // Steps of the golden ratio keep step with no pattern in the list.
  const places = Array.from({ length: countMax }, (_, at) => Math.floor(((at * 0.618_033_988_75) % 1) * items.length));
  return [...new Set(places)].sort((a, b) => a - b).map((at) => items[at] as Item);
}

/** Those that score least. */
export function leastBy<Item>(items: readonly Item[], score: (item: Item) => number): Item[] {
  const least = Math.min(...items.map(score));
  return items.filter((item) => score(item) === least);
}
