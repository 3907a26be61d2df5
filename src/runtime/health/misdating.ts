import { DAY_MS } from "../../formats/time/calendar.js";
import type { TimeUnit } from "../../formats/time/epoch.js";
import type { Symptom } from "../status/symptoms.js";
import { REBUILD } from "../status/words.js";
import type { Watcher } from "./watcher.js";

/** Each is a thousand times the next. */
const UNITS: readonly TimeUnit[] = ["s", "ms", "us", "ns"];
const NEAR_MS = 5 * 365 * DAY_MS;
const SAMPLES_MIN = 3;

/** Finds a TIME_UNIT that is too small. It dates every event 1970, where none is rejected or late. */
export class MisdatingWatch implements Watcher {
  readonly #unit: TimeUnit;
  /** The latest samples, if they all would be of about today in that unit. */
  #run: { readonly unit: TimeUnit; readonly sinceMs: number; readonly samples: number } | undefined;

  constructor(unit: TimeUnit) {
    this.#unit = unit;
  }

  sample(timeMs: number, nowMs: number): void {
    const place = UNITS.indexOf(this.#unit);
    const unit = UNITS.find((_, at) => at < place && Math.abs(timeMs * 1000 ** (place - at) - nowMs) < NEAR_MS);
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
