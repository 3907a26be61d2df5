const UNITS_MS = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 } as const;

/** The longest that a setting or a query takes: ten years. */
export const MAX_DURATION_MS = 3650 * UNITS_MS.d;

const DURATION = /^(?:\d+(?:\.\d+)?\s*(?:ms|[dhms])\s*)+$/;
const PART = /([\d.]+)\s*(ms|[dhms])/g;

/** Reads `500ms`, `30s`, `1.5h` or `1h30m` as whole milliseconds. Only `0` may go without a unit. */
export function parseDuration(text: string): number | undefined {
  const trimmed = text.trim();
  if (trimmed === "0") return 0;
  if (!DURATION.test(trimmed)) return undefined;
  let totalMs = 0;
  for (const [, amount, unit] of trimmed.matchAll(PART)) {
    totalMs += Number(amount) * UNITS_MS[unit as keyof typeof UNITS_MS];
  }
  const wholeMs = Math.round(totalMs);
  // The tolerance is for binary fractions: 1.1 * 1000 is not quite 1100.
  return Number.isSafeInteger(wholeMs) && Math.abs(totalMs - wholeMs) < 1e-3 ? wholeMs : undefined;
}

/** Writes a duration as the settings read it: `1h30m`, `0s`, and `off` for Infinity. */
export function formatDuration(durationMs: number): string {
  if (durationMs === Infinity) return "off";
  let restMs = Math.round(Math.abs(durationMs));
  let text = "";
  for (const [unit, unitMs] of Object.entries(UNITS_MS)) {
    if (restMs >= unitMs) text += `${Math.floor(restMs / unitMs)}${unit}`;
    restMs %= unitMs;
  }
  if (text === "") return "0s";
  return durationMs < 0 ? `-${text}` : text;
}

const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d(?:\.\d{1,9})?)?\s*(Z|[+-]\d\d(?::?\d\d)?)?)?$/;

/** Reads an ISO 8601 date or time. With no offset it is UTC, whatever the host's zone. */
export function parseIsoTime(text: string): number | undefined {
  const match = ISO_TIME.exec(text.trim().toUpperCase());
  if (match === null) return undefined;
  const [, day = "", minute = "00:00", second = ":00", offset = "Z"] = match;
  // Date.parse takes the 30th of February for a day in March.
  if (new Date(`${day}T00:00:00Z`).getUTCDate() !== Number(day.slice(-2))) return undefined;
  const zone = offset === "Z" ? offset : `${offset.slice(0, 3)}:${offset.length > 3 ? offset.slice(-2) : "00"}`;
  const timeMs = Date.parse(`${day}T${minute}${second}${zone}`);
  return Number.isNaN(timeMs) ? undefined : timeMs;
}

/** Reads a time on the command line: ISO 8601, `now`, or a duration before now (`2h`, `-2h`, `2h ago`). */
export function parseTimeArgument(text: string, nowMs: number): number | undefined {
  if (text.trim().toLowerCase() === "now") return nowMs;
  const agoMs = parseDuration(text.trim().replace(/^-|\s?ago$/g, ""));
  return agoMs === undefined ? parseIsoTime(text) : nowMs - agoMs;
}
