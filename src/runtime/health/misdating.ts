import { likelierUnit, LIKELY_FROM_MS, type TimeUnit } from "../../formats/time/epoch.js";
import type { Symptom } from "../status/symptoms.js";
import { REBUILD } from "../status/words.js";
import type { Watcher } from "./watcher.js";

/** The units that can be too small. */
const PER_MS: Partial<Record<TimeUnit, number>> = { ms: 1, us: 1e3, ns: 1e6 };
const SAMPLES_MIN = 3;

/** Finds a TIME_UNIT that is too small. It dates every event 1970, where none is rejected or late. */
export class MisdatingWatch implements Watcher {
  readonly #unit: TimeUnit;
  /** The latest samples, if they all would be likely times in that unit. */
  #run: { readonly unit: TimeUnit; readonly sinceMs: number; readonly samples: number } | undefined;

  constructor(unit: TimeUnit) {
    this.#unit = unit;
  }

  sample(timeMs: number, nowMs: number): void {
    const perMs = PER_MS[this.#unit];
    const unit =
      perMs === undefined || timeMs >= LIKELY_FROM_MS ? undefined : likelierUnit(timeMs * perMs, this.#unit, nowMs);
    const { sinceMs = nowMs, samples = 0 } = this.#run ?? {};
    this.#run = unit && { unit, sinceMs, samples: samples + 1 };
  }

  look(): Symptom[] {
    if (this.#run === undefined || this.#run.samples < SAMPLES_MIN) return [];
    const { unit, sinceMs } = this.#run;
    const summary = `The events are dated 1970: their times are in ${unit}, and are read as ${this.#unit}`;
    return [{ cause: "events_misdated", key: "unit", sinceMs, summary, remedy: `Set TIME_UNIT=${unit} ${REBUILD}.` }];
  }
}
