/** What is wrong at present, and when each thing is next worth a word. It has no timers and does no I/O. */
import { formatSecond, formatSpan } from "../../base/format.js";

export interface ConditionAlert {
  readonly what: string;
  readonly remedy: string;
  /** It goes out only if it lasts this long. */
  readonly afterMs?: number;
  /** When it began, if that was before it was raised. */
  readonly sinceMs?: number;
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

interface Counter {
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

function counterDueMs({ sinceMs, toldMs }: Counter): number {
  return toldMs === undefined ? sinceMs : toldMs + PERIOD_MS;
}

function conditionLine({ alert, sinceMs, toldMs, recovery }: Condition, nowMs: number): AlertLine {
  if (recovery !== undefined) {
    return { text: `Recovered after ${formatSpan(recovery.atMs - sinceMs)}: ${recovery.what ?? alert.what}` };
  }
  const lead = toldMs === undefined ? `Since ${formatSecond(sinceMs)}` : `Still, after ${formatSpan(nowMs - sinceMs)}`;
  return { text: `${lead}: ${alert.what}`, remedy: alert.remedy };
}

function counterLine({ alert, sinceMs, toldMs, untold, total }: Counter, nowMs: number): AlertLine {
  if (toldMs === undefined)
    return { text: `Since ${formatSecond(sinceMs)}: ${alert.what(untold)}`, remedy: alert.remedy };
  const span = formatSpan(nowMs - toldMs);
  if (untold > 0) return { text: `In the last ${span}: ${alert.what(untold)}`, remedy: alert.remedy };
  return { text: `Recovered, with no more for ${span}. In all: ${alert.what(total)}` };
}

/** Each change gives the time at which its key is next due, or Infinity. */
export class AlertSchedule {
  readonly #conditions = new Map<string, Condition>();
  readonly #counters = new Map<string, Counter>();
  #news: AlertLine[] = [];

  tell({ what, remedy }: ConditionAlert, nowMs: number): number {
    if (this.#news.length < KEYS_MAX) this.#news.push({ text: what, remedy });
    return nowMs;
  }

  raise(key: string, alert: ConditionAlert, nowMs: number): number {
    const condition = this.#conditions.get(key) ?? { alert, sinceMs: alert.sinceMs ?? nowMs };
    condition.alert = alert;
    // Back before its recovery was told, so to the reader it never went away.
    condition.recovery = undefined;
    if (this.#conditions.size < KEYS_MAX) this.#conditions.set(key, condition);
    return conditionDueMs(condition);
  }

  isRaised(kind: string): boolean {
    return [...this.#conditions].some(([key, { recovery }]) => recovery === undefined && key.split(" ")[0] === kind);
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
    const counter = this.#counters.get(key) ?? { alert, sinceMs: nowMs, untold: 0, total: 0 };
    counter.alert = alert;
    counter.untold += n;
    counter.total += n;
    if (this.#counters.size < KEYS_MAX) this.#counters.set(key, counter);
    return counterDueMs(counter);
  }

  nextDueMs(): number {
    return Math.min(
      ...[...this.#conditions.values()].map(conditionDueMs),
      ...[...this.#counters.values()].map(counterDueMs),
    );
  }

  /** The lines that are due, which then count as told. The last call also takes counts whose period has not ended. */
  takeDue(nowMs: number, isLast: boolean): AlertLine[] {
    const lines = this.#news;
    this.#news = [];
    for (const [key, condition] of this.#conditions) {
      if (conditionDueMs(condition) > nowMs) continue;
      lines.push(conditionLine(condition, nowMs));
      condition.toldMs = nowMs;
      if (condition.recovery !== undefined) this.#conditions.delete(key);
    }
    for (const [key, counter] of this.#counters) {
      if (counterDueMs(counter) > nowMs && !(isLast && counter.untold > 0)) continue;
      lines.push(counterLine(counter, nowMs));
      if (counter.untold === 0) this.#counters.delete(key);
      counter.toldMs = nowMs;
      counter.untold = 0;
    }
    return lines;
  }
}
