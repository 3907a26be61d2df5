/** Counts each event or point once for the job, and once for each query that it concerns. It holds the ids. */
export class Tally {
  readonly #ids = new Set<string>();
  readonly #byQuery = new Map<string, number>();

  get size(): number {
    return this.#ids.size;
  }

  /** No pair of id and query may come twice. */
  add(id: string, queries: readonly string[] = []): void {
    this.#ids.add(id);
    for (const name of queries) this.#byQuery.set(name, this.in(name) + 1);
  }

  in(query: string): number {
    return this.#byQuery.get(query) ?? 0;
  }

  /** How many of the ids none of the others has. */
  sizeWithout(...others: readonly Tally[]): number {
    let size = 0;
    for (const id of this.#ids) if (!others.some((other) => other.#ids.has(id))) size++;
    return size;
  }
}
