export const MINUTE_MS = 60_000;
export const DAY_MS = 86_400_000;
/** Over the 400 years in which the calendar repeats. */
export const MEAN_MONTH_MS = 2_629_746_000;

const MONTH_DAYS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
const MONTHS = "january february march april may june july august september october november december".split(" ");

/** The time of a date and a time of day in UTC, or NaN where the calendar has none such. */
export function civilMs(
  year: number,
  month: number,
  day: number,
  hour: number,
  minute: number,
  second: number,
): number {
  const isLeap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  const dayMax = month === 2 && isLeap ? 29 : (MONTH_DAYS[month - 1] ?? 0);
  const isClock = (hour < 24 && minute < 60 && second <= 60) || (hour === 24 && minute === 0 && second === 0);
  if (!(day >= 1 && day <= dayMax && isClock)) return NaN;
  // Counted from March, a year ends with its leap day.
  const years = month > 2 ? year : year - 1;
  const dayOfYear = (((153 * (month > 2 ? month - 3 : month + 9) + 2) / 5) | 0) + day - 1;
  const days = years * 365 + (years >> 2) - ((years / 100) | 0) + ((years / 400) | 0) + dayOfYear - 719_468;
  // A leap second stays in its own minute, and so in its own window.
  return days * DAY_MS + ((hour * 60 + minute) * 60 + Math.min(second, 59)) * 1000;
}

/** From 1, for an English name or its first three letters or more; else 0. */
export function monthNumber(name: string): number {
  const lower = name.toLowerCase();
  return lower.length < 3 ? 0 : MONTHS.findIndex((month) => month.startsWith(lower)) + 1;
}

/** Adds a fraction of a millisecond, which the nearest float must not carry into the next one. */
export function withFraction(wholeMs: number, fraction: number): number {
  return wholeMs + Math.min(fraction, 0.999);
}

/** The milliseconds in the digits after a second's decimal point. */
export function fractionMs(digits: string): number {
  return withFraction(Number(digits.slice(0, 3).padEnd(3, "0")), Number(`0.${digits.slice(3, 9)}`));
}

/** How far `Z`, `UTC`, `+02`, `+0200` or `GMT+02:00` is ahead of UTC; NaN for anything else. */
export function offsetMs(text: string): number {
  if (/^(?:Z|UTC?|GMT)$/i.test(text)) return 0;
  const match = /^(?:UTC|GMT)?([-+−])(\d\d?)(?::?([0-5]\d))?$/i.exec(text);
  if (match === null || Number(match[2]) > 23) return NaN;
  return (match[1] === "+" ? 1 : -1) * (Number(match[2]) * 60 + Number(match[3] ?? 0)) * MINUTE_MS;
}

/** The hour of the day on a twelve-hour clock, where `half` is AM or PM. */
export function hourOfDay(hour: number, half: string | undefined): number {
  if (half === undefined) return hour;
  return hour > 12 ? NaN : (hour % 12) + (/^p/i.test(half) ? 12 : 0);
}
