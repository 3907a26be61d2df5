/** The spellings of a time that can mean only one thing, and advice for those that can mean two. */
import { pick, type Value } from "../../base/event.js";
import { civilMs, fractionMs, hourOfDay, MINUTE_MS, monthNumber, offsetMs, withFraction } from "./calendar.js";
import type { Zone } from "./zone.js";

const WEEKDAY = String.raw`(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?`;
const YEAR = String.raw`(?<year>\d{4})`;
const MONTH = String.raw`(?<month>\d\d?)`;
const MONTH_NAME = String.raw`(?<month>[a-z]{3,9})\.?`;
const DAY = String.raw`(?<day>\d\d?)(?:st|nd|rd|th)?`;
const FRACTION = String.raw`(?:[.,](?<fraction>\d+))?`;
const CLOCK = String.raw`(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d)${FRACTION})?(?: ?(?<half>[ap])\.?m\.?)?`;
const OFFSET = String.raw`(?: ?(?<offset>(?:utc|gmt)?[-+−][\d:]{1,5}|[a-z]{1,5}))?`;
/** What Go, Java and JavaScript print after an offset. */
const ZONE_NOTE = String.raw`(?:(?<=\d|z|gmt|utc)(?<note> [a-z]{3,5}| [-+]\d+|\[[\w/+:-]+\]| \([^)]*\)))?`;
const TIME = `(?:(?:[t_:]|,? (?:at )?)${CLOCK}${OFFSET}${ZONE_NOTE})?`;

const SPELLINGS = [
  `${YEAR}[-/.]${MONTH}[-/.]${DAY}${TIME}`,
  String.raw`${YEAR}-?(?<month>\d\d)-?(?<day>\d\d)[t _-](?<hour>\d\d)(?:(?<minute>\d\d)(?:(?<second>\d\d)${FRACTION})?)?${OFFSET}`,
  // RFC 2822 and the common log format.
  `${WEEKDAY}${DAY}[-/ ]${MONTH_NAME},?[-/ ]${YEAR}${TIME}`,
  `${WEEKDAY}${MONTH_NAME} ${DAY},? ${YEAR}${TIME}`,
  `${YEAR}[-/ ]${MONTH_NAME}[-/ ]${DAY}${TIME}`,
  // C's asctime, and date(1).
  `${WEEKDAY}${MONTH_NAME} ${DAY} ${CLOCK}${OFFSET} ${YEAR}`,
  // With dots, the day comes first everywhere.
  String.raw`${DAY}\. ?${MONTH}\. ?${YEAR}${TIME}`,
].map((spelling) => new RegExp(`^${spelling}$`, "i"));

const UNORDERED = new RegExp(String.raw`^(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?:(t|,? )${CLOCK}${OFFSET})?$`, "i");

/** The hours behind UTC of the names that RFC 2822 defines. Elsewhere they are not safe: CST is also China's. */
const RFC_2822_ZONES = new Map(Object.entries({ EDT: 4, EST: 5, CDT: 5, CST: 6, MDT: 6, MST: 7, PDT: 7, PST: 8 }));
const RFC_2822 = /^(?:[a-z]{3}, )?\d\d? [a-z]{3} \d{4} /i;

const SPAN =
  "may be a span of time; set a TIME_FORMAT that ends in %H:%M-%* to read its start, or in %H:%M%z if that is an offset";
/** What .NET's `DataContractJsonSerializer` writes. The number is in UTC, whatever offset follows it. */
const DOTNET_DATE = /^\\?\/Date\((-?\d+)(?:[-+]\d{4})?\)\\?\/$/;

type Parts = Partial<Record<string, string>>;

/** NaN where the spelling is unknown. A string says why the text is no clear time. */
export function readSpelling(original: string, zone: Zone): number | string {
  const text = original.replace(/\s+/g, " ").replace(/^\[(.*)\]$/, "$1");
  for (const spelling of SPELLINGS) {
    const parts: Parts | undefined = spelling.exec(text)?.groups;
    if (parts === undefined) continue;
    const { offset, note } = parts;
    if (offset === undefined) return note === undefined ? timeOf(parts, zone) : NaN;
    if (mayBeSpan(text, parts)) return SPAN;
    // In `UTC +02`, the note is the offset.
    const given = /^[a-z]+$/i.test(offset) && /^ [-+]/.test(note ?? "") ? (note ?? "").trim() : offset;
    return timeOf(parts, zoneNamed(given, zone, RFC_2822.test(text)));
  }
  return adviceOnOrder(text) ?? Number(DOTNET_DATE.exec(text)?.[1]);
}

/**
 * Jackson's forms: `[2026, 3, 10, 12, 0, 5, 250000000]`, which may end after the day, the minute or the second, and
 * `{"epochSecond": 1773144005, "nano": 0}`. Else NaN.
 */
