/** How far apart two names are, for "did you mean". It counts insertions, deletions, changes and swaps of neighbours. */
export function editDistance(a: string, b: string): number {
  let older: number[] = [];
  let last = Array.from({ length: b.length + 1 }, (_, at) => at);
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const change = (last[j - 1] as number) + (a[i - 1] === b[j - 1] ? 0 : 1);
      const swap =
        i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? (older[j - 2] as number) : Infinity;
      row.push(Math.min(change, swap + 1, (last[j] as number) + 1, (row[j - 1] as number) + 1));
    }
    [older, last] = [last, row];
  }
  return last[b.length] as number;
}
