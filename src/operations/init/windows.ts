/** Picks a window's size from how densely the sample's events lie. */
import { DAY_MS, MINUTE_MS } from "../../formats/time/calendar.js";

const HOUR_MS = 60 * MINUTE_MS;
const SIZES_MS = [MINUTE_MS, 5 * MINUTE_MS, HOUR_MS, DAY_MS];
/** With fewer, a window has little to aggregate. */
const EVENTS_PER_POINT_MIN = 3;
/** So that a stray clock does not stretch the sample's span. */
const STRAY_SHARE = 0.05;

export interface SeriesEvent {
  readonly series: string;
  readonly timeMs: number;
}

/** The shortest size that gives a point a few events, and the sample more than one window. */
export function windowSizeFor(events: readonly SeriesEvent[], allowsDays: boolean): number {
  const timesMs = Float64Array.from(events, ({ timeMs }) => timeMs).sort();
  const strays = Math.floor(timesMs.length * STRAY_SHARE);
  const spanMs = (timesMs.at(-1 - strays) ?? 0) - (timesMs[strays] ?? 0);
  const sizesMs = SIZES_MS.filter((sizeMs) => sizeMs <= spanMs && (allowsDays || sizeMs < DAY_MS));
  const pointsIn = (sizeMs: number): number =>
    new Set(events.map(({ series, timeMs }) => `${Math.floor(timeMs / sizeMs)} ${series}`)).size;
  return sizesMs.find((it) => events.length >= pointsIn(it) * EVENTS_PER_POINT_MIN) ?? sizesMs.at(-1) ?? MINUTE_MS;
}
