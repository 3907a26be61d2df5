import { growIntegers } from "./cells.js";
import { estimate, RANKS, REGISTERS } from "./hyperloglog.js";

/** One HyperLogLog in a window that slides. Ranks come in the order that a `SlidingColumn` is promised. */
export class SlidingRegisters {
  /** How many registers will never be empty again. */
  filledForGood = 0;
  readonly #ranks = new Uint8Array(REGISTERS);
  /** Of the ranks that stay for good. */
  readonly #floors = new Uint8Array(REGISTERS);
  readonly #withRank = new Int32Array(RANKS).fill(REGISTERS, 0, 1);
  /** A stack of the raises that will be undone: each a register, and in the lowest byte its rank before. */
  #raises: Int32Array = new Int32Array(1024);
  #height = 0;
  /** Where in that stack each last window's raises start. */
  readonly #marks: { readonly lastWindow: number; readonly height: number }[] = [];

  get value(): number {
    return estimate(this.#withRank);
  }

  raise(register: number, rank: number, lastWindow: number): void {
    if (rank <= (this.#floors[register] as number)) return;
    if (lastWindow === Infinity) {
      if (this.#floors[register] === 0) this.filledForGood++;
      this.#floors[register] = rank;
    }
    const before = this.#ranks[register] as number;
    if (rank <= before) return;
    this.#set(register, rank);
    if (lastWindow === Infinity) return;
    if (this.#marks.at(-1)?.lastWindow !== lastWindow) this.#marks.push({ lastWindow, height: this.#height });
    if (this.#height === this.#raises.length) this.#raises = growIntegers(this.#raises, 2 * this.#height);
    this.#raises[this.#height++] = (register << 8) | before;
  }

  slideTo(window: number): void {
    for (let mark; (mark = this.#marks.at(-1)) !== undefined && mark.lastWindow < window; this.#marks.pop()) {
      while (this.#height > mark.height) {
        const raise = this.#raises[--this.#height] as number;
        this.#set(raise >> 8, Math.max(raise & 255, this.#floors[raise >> 8] as number));
      }
    }
  }

  #set(register: number, rank: number): void {
    (this.#withRank[this.#ranks[register] as number] as number)--;
    (this.#withRank[rank] as number)++;
    this.#ranks[register] = rank;
  }
}
