/** First in, first out, at a constant cost: `Array.shift` copies a long array. */
export class Queue<Item> {
  #front: Item[] = [];
  #back: Item[] = [];

  push(item: Item): void {
    this.#back.push(item);
  }

  peek(): Item | undefined {
    if (this.#front.length === 0) [this.#front, this.#back] = [this.#back.reverse(), this.#front];
    return this.#front.at(-1);
  }

  shift(): Item | undefined {
    this.peek();
    return this.#front.pop();
  }

  /** Takes the newest. */
  pop(): Item | undefined {
    return this.#back.pop() ?? this.#front.shift();
  }
}
