import { DAY_MS, withFraction } from "./calendar.js";

export type TimeUnit = "auto" | "s" | "ms" | "us" | "ns" | "d" | "ticks";

const UNIT_NS = { s: 1_000_000_000n, ms: 1_000_000n, us: 1000n, ns: 1n, d: 86_400_000_000_000n, ticks: 100n } as const;
/** .NET counts its ticks from the year 1. */
const YEAR_1_NS = -62_135_596_800_000_000_000n;
const DECIMAL = /^([-+]?)(\d+)(?:[.,](\d*))?$/;
const SCIENTIFIC = /^[-+]?\d+(?:\.\d+)?e[-+]?\d+$/i;
/** With fewer digits than this, a spreadsheet's `1.77314E+12` has lost the minutes. */
const SCIENTIFIC_DIGITS_MIN = 8;

/** The ranges do not overlap for any time from 1973 to 5138. */
export function unitOf(size: number): Exclude<TimeUnit, "auto"> {
  return size < 1e11 ? "s" : size < 1e14 ? "ms" : size < 1e17 ? "us" : "ns";
}

/** A number that is read in too small a unit lands before this, and in too large a one thousands of years ahead. */
export const LIKELY_FROM_MS = Date.UTC(1980, 0, 1);
const LIKELY_AHEAD_MS = 10 * 365 * DAY_MS;

export function isLikelyTime(timeMs: unknown, nowMs: number): boolean {
  return typeof timeMs === "number" && timeMs >= LIKELY_FROM_MS && timeMs <= nowMs + LIKELY_AHEAD_MS;
}

/** The unit that the number was probably meant in, where `given` makes no likely time of it. */
export function likelierUnit(value: number, given: TimeUnit, nowMs: number): TimeUnit | undefined {
  const unit = unitOf(value);
  const isLikelyIn = (each: TimeUnit): boolean => isLikelyTime(readEpoch(value, each), nowMs);
  return given !== "auto" && !isLikelyIn(given) && isLikelyIn(unit) ? unit : undefined;
}

/** A string says why the number is no clear time. */
export function readEpoch(value: number, unit: TimeUnit): number | string {
  if (unit === "auto") {
    // Milliseconds or seconds of this century need no second look.
    if (value >= 1e12 && value < 1e13) return value;
    const doubt = value >= 1e9 && value < 1e10 ? undefined : doubtAbout(value);
    if (doubt !== undefined) return doubt;
    unit = unitOf(Math.abs(value));
  }
  if (unit === "ms") return value;
  // A float cannot hold most times of day exactly, and 00:05 must not fall into the window before.
  if (unit === "d") return Math.round(value * DAY_MS);
  if (unit === "s") {
    const nearestMs = Math.round(value * 1000);
    if (nearestMs / 1000 === value) return nearestMs;
    const wholeMs = nearestMs / 1000 > value ? nearestMs - 1 : nearestMs;
    return withFraction(wholeMs, Math.max(value * 1000 - wholeMs, 0));
  }
  if (Math.abs(value) > Number.MAX_SAFE_INTEGER && Number.isFinite(value)) {
    // A float of this size stands for the shortest decimal that reads as it.
    const digits = String(value);
    return digits.includes("e") ? Infinity : readExactEpoch(BigInt(digits), unit);
  }
  if (unit === "ticks") return value / 1e4 + Number(YEAR_1_NS / 1_000_000n);
  const perMs = unit === "us" ? 1e3 : 1e6;
  const rest = ((value % perMs) + perMs) % perMs;
  return withFraction(Math.round((value - rest) / perMs), rest / perMs);
}

/** Numbers that are more likely a date's digits, or a spreadsheet's days, than a time of the 1970s. */
function doubtAbout(value: number): string | undefined {
  if (value > 30_000 && value < 60_000 && !Number.isInteger(value)) {
    return "looks like a spreadsheet's count of days; save the column as dates, or set TIME_UNIT if it counts from 1970";
  }
  if (value >= 1e14) return undefined;
  const match = /^(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?$/.exec(String(value));
  if (match === null) return undefined;
  const pattern = `%Y%m%d${"%H%M%S".slice(0, match[1]?.length ?? 0)}`;
  return `may be a date or an epoch time; set TIME_FORMAT=${pattern} for the one, or TIME_UNIT for the other`;
}

export function readExactEpoch(value: bigint, unit: TimeUnit): number {
  if (unit === "ns" ? value > 0n : unit === "auto" && value >= 1e17) {
    return withFraction(Number(value / 1_000_000n), Number(value % 1_000_000n) / 1e6);
  }
  return fromNanos(value * UNIT_NS[unit === "auto" ? unitOf(Math.abs(Number(value))) : unit], unit);
}

/** What to say of a number that `auto` reads as a time before 2001: more often, it counts something else. */
export function unlikelyEpoch(value: number): { readonly year: number; readonly remedy: string } | undefined {
  const timeMs = readEpoch(value, "auto");
  if (typeof timeMs !== "number" || !(timeMs < Date.UTC(2001, 0, 1))) return undefined;
  const year = new Date(timeMs).getUTCFullYear();
  if (value > 6.2e17 && value < 6.6e17) return { year, remedy: "If it is in .NET's ticks, set TIME_UNIT=ticks." };
  if (value > 10_000 && value < 30_000) return { year, remedy: "If it is in days since 1970, set TIME_UNIT=d." };
  return { year, remedy: "Check that TIME_FIELD is a time since 1970, and set TIME_UNIT to its unit." };
}

function fromNanos(count: bigint, unit: TimeUnit): number {
  const nanos = unit === "ticks" ? count + YEAR_1_NS : count;
  const rest = ((nanos % 1_000_000n) + 1_000_000n) % 1_000_000n;
  return withFraction(Number((nanos - rest) / 1_000_000n), Number(rest) / 1e6);
}

/** Reads up to fifteen bare digits without allocating. Else NaN. */
export function readDigits(text: string): number {
  if (text.length === 0 || text.length > 15) return NaN;
  let value = 0;
  for (let at = 0; at < text.length; at++) {
    const digit = text.charCodeAt(at) - 0x30;
    if (digit < 0 || digit > 9) return NaN;
    value = value * 10 + digit;
  }
  return value;
}

/** Reads a quoted number by its digits, so that none is rounded. NaN where the text is no number. */
export function readQuotedEpoch(text: string, unit: TimeUnit): number | string {
  if (SCIENTIFIC.test(text)) {
    const isRounded = text.includes("E+") && text.indexOf("E") <= SCIENTIFIC_DIGITS_MIN;
    return isRounded
      ? "has been rounded by a spreadsheet; save the column with all its digits"
      : readEpoch(+text, unit);
  }
  const [, sign = "", whole, fraction = ""] = DECIMAL.exec(text) ?? [];
  if (whole === undefined) return NaN;
  const doubt = unit === "auto" ? doubtAbout(Number(`${sign}${whole}.${fraction}`)) : undefined;
  if (doubt !== undefined) return doubt;
  if (unit === "d") return readEpoch(Number(`${sign}${whole}.${fraction}`), unit);
  const billionths = BigInt(sign + whole + fraction.slice(0, 9).padEnd(9, "0"));
  return fromNanos((billionths * UNIT_NS[unit === "auto" ? unitOf(Number(whole)) : unit]) / 1_000_000_000n, unit);
}
