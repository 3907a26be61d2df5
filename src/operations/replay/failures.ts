import type { Reason } from "../../base/event.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import type { QueryNames } from "../dead-letters/query-names.js";
import { Tally } from "./tally.js";

const FAILURES_KEPT = 20;

export interface ReplayFailure {
  readonly id: string;
  readonly reason: Reason;
  readonly message: string;
  /** Only where the job has several. */
  readonly queries?: readonly string[];
}

/** The replays that fail again, or would. */
export class Failures {
  readonly tally = new Tally();
  /** The first few, one for each id and reason. */
  readonly first: ReplayFailure[] = [];
  readonly #names: QueryNames;

  constructor(names: QueryNames) {
    this.#names = names;
  }

  add({ id, reason, message }: DeadLetter, queries: readonly string[]): void {
    this.tally.add(id, queries);
    const at = this.first.findIndex((it) => it.id === id && it.reason === reason);
    const known = this.first[at];
    if (known !== undefined) this.first[at] = { ...known, queries: known.queries?.concat(queries) };
    else if (this.first.length < FAILURES_KEPT) {
      this.first.push({ id, reason, message, queries: this.#names.areSeveral ? queries : undefined });
    }
  }
}