export function readJackson(value: Value, zone: Zone): number | string {
  const [epochSecond, nano] = [pick(value, ["epochSecond"]), pick(value, ["nano"])];
  if (typeof epochSecond === "number" && typeof nano === "number") return withNanos(epochSecond * 1000, nano);
  if (!Array.isArray(value) || ![3, 5, 6, 7].includes(value.length)) return NaN;
  if (!value.every((part) => Number.isInteger(part) && part >= 0)) return NaN;
  const [year = 0, month = 0, day = 0, hour = 0, minute = 0, second = 0, nanos = 0] = value as number[];
  const wallMs = withNanos(civilMs(year, month, day, hour, minute, second), nanos);
  return Number.isNaN(wallMs) || year < 1000 || year > 9999 ? NaN : zone(wallMs);
}

function withNanos(secondMs: number, nanos: number): number {
  return nanos < 1e9 ? withFraction(secondMs + Math.floor(nanos / 1e6), (nanos % 1e6) / 1e6) : NaN;
}

/** The zone of a time that ends in an offset or an abbreviation. Those of `own`, the job's zone, come first. */
export function zoneNamed(name: string, own: Zone, isRfc2822 = false): Zone {
  const aheadMs = offsetMs(name);
  if (!Number.isNaN(aheadMs) || /\d/.test(name)) return (wallMs) => wallMs - aheadMs;
  return (wallMs) => {
    const timeMs = own(wallMs, name.toUpperCase());
    if (!Number.isNaN(timeMs)) return timeMs;
    const hoursBehind = isRfc2822 ? RFC_2822_ZONES.get(name.toUpperCase()) : undefined;
    if (hoursBehind !== undefined) return wallMs + hoursBehind * 60 * MINUTE_MS;
    return `names its zone as ${name}, which is not what TIME_ZONE is called on that day; set TIME_ZONE to the zone that is meant, or give a TIME_FORMAT with ${name} as plain text`;
  };
}

/** Whether what follows the clock may be the end of a span, as in `08:00-09:00`, and not an offset. */
function mayBeSpan(text: string, { offset = "", second }: Parts): boolean {
  if (!/^[-−]/.test(offset)) return false;
  const behindMinutes = -offsetMs(offset) / MINUTE_MS;
  if (!(behindMinutes <= 12 * 60)) return true;
  if (second !== undefined) return false;
  // With no seconds, only ISO 8601's `T12:00-05:00` and RFC 2822's `12:00 -0500` are clear.
  return !(behindMinutes % 30 === 0 && /\dt\d| [-−]\d{4}\b/i.test(text));
}

/** The time that the named parts of a spelling or a pattern stand for. */
export function timeOf(parts: Parts, zone: Zone): number | string {
  const { year, month = "", day, hour = 0, minute = 0, second = 0, fraction = "", half } = parts;
  const monthOfYear = /^\d/.test(month) ? Number(month) : monthNumber(month);
  const wallMs = civilMs(Number(year), monthOfYear, Number(day), hourOfDay(+hour, half), +minute, +second);
  if (Number.isNaN(wallMs)) return "is not on the calendar or the clock; check the order of its parts (TIME_FORMAT)";
  return zone(wallMs + fractionMs(fraction));
}

/** Even 25/03/2026 is refused: a job that read some days of the month and not others would be harder to notice. */
function adviceOnOrder(text: string): string | undefined {
  const parts: Parts | undefined = UNORDERED.exec(text)?.groups;
  if (parts !== undefined && mayBeSpan(text, parts)) return SPAN;
  const choices = unorderedFormats(text).map(({ format, first }) => `TIME_FORMAT="${format}" for the ${first} first`);
  if (choices.length === 0) return undefined;
  return `is in a spelling that is ambiguous about day and month; set ${choices.join(", or ")}`;
}

/** The values of TIME_FORMAT that would read a date such as `03/04/2026`, which does not say what comes first. */
export function unorderedFormats(text: string): { format: string; first: "day" | "month" }[] {
  const match = UNORDERED.exec(text);
  if (match === null) return [];
  const [, first, mark = "", middle, year = "", gap] = match;
  const { second, fraction, half, offset }: Parts = match.groups ?? {};
  if (mayBeSpan(text, { offset, second })) return [];
  const seconds =
    second === undefined ? "" : fraction === undefined ? ":%S" : `:%S${/:\d\d,\d/.test(text) ? "," : "."}%f`;
  const clock = half === undefined ? `%H:%M${seconds}` : `%I:%M${seconds} %p`;
  const time = gap === undefined ? "" : `${gap}${clock}${offset === undefined ? "" : " %z"}`;
  const formatOf = (a: string, b: string): string => `${a}${mark}${b}${mark}${year.length === 4 ? "%Y" : "%y"}${time}`;
  return [
    ...(Number(middle) <= 12 ? [{ format: formatOf("%d", "%m"), first: "day" as const }] : []),
    ...(Number(first) <= 12 ? [{ format: formatOf("%m", "%d"), first: "month" as const }] : []),
  ];
}
