import type { PointLines } from "../../formats/line-protocol/point-lines.js";
import { plainLine } from "../../formats/line-protocol/rewrite.js";
import type { Account } from "./accounts.js";

type Name = Account["name"];

/** Which unwritten points were replayed, by their query's name: a removed query's may be those of a new one. */
export class ReplayedPoints {
  readonly #accounts: readonly Account[];
  readonly #unwritten: () => PointLines;
  #lines = new Map<Name, Set<string>>();
  /** The names that have had such points, for as long as InfluxDB may apply a request for one late. */
  readonly #lately = new Set<Name>();
  #isStale = true;

  constructor(accounts: readonly Account[], unwritten: () => PointLines) {
    this.#accounts = accounts;
    this.#unwritten = unwritten;
  }

  add(line: string, name: Name): void {
    this.#lately.add(name);
    this.#lines.set(name, (this.#lines.get(name) ?? new Set<string>()).add(line));
  }

  /** For restored points, of which it is not known which were replayed. */
  addAll(): void {
    this.#keepUnwritten(() => true);
    for (const { name } of this.#accounts) this.#lately.add(name);
  }

  /** Some points have left the buffer. */
  noteDeparture(): void {
    this.#isStale = true;
  }

  /** `isInDoubt` says whether a request to the query's destination may still be applied. */
  has(name: Name, isInDoubt: () => boolean): boolean {
    if (this.#lines.size > 0 && this.#isStale) {
      const before = this.#lines;
      this.#keepUnwritten((line, own) => before.get(own)?.has(line) === true);
      this.#isStale = false;
    }
    if (this.#lines.has(name) || (this.#lately.has(name) && isInDoubt())) return true;
    this.#lately.delete(name);
    return false;
  }

  #keepUnwritten(isReplayed: (line: string, name: Name) => boolean): void {
    this.#lines = new Map();
    for (const { text, owner } of this.#unwritten()) {
      const [line, { name }] = [plainLine(text), this.#accounts[owner] as Account];
      if (isReplayed(line, name)) this.add(line, name);
    }
  }
}
