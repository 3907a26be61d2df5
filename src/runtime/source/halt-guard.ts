import { HaltError } from "../../base/errors.js";
import { formatNumber } from "../../base/format.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import type { Outcomes } from "../../engine/ledger/outcomes.js";
import { mention } from "../dead-letters/mention.js";

/** "Recent" is this many events, and fewer than the least say nothing. */
const RECENT_EVENTS = 1000;
const LEAST_EVENTS = 100;

/** Stops a job whose input has changed shape, before the rejections are committed. */
export class HaltGuard {
  readonly #outcomes: Outcomes;
  readonly #ratio: number;
  readonly #eventsAtStart: number;
  /** The ordinals of the recent events that were rejected. */
  readonly #rejected: number[] = [];
  #verdict: string | undefined;

  constructor(outcomes: Outcomes, ratio: number) {
    this.#outcomes = outcomes;
    this.#ratio = ratio;
    this.#eventsAtStart = outcomes.ledger.events;
    outcomes.onRejected = () => this.#onRejected();
  }

  throwIfTripped(): void {
    if (this.#verdict !== undefined) throw new HaltError(this.#verdict);
  }

  #onRejected(): void {
    const seen = this.#outcomes.ledger.events - this.#eventsAtStart;
    this.#rejected.push(seen);
    while ((this.#rejected[0] as number) <= seen - RECENT_EVENTS) this.#rejected.shift();
    const recent = Math.min(seen, RECENT_EVENTS);
    if (this.#verdict !== undefined || seen < LEAST_EVENTS || this.#rejected.length < this.#ratio * recent) return;
    const last = this.#outcomes.letters.at(-1) as DeadLetter;
    this.#verdict =
      `${formatNumber(this.#rejected.length)} of the last ${formatNumber(recent)} events were rejected, which reaches ` +
      `DLQ_HALT_RATIO. The last was ${mention(last)}. \`weir preview\` shows the details. ` +
      "What was read since the last checkpoint will be read again. Mend the settings, or raise the ratio to let them pass.";
  }
}
