/** What a query has found out about events of one shape. Most events have the shape of the one before. */
export class ByShape<Fact> {
  readonly #facts = new WeakMap<object, Fact>();
  #lastShape: object | undefined;
  #lastFact: Fact | undefined;

  get(shape: object): Fact | undefined {
    if (shape !== this.#lastShape) {
      this.#lastShape = shape;
      this.#lastFact = this.#facts.get(shape);
    }
    return this.#lastFact;
  }

  set(shape: object, fact: Fact): Fact {
    this.#facts.set(shape, fact);
    this.#lastShape = undefined;
    return fact;
  }
}
