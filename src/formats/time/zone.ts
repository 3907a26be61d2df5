import { DAY_MS, offsetMs } from "./calendar.js";
import { quote } from "../text/text.js";
import { abbreviationsOf } from "./abbreviations.js";
import { type ClockChange, findChange, offsetReader } from "./zone-offsets.js";

/**
 * Turns what a wall clock shows into a time. A string says why there is no single one. It gives NaN for an
 * `abbreviation`, in capitals, that is not the zone's own at that time.
 */
export type Zone = (wallMs: number, abbreviation?: string) => number | string;

const CACHED_DAYS_MAX = 4096;
/** Names that `Intl` takes, each for one of the several zones that go by it. */
const ABBREVIATION = /^(?!UTC|GMT|UCT|[CEMW]ET)[A-Z]{3}$/i;

/** Says why `zone` cannot be a TIME_ZONE or a WINDOW_ZONE. */
export function timeZoneFault(zone: string): string | undefined {
  if (!Number.isNaN(offsetMs(zone))) return undefined;
  const remedy = "use a name such as Europe/Berlin or America/Chicago, UTC, or an offset such as +05:30";
  if (ABBREVIATION.test(zone)) return `${quote(zone)} does not name one time zone; ${remedy}`;
  try {
    offsetReader(zone);
    return undefined;
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    return `${quote(zone)} is not a time zone; ${remedy}`;
  }
}

export function openZone(name: string): Zone {
  const fixedMs = offsetMs(name);
  if (!Number.isNaN(fixedMs)) return (wallMs, abbreviation) => (abbreviation === undefined ? wallMs - fixedMs : NaN);

  const offsetAt = offsetReader(name);

  // `Intl` takes microseconds for each answer, so it is asked once about each day.
  const days = new Map<number, Change>();
  let namesAt: ((timeMs: number) => string[]) | undefined;
  return (wallMs, abbreviation) => {
    const day = Math.floor(wallMs / DAY_MS);
    let change = days.get(day);
    if (change === undefined) {
      if (days.size === CACHED_DAYS_MAX) days.clear();
      days.set(day, (change = findChange(offsetAt, (day - 1) * DAY_MS, (day + 2) * DAY_MS)));
    }
    const early = wallMs - change.beforeMs;
    const late = wallMs - change.afterMs;
    if (abbreviation !== undefined) {
      namesAt ??= abbreviationsOf(name);
      change.names ??= [namesAt(change.atMs - 1000), namesAt(change.atMs)];
      const [isBefore, isAfter] = change.names.map((names) => names.includes(abbreviation));
      if (isBefore !== isAfter) return isBefore ? early : late;
      if (!isBefore) return NaN;
    }
    if (early === late || (early < change.atMs && late < change.atMs)) return early;
    if (early >= change.atMs && late >= change.atMs) return late;
    return early < change.atMs
      ? `comes twice in ${name}, where the clocks go back; send it with its offset, or set TIME_ZONE to a fixed offset`
      : `does not exist in ${name}, where the clocks skip it; check TIME_ZONE, or send it with its offset`;
  };
}

interface Change extends ClockChange {
  /** Its abbreviations before and from then, once they have been asked for. */
  names?: readonly [string[], string[]];
}
