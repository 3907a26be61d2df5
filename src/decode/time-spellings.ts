/** The spellings of a time that can mean only one thing, and advice for those that can mean two. */
import { civilMs, fractionMs, hourOfDay, MINUTE_MS, monthNumber, offsetMs } from "./calendar.js";
import type { Zone } from "./time-zone.js";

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

type Parts = Partial<Record<string, string>>;

/** NaN where the spelling is unknown. A string says why the text is no clear time. */
export function readSpelling(original: string, zone: Zone): number | string {
  const text = original.replace(/\s+/g, " ").replace(/^\[(.*)\]$/, "$1");
  for (const spelling of SPELLINGS) {
    const parts: Parts | undefined = spelling.exec(text)?.groups;
    if (parts === undefined) continue;
    const { offset, note } = parts;
    if (offset === undefined) return note === undefined ? timeOf(parts, zone) : NaN;
    const hoursBehind = RFC_2822.test(text) ? RFC_2822_ZONES.get(offset.toUpperCase()) : undefined;
    if (hoursBehind !== undefined) return timeOf(parts, (wallMs) => wallMs + hoursBehind * 60 * MINUTE_MS);
    // In `UTC +02`, the note is the offset.
    const aheadMs = offsetMs(/^[a-z]+$/i.test(offset) && /^ [-+]/.test(note ?? "") ? (note ?? "").trim() : offset);
    if (!Number.isNaN(aheadMs)) return timeOf(parts, (wallMs) => wallMs - aheadMs);
    if (/\d/.test(offset)) return NaN;
    return `names its zone as ${offset}, which is not one offset everywhere; set TIME_ZONE, and a TIME_FORMAT with ${offset} as plain text`;
  }
  return adviceOnOrder(text) ?? NaN;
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
  const match = UNORDERED.exec(text);
  if (match === null) return undefined;
  const [, first, mark = "", middle, year = "", gap] = match;
  const { second, fraction, half, offset }: Parts = match.groups ?? {};
  const seconds = second === undefined ? "" : fraction === undefined ? ":%S" : ":%S.%f";
  const clock = half === undefined ? `%H:%M${seconds}` : `%I:%M${seconds} %p`;
  const time = gap === undefined ? "" : `${gap}${clock}${offset === undefined ? "" : " %z"}`;
  const setting = (a: string, b: string): string =>
    `TIME_FORMAT="${a}${mark}${b}${mark}${year.length === 4 ? "%Y" : "%y"}${time}"`;
  const choices = [
    ...(Number(middle) <= 12 ? [`${setting("%d", "%m")} for the day first`] : []),
    ...(Number(first) <= 12 ? [`${setting("%m", "%d")} for the month first`] : []),
  ];
  if (choices.length === 0) return undefined;
  return `is in a spelling that is ambiguous about day and month; set ${choices.join(", or ")}`;
}
