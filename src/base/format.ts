/** Times, spans and counts as messages show them. */

const SECONDS_KEPT = 256;
const recentSeconds = new Map<number, string>();

/** `2026-03-10T12:00:00`. Each dead letter of a flood names a few times, and `toISOString` would be half of its cost. */
function upToSeconds(timeMs: number): string {
  const second = Math.floor(timeMs / 1000);
  let text = recentSeconds.get(second);
  if (text === undefined) {
    if (recentSeconds.size === SECONDS_KEPT) recentSeconds.clear();
    recentSeconds.set(second, (text = new Date(timeMs).toISOString().slice(0, -".000Z".length)));
  }
  return text;
}

const FRACTIONS = Array.from({ length: 1000 }, (_, ms) => `.${String(ms).padStart(3, "0")}Z`);

/** What `toISOString` gives. */
export function isoTime(timeMs: number): string {
  const wholeMs = Math.trunc(timeMs);
  return upToSeconds(wholeMs) + (FRACTIONS[wholeMs - Math.floor(wholeMs / 1000) * 1000] as string);
}

/** ISO 8601 in UTC, with milliseconds only where there are some. */
export function formatTime(timeMs: number): string {
  const wholeMs = Math.trunc(timeMs);
  return Number.isInteger(wholeMs / 1000) ? `${upToSeconds(wholeMs)}Z` : isoTime(wholeMs);
}

/** The same, rounded down to the second. */
export function formatSecond(timeMs: number): string {
  return `${upToSeconds(timeMs)}Z`;
}

/** A span for people to read, rounded to one unit: `4 min`. */
export function formatSpan(spanMs: number): string {
  const seconds = Math.max(0, Math.round(spanMs / 1000));
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 2 * 3600) return `${Math.round(seconds / 60)} min`;
  if (seconds < 2 * 86_400) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86_400)} days`;
}

export function formatNumber(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ",");
}

/** `12,300 points`, `1 point`. */
export function formatCount(count: number, noun: string): string {
  return `${formatNumber(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** Memory, in the units that `MAX_MEMORY` takes: `12.5 MiB`. */
export function formatSize(bytes: number): string {
  const [unit, name] = bytes >= 2 ** 30 ? [2 ** 30, "GiB"] : bytes >= 2 ** 20 ? [2 ** 20, "MiB"] : [2 ** 10, "KiB"];
  return `${Number((bytes / unit).toPrecision(bytes < 1000 * unit ? 3 : 4))} ${name}`;
}

/** Cuts a text to `charsMax`, and shows that it was cut. */
export function truncate(text: string, charsMax: number): string {
  return text.length > charsMax ? `${text.slice(0, charsMax)}…` : text;
}
