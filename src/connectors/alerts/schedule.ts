/** What is wrong at present, and when each thing is next worth a word. It has no timers and does no I/O. */
import { formatSpan, formatTime } from "../../base/format.js";

export interface ConditionAlert {
  readonly what: string;
  readonly remedy: string;
  /** It goes out only if it lasts this long. */
  readonly afterMs?: number;
}

export interface CountAlert {
  /** Is given the number of occurrences that a message speaks of. */
  readonly what: (total: number) => string;
  readonly remedy: string;
}

/** One entry of a message. Good news has no remedy. */
export interface AlertLine {
  readonly text: string;
  readonly remedy?: string;
}

interface Condition {
  alert: ConditionAlert;
  readonly sinceMs: number;
  toldMs?: number;
  recovery?: { readonly what: string | undefined; readonly atMs: number } | undefined;
}

interface Tally {
  alert: CountAlert;
  readonly sinceMs: number;
  toldMs?: number;
  untold: number;
  total: number;
}

const REMINDER_MS = 4 * 3_600_000;
const PERIOD_MS = 10 * 60_000;
/** Keys name kinds of trouble and not events, so a job has a few dozen. Further ones are not tracked. */
const KEYS_MAX = 1000;

function conditionDueMs({ alert, sinceMs, toldMs, recovery }: Condition): number {
  return recovery?.atMs ?? (toldMs === undefined ? sinceMs + (alert.afterMs ?? 0) : toldMs + REMINDER_MS);
}

function tallyDueMs({ sinceMs, toldMs }: Tally): number {
  return toldMs === undefined ? sinceMs : toldMs + PERIOD_MS;
}

function conditionNote({ alert, sinceMs, toldMs, recovery }: Condition, nowMs: number): AlertLine {
  if (recovery !== undefined) {
    return { text: `Recovered after ${formatSpan(recovery.atMs - sinceMs)}: ${recovery.what ?? alert.what}` };
  }
  const lead = toldMs === undefined ? `Since ${toSecond(sinceMs)}` : `Still, after ${formatSpan(nowMs - sinceMs)}`;
  return { text: `${lead}: ${alert.what}`, remedy: alert.remedy };
}

function tallyNote({ alert, sinceMs, toldMs, untold, total }: Tally, nowMs: number): AlertLine {
  if (toldMs === undefined) return { text: `Since ${toSecond(sinceMs)}: ${alert.what(untold)}`, remedy: alert.remedy };
  const span = formatSpan(nowMs - toldMs);
  if (untold > 0) return { text: `In the last ${span}: ${alert.what(untold)}`, remedy: alert.remedy };
  return { text: `Recovered, with no more for ${span}. In all: ${alert.what(total)}` };
}

function toSecond(timeMs: number): string {
  return formatTime(timeMs - (timeMs % 1000));
}

/** Each change gives the time at which its key is next due, or Infinity. */
export class AlertSchedule {
  readonly #conditions = new Map<string, Condition>();
  readonly #tallies = new Map<string, Tally>();
  #news: AlertLine[] = [];

  tell({ what, remedy }: ConditionAlert, nowMs: number): number {
    if (this.#news.length < KEYS_MAX) this.#news.push({ text: what, remedy });
    return nowMs;
  }

  raise(key: string, alert: ConditionAlert, nowMs: number): number {
    const condition = this.#conditions.get(key) ?? { alert, sinceMs: nowMs };
    condition.alert = alert;
    // Back before its recovery was told, so to the reader it never went away.
    condition.recovery = undefined;
    if (this.#conditions.size < KEYS_MAX) this.#conditions.set(key, condition);
    return conditionDueMs(condition);
  }

  isRaised(key: string): boolean {
    const condition = this.#conditions.get(key);
    return condition !== undefined && condition.recovery === undefined;
  }

  resolve(key: string, what: string | undefined, nowMs: number): number {
    const condition = this.#conditions.get(key);
    if (condition?.toldMs === undefined) {
      this.#conditions.delete(key);
      return Infinity;
    }
    condition.recovery ??= { what, atMs: nowMs };
    return conditionDueMs(condition);
  }

  count(key: string, n: number, alert: CountAlert, nowMs: number): number {
    if (n <= 0) return Infinity;
    const tally = this.#tallies.get(key) ?? { alert, sinceMs: nowMs, untold: 0, total: 0 };
    tally.alert = alert;
    tally.untold += n;
    tally.total += n;
    if (this.#tallies.size < KEYS_MAX) this.#tallies.set(key, tally);
    return tallyDueMs(tally);
  }

  nextDueMs(): number {
    return Math.min(
      ...[...this.#conditions.values()].map(conditionDueMs),
      ...[...this.#tallies.values()].map(tallyDueMs),
    );
  }

  /** The notes that are due, which then count as told. The last call also takes counts whose period has not ended. */
  takeNotes(nowMs: number, isLast: boolean): AlertLine[] {
    const notes = this.#news;
    this.#news = [];
    for (const [key, condition] of this.#conditions) {
      if (conditionDueMs(condition) > nowMs) continue;
      notes.push(conditionNote(condition, nowMs));
      condition.toldMs = nowMs;
      if (condition.recovery !== undefined) this.#conditions.delete(key);
    }
    for (const [key, tally] of this.#tallies) {
      if (tallyDueMs(tally) > nowMs && !(isLast && tally.untold > 0)) continue;
      notes.push(tallyNote(tally, nowMs));
      if (tally.untold === 0) this.#tallies.delete(key);
      tally.toldMs = nowMs;
      tally.untold = 0;
    }
    return notes;
  }
}
