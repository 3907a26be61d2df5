import { civilMs, DAY_MS, offsetMs } from "./calendar.js";
import { quote } from "../text/text.js";
import { abbreviationsOf } from "./abbreviations.js";

/**
 * Turns what a wall clock shows into a time. A string says why there is no single one. It gives NaN for an
 * `abbreviation`, in capitals, that is not the zone's own at that time.
 */
export type Zone = (wallMs: number, abbreviation?: string) => number | string;

const CACHED_DAYS_MAX = 4096;
/** Names that `Intl` takes, each for one of the several zones that go by it. */
const ABBREVIATION = /^(?!UTC|GMT|UCT|[CEMW]ET)[A-Z]{3}$/i;

/** Says why `zone` cannot be a TIME_ZONE. */
export function timeZoneFault(zone: string): string | undefined {
  if (!Number.isNaN(offsetMs(zone))) return undefined;
  const remedy = "use a name such as Europe/Berlin or America/Chicago, UTC, or an offset such as +05:30";
  if (ABBREVIATION.test(zone)) return `${quote(zone)} does not name one time zone; ${remedy}`;
  try {
    wallClock(zone);
    return undefined;
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    return `${quote(zone)} is not a time zone; ${remedy}`;
  }
}

function wallClock(timeZone: string): Intl.DateTimeFormat {
  const n = "numeric";
  const parts = { year: n, month: n, day: n, hour: n, minute: n, second: n } as const;
  return new Intl.DateTimeFormat("en-US", { timeZone, hourCycle: "h23", ...parts });
}

export function openZone(name: string): Zone {
  const fixedMs = offsetMs(name);
  if (!Number.isNaN(fixedMs)) return (wallMs, abbreviation) => (abbreviation === undefined ? wallMs - fixedMs : NaN);

  const clock = wallClock(name);
  const offsetAt = (timeMs: number): number => {
    const parts = clock.formatToParts(timeMs);
    const part = (type: string): number => Number(parts.find((each) => each.type === type)?.value);
    return civilMs(part("year"), part("month"), part("day"), part("hour"), part("minute"), part("second")) - timeMs;
  };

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

/** A zone's offsets before and from a moment. They are equal where the clocks do not change. */
interface Change {
  readonly atMs: number;
  readonly beforeMs: number;
  readonly afterMs: number;
  /** Its abbreviations before and from then, once they have been asked for. */
  names?: readonly [string[], string[]];
}

function findChange(offsetAt: (timeMs: number) => number, fromMs: number, toMs: number): Change {
  const beforeMs = offsetAt(fromMs);
  const afterMs = offsetAt(toMs);
  while (beforeMs !== afterMs && toMs - fromMs > 1000) {
    const middleMs = Math.floor((fromMs + toMs) / 2000) * 1000;
    if (offsetAt(middleMs) === beforeMs) fromMs = middleMs;
    else toMs = middleMs;
  }
  return { atMs: toMs, beforeMs, afterMs };
}
