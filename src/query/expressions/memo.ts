/** What several queries have in common is computed once for each event. */

/** Says which event a job's queries are being given. */
export class EventMemo {
  /** The event's number, or 0 while nothing is remembered. */
  event = 0;
  #count = 0;

  readonly nextEvent = (): void => {
    this.event = ++this.#count;
  };

  readonly endEvents = (): void => {
    this.event = 0;
  };
}

/** Finds the computations that are compiled more than once. Two with one key give the same for every event. */
export class Repeats {
  readonly keys = new Set<string>();
  readonly #seen = new Set<string>();
  #isInRepeat = false;

  note<Compiled>(key: string, compile: () => Compiled): Compiled {
    // The parts of a repeat will not be computed again, so they are no repeats themselves.
    if (this.#isInRepeat) return compile();
    if (!this.#seen.has(key)) {
      this.#seen.add(key);
      return compile();
    }
    this.keys.add(key);
    this.#isInRepeat = true;
    const compiled = compile();
    this.#isInRepeat = false;
    return compiled;
  }
}

/** For a compiler: note the repeats, or remember the values of those that were noted. */
export interface Sharing {
  readonly repeats: Repeats;
  readonly memo?: EventMemo;
}
