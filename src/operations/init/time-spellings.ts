/** The ways in which a list of values may be read as times. */
import { Rejection, type Value } from "../../base/event.js";
import type { TimeUnit } from "../../formats/time/epoch.js";
import { type TimeOptions, timeReader } from "../../formats/time/reader.js";
import { unorderedFormats } from "../../formats/time/spellings.js";
import { DAY_MS } from "../../formats/time/calendar.js";
import { textOf } from "./members.js";
import { isMost, leastBy, spread } from "./shares.js";

export interface Spelling extends Pick<TimeOptions, "unit" | "format"> {
  /** Days since 1900, as a spreadsheet counts them. It takes arithmetic in `TIME_FIELD`, which gives seconds. */
  readonly isSpreadsheet?: boolean;
  /** Many numbers that are no times would fit it too. */
  readonly isDoubtful?: boolean;
}

/** A smaller number more often counts something else. A date in words or digits is no such thing. */
const EPOCH_FROM_MS = Date.UTC(2000, 0, 1);
const DATE_FROM_MS = Date.UTC(1900, 0, 1);
const AHEAD_MS_MAX = 366 * DAY_MS;
/** The spreadsheet's day of 1970-01-01. */
export const SPREADSHEET_EPOCH = 25_569;

export const AUTO: Spelling = { unit: "auto", format: "auto" };
export const inUnit = (unit: TimeUnit): Spelling => ({ unit, format: "auto" });
const inFormat = (format: string): Spelling => ({ unit: "auto", format });

const OF_NUMBERS: readonly Spelling[] = [
  ...(["s", "ms", "us", "ns", "ticks"] as const).map(inUnit),
  ...["%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%d%H%M%S%L"].map(inFormat),
  { ...inUnit("d"), isDoubtful: true },
  { ...inUnit("s"), isDoubtful: true, isSpreadsheet: true },
];

export function isNumeric(value: Value): boolean {
  return typeof value !== "object" && /^\s*[-+]?\d+(?:[.,]\d*)?(?:e[-+]?\d+)?\s*$/i.test(textOf(value));
}

export function spellingReader(spelling: Spelling, zone = "UTC"): (value: Value) => number | Rejection {
  const read = timeReader({ ...spelling, zone });
  if (!spelling.isSpreadsheet) return read;
  return (value) => read(Math.round((Number(textOf(value).replace(",", ".")) - SPREADSHEET_EPOCH) * 86_400));
}

/** Whether only the zone keeps it from being read, as with `CET`. */
export function lacksZone(outcome: number | Rejection): boolean {
  return outcome instanceof Rejection && outcome.message.includes("TIME_ZONE");
}

/** The spellings by which most of the values are likely times. More than one means that the values do not tell. */
export function spellingsOf(values: readonly Value[], given: Spelling, nowMs: number): Spelling[] {
  const areNumbers = isMost(values.filter(isNumeric).length, values.length);
  const fitting = (spelling: Spelling): number => {
    const read = spellingReader(spelling);
    const fromMs = areNumbers && spelling.format === "auto" ? EPOCH_FROM_MS : DATE_FROM_MS;
    // A date that is spelt out in full is one, however far ahead.
    const untilMs = areNumbers || spelling.format.includes("%y") ? nowMs + AHEAD_MS_MAX : Infinity;
    const isLikely = (it: number | Rejection): boolean =>
      typeof it === "number" ? it >= fromMs && it <= untilMs : lacksZone(it);
    return values.filter((value) => isLikely(read(value))).length;
  };
  const isGiven = given.format !== "auto" || (areNumbers && given.unit !== "auto");
  const tried = isGiven ? [given] : areNumbers ? [...OF_NUMBERS, AUTO] : [AUTO, ...formatsOf(values)];
  const counts = new Map(tried.map((spelling) => [spelling, fitting(spelling)]));
  const likely = tried.filter((it) => isMost(counts.get(it) ?? 0, values.length));
  const best = leastBy(likely, (it) => -(counts.get(it) ?? 0));
  // Numbers are left to their size only where they are in several units.
  if (areNumbers) return best.length > 1 ? best.filter((it) => it !== AUTO) : best;
  if (best.includes(AUTO)) return [AUTO];
  // Where each order reads some dates that the other cannot, the values are mixed, and neither is proved.
  return isMixed(values, likely) ? likely : best;
}

function formatsOf(values: readonly Value[]): Spelling[] {
  const texts = spread(values, 200).map((value) => textOf(value).trim().replace(/\s+/g, " "));
  const formats = texts.flatMap(unorderedFormats).map(({ format }) => format);
  // A year of two digits may stand first too.
  const yearFirst = formats.flatMap((it) => (/^%d[-/]%m[-/]%y/.test(it) ? [it.replace(/^%d(.%m.)%y/, "%y$1%d")] : []));
  // A minute or a second from a member of its own may have one digit.
  const unpadded = ["%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M:%S"];
  return [...new Set([...formats, ...yearFirst, ...unpadded])].map(inFormat);
}

function isMixed(values: readonly Value[], spellings: readonly Spelling[]): boolean {
  const readers = spellings.map((it) => spellingReader(it));
  const isRead = (value: Value): boolean => readers.some((read) => typeof read(value) === "number");
  return readers.every((read) => values.some((value) => typeof read(value) !== "number" && isRead(value)));
}
