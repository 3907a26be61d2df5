import { fromStoredTime, toStoredTime } from "../state/state.js";
import type { SessionRules } from "./open-sessions.js";

export type SkipsState = readonly [unreportedAtMs?: number | null, lacksUntilMs?: number | null];

/**
 * Says when a session stage has left out sessions, or given them without a row. A report may have all the windows since
 * the stage's start read again. So it comes only as the stage's age doubles, and once the last such session has ended.
 */
export class SessionSkips {
  reportedAtMs = -Infinity;
  /** A session that begins before then may lack a row. */
  lacksUntilMs: number;
  readonly #rules: SessionRules;
  /** The closed time of the first skip since the last report, or `-Infinity`. */
  #unreportedAtMs: number;

  constructor(rules: SessionRules, [unreportedAtMs = null, lacksUntilMs = null]: SkipsState = []) {
    this.#rules = rules;
    this.#unreportedAtMs = fromStoredTime(unreportedAtMs);
    this.lacksUntilMs = fromStoredTime(lacksUntilMs);
  }

  get state(): SkipsState {
    return [toStoredTime(this.#unreportedAtMs), toStoredTime(this.lacksUntilMs)];
  }

  add(closedMs: number): void {
    if (this.#unreportedAtMs === -Infinity) this.#unreportedAtMs = closedMs;
  }

  /** Notes the sessions that the stage has no event of, if they may have ended between these closed times. */
  addUnseen(fromMs: number, beforeMs: number, closedMs: number): void {
    for (const untilMs of [fromMs + this.#rules.gapMs, this.lacksUntilMs]) {
      const dueMs = this.#paneEndFrom(untilMs);
      if (beforeMs < dueMs && closedMs >= dueMs) this.add(dueMs);
    }
  }

  /** `hasMore` says whether another such session is open. */
  reportIfDue(fromMs: number, closedMs: number, hasMore: () => boolean): void {
    if (this.#unreportedAtMs === -Infinity) return;
    let ageMs = this.#rules.gapMs;
    while (ageMs < Infinity && this.#paneEndFrom(fromMs + ageMs) < this.#unreportedAtMs) ageMs *= 2;
    if (closedMs < fromMs + ageMs && hasMore()) return;
    [this.reportedAtMs, this.#unreportedAtMs] = [closedMs, -Infinity];
  }

  #paneEndFrom(timeMs: number): number {
    return Math.ceil(timeMs / this.#rules.paneMs) * this.#rules.paneMs;
  }
}
