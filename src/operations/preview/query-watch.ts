import type { Row } from "../../base/event.js";
import type { Settings } from "../../config/settings.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import type { Reading } from "../../runtime/ports/world.js";
import { definitionsIn, type Pipeline } from "../../runtime/source/pipeline.js";
import { FallingCounters } from "./falling-counters.js";
import { MixedMeasurements } from "./mixed-measurements.js";
import type { Notice } from "./notice.js";
import { OverwrittenPoints } from "./overwritten-points.js";

/** Looks for queries that run without a fault and yet do not give what was meant, for `check` and `preview`. */
export class QueryWatch {
  readonly #measurements: MixedMeasurements;
  readonly #counters: FallingCounters;
  readonly #overwritten = new OverwrittenPoints();

  constructor(pipeline: Pipeline, reading: Reading, settings: Settings) {
    this.#measurements = new MixedMeasurements(definitionsIn(pipeline), reading.lookup?.paths);
    this.#counters = new FallingCounters(pipeline, reading, settings);
  }

  /** `isReadBy` says whether the query at a place reads the row's topic. */
  seeEvent(row: Row, isReadBy: (place: number) => boolean = () => true): void {
    this.#measurements.see(row, isReadBy);
    this.#counters.see(row, isReadBy);
  }

  seeWindow(window: ClosedWindow): void {
    this.#overwritten.see(window);
  }

  get notices(): Notice[] {
    return [...this.#measurements.notices, ...this.#counters.notices, ...this.#overwritten.notices];
  }
}
