import assert from "node:assert/strict";
import type { ChunkReader } from "./chunk.js";
import { SERIES_BYTES, type SlidingColumn, type Usage } from "./column.js";
import { readValues } from "./timed-values.js";
import { ENTRY_BYTES, NEEDS_MEMORY } from "./timeline-column.js";
import { PartitionNumbers, Timeline } from "./timeline.js";

/** The values of counters in sliding windows. A series keeps its own in order, so each is read and sorted in once. */
export class SlidingTimelines implements SlidingColumn {
  readonly #series = new Map<string, Timeline>();
  readonly #sources = new PartitionNumbers();
  #window = -Infinity;
  #cellBytes = 0;
  /** Of the series that have been read in the present window. */
  #entries = 0;

  get usage(): Usage {
    return { entries: this.#entries, bytes: ENTRY_BYTES * this.#entries };
  }

  get sizeBytes(): number {
    return this.#cellBytes + 4 * SERIES_BYTES * this.#series.size;
  }

  mergePart(series: string, chunk: ChunkReader): void {
    const timeline = this.#series.get(series) ?? new Timeline(this.#sources, { slides: true });
    this.#series.set(series, timeline);
    this.#cellBytes -= timeline.sizeBytes;
    chunk.count(); // A part of a whole table has no position.
    readValues(chunk.count(), chunk, this.#sources, (value) => timeline.push(value, chunk.lastWindow));
    this.#cellBytes += timeline.sizeBytes;
  }

  slideTo(window: number): void {
    this.#window = window;
    this.#entries = 0;
  }

  value(): never {
    return assert.fail(NEEDS_MEMORY);
  }

  timeline(series: string): Timeline {
    const timeline = this.#series.get(series) ?? new Timeline(this.#sources);
    timeline.sort();
    timeline.dropExpired(this.#window);
    this.#entries += timeline.size;
    return timeline;
  }

  release(): void {
    this.#series.clear();
  }
}
