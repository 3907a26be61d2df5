import type { Clock } from "../../base/clock.js";
import { type Path, Rejection, type Row, type Value } from "../../base/event.js";
import type { Settings } from "../../config/settings.js";
import type { Lookups, WaitingEvent } from "../../engine/operator/lookups.js";
import { spellingSlot } from "../../formats/decoder/decoder.js";
import { Enricher } from "../enrich/enricher.js";
import type { LookupPlan, LookupResult } from "../enrich/lookup.js";
import type { MemoryBudget } from "../memory/budget.js";

/** Of the budget, for the caches of all shards. */
const CACHE_SHARE = 1 / 8;

export interface Answer {
  readonly event: WaitingEvent;
  readonly result: LookupResult;
}

/** Stands between the engine and the enricher. Answers queue up here, so the engine changes only when the loop says so. */
export class LookupDesk implements Lookups {
  readonly as: string;
  readonly enricher: Enricher<unknown>;
  readonly #plan: LookupPlan;
  readonly #slots: readonly number[];
  readonly #pathCount: number;
  readonly #wake: () => void;
  #answers: Answer[] = [];
  /** Set where no event may pass an earlier one, as the later of two points must stay: all that wait, in order. */
  readonly #line: { readonly event: WaitingEvent; result?: LookupResult }[] | undefined;
  #crash: { readonly error: unknown } | undefined;

  constructor(
    plan: LookupPlan,
    paths: readonly Path[],
    settings: Settings,
    {
      clock,
      memory,
      keepsOrder = false,
    }: { readonly clock: Clock; readonly memory: MemoryBudget; readonly keepsOrder?: boolean },
    wake: () => void,
  ) {
    this.as = settings.enrichAs;
    this.#plan = plan;
    this.#wake = wake;
    this.#line = keepsOrder ? [] : undefined;
    this.#pathCount = paths.length;
    const names = paths.map((path) => JSON.stringify(path));
    this.#slots = plan.paths.map((path) => names.indexOf(JSON.stringify(path)));
    const options = {
      capacity: settings.enrichCapacity,
      order: settings.enrichOrder,
      timeoutMs: settings.enrichTimeoutMs,
      cacheTtlMs: settings.enrichCacheTtlMs,
      cacheBytesMax: (CACHE_SHARE * memory.limitBytes) / settings.shards,
      retry: settings.enrichRetry,
      retryDelayMs: settings.enrichRetryDelayMs,
      attempts: settings.enrichAttempts,
    };
    this.enricher = new Enricher(plan.service, clock, options, {
      changed: wake,
      crashed: (error) => {
        this.#crash = { error };
        wake();
      },
    });
  }

  known(row: Row): Value | Rejection | undefined {
    const asked = this.#requestOf(row);
    if (asked instanceof Rejection) return asked;
    return this.#line?.length ? undefined : asked && this.enricher.cached(asked.key);
  }

  ask(event: WaitingEvent): void {
    const asked = this.#requestOf(event.row) as { key: string; request: unknown } | null;
    const place: { event: WaitingEvent; result?: LookupResult } = { event };
    const done = (result: LookupResult): void => {
      place.result = result;
      if (this.#line === undefined) this.#answers.push({ event, result });
      this.#wake();
    };
    this.#line?.push(place);
    const value = this.#line && asked && this.enricher.cached(asked.key);
    if (asked === null || value !== undefined) done({ kind: "found", value: value ?? null });
    else this.enricher.request(asked.key, asked.request, done);
  }

  /** Names an event whose look-up has probably succeeded before. */
  suggest(row: Row): void {
    const asked = this.#requestOf(row);
    if (asked !== null && !(asked instanceof Rejection)) this.enricher.suggest(asked.key, asked.request);
  }

  takeAnswers(): Answer[] {
    if (this.#crash !== undefined) throw this.#crash.error;
    if (this.#line !== undefined) {
      const end = this.#line.findIndex(({ result }) => result === undefined);
      // A restore asks for one query's events after another's, and the engine takes an event's answers together.
      return (this.#line.splice(0, end < 0 ? Infinity : end) as Answer[]).sort(
        ({ event: a }, { event: b }) => a.record.offset - b.record.offset || a.index - b.index,
      );
    }
    const answers = this.#answers;
    this.#answers = [];
    return answers;
  }

  #requestOf(row: Row): ReturnType<LookupPlan["request"]> {
    return this.#plan.request(
      this.#slots.map((slot) => row.values[spellingSlot(this.#pathCount, slot)] ?? row.values[slot] ?? null),
    );
  }
}
