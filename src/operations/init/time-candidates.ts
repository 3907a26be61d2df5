/** Finds the members that may be the event's time, and the one that surely is. */
import type { Value } from "../../base/event.js";
import { DAY_MS } from "../../formats/time/calendar.js";
import type { WholeEvent } from "./events.js";
import { type Member, textOf, valuesOf } from "./members.js";
import { wordSet, wordsOf } from "./names.js";
import { maybeSecret } from "./roles.js";
import { isMost, isNearlyAll, leastBy, spread } from "./shares.js";
import { isNumeric, spellingReader, type Spelling, spellingsOf } from "./time-spellings.js";

export interface TimeCandidate {
  /** It may be several of the event's, put together. */
  readonly member: Member;
  readonly parts: readonly Member[];
  /** Whether it is a time beyond doubt, if perhaps not the event's own. */
  readonly isTime: boolean;
  /** Whether it would do for the event's own, were it the only one. */
  readonly isFit: boolean;
  /** Whether it is called nothing but "time" or the like. */
  readonly isNamedSo: boolean;
  readonly isDateAlone: boolean;
  /** Whether nothing in its name or its place says that it is the time of something else. */
  readonly isOwn: boolean;
  /** Whether it is about when its events came, where they tell. */
  readonly isNearArrival: boolean | undefined;
  /** Of the values that were judged. */
  readonly timesMs: readonly number[];
}

const VALUES_JUDGED = 200;
/** Less than the least by which two zones differ. */
export const NEAR_MS = 10 * 60_000;

const THE_TIME = wordSet(`time timestamp ts t datetime date eventtime eventtimestamp eventts eventdate zeit zeitstempel
  zeitpunkt datum datumzeit datumuhrzeit fecha horodatage`);
const TIME_WORDS = wordSet("time timestamp ts datetime date at epoch created dt when zeit datum ticks");
const UNIT_WORDS = wordSet("utc gmt local iso unix epoch s sec secs seconds ms millis us micros ns nanos");
/** Such a time is seldom when the event happened. */
const OTHER_TIMES =
  wordSet(`updated modified received ingested ingest processed expires expiry expiration birth birthday
  born dob due until last next deleted registered signup joined scheduled estimated planned`);
const CLOCK = /^\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|[-+]\d\d:?\d\d))?$/i;

export function timeCandidatesOf(
  members: readonly Member[],
  events: readonly WholeEvent[],
  given: Spelling,
  nowMs: number,
): TimeCandidate[] {
  const judge = (member: Member, parts = [member]): TimeCandidate[] => {
    const candidate = candidateOf(member, parts, events, given, nowMs);
    return candidate === undefined ? [] : [candidate];
  };
  const usable = members.filter((it) => !maybeSecret(it) && !/\p{Cc}/u.test(it.expression));
  const single = usable.flatMap((member) => judge(member));
  // A TIME_FORMAT for the date and the clock together does not read the date alone.
  const dates = usable.filter((it) => candidateOf(it, [it], events, { ...given, format: "auto" }, nowMs)?.isDateAlone);
  const joined = joinedTimes(usable, dates).flatMap(([member, parts]) => judge(member, parts));
  const isPart = ({ member }: TimeCandidate): boolean => joined.some(({ parts }) => parts.includes(member));
  return [...joined, ...single.filter((it) => !isPart(it))];
}

/** The event's own time, where the candidates leave no doubt. */
export function surestOf(candidates: readonly TimeCandidate[]): TimeCandidate | undefined {
  const fit = candidates.filter((it) => it.isFit);
  let best = fit.length > 0 ? fit : candidates.filter((it) => it.isNamedSo && it.member.names.length === 1);
  best = leastBy(best, (it) => Number(it.isDateAlone));
  best = leastBy(best, (it) => (it.isNamedSo ? it.member.names.length : Infinity));
  const [first] = best;
  const isSame = ({ timesMs }: TimeCandidate): boolean =>
    timesMs.every((timeMs, at) => Math.abs(timeMs - (first?.timesMs[at] ?? NaN)) < 1000);
  return best.slice(1).every(isSame) ? first : undefined;
}

function candidateOf(
  member: Member,
  parts: readonly Member[],
  events: readonly WholeEvent[],
  given: Spelling,
  nowMs: number,
): TimeCandidate | undefined {
  const entries = spread([...member.values], VALUES_JUDGED);
  const values = entries.map(([, value]) => value);
  // Without their units, `ts_ms` and `time.seconds` are both just "the time".
  const named = member.names.map((name) => wordsOf(name).filter((word) => !UNIT_WORDS.has(word)));
  const words = named.findLast((it) => it.length > 0) ?? [];
  const allWords = member.names.flatMap(wordsOf);
  const isNamedSo = THE_TIME.has(words.join("")) || (words.length === 0 && allWords.includes("epoch"));
  const isTimeLike = isNamedSo || allWords.some((word) => TIME_WORDS.has(word) || word.endsWith("time"));
  const spellings = spellingsOf(values, given, nowMs).filter((it) => !it.isDoubtful || isTimeLike);
  const [spelling] = spellings;
  if (spelling === undefined && !isNamedSo && parts.length === 1) return undefined;

  const read = spelling && spellingReader(spelling);
  const timesMs = values.map((value) => read?.(value)).map((it) => (typeof it === "number" ? it : NaN));
  const arrivalsMs = entries.map(([at]) => events[at]?.arrivalMs ?? -1);
  const near = timesMs.filter((timeMs, at) => Math.abs(timeMs - (arrivalsMs[at] ?? -1)) < NEAR_MS);
  const stamped = arrivalsMs.filter((it) => it >= 0).length;
  const isNearArrival = stamped === 0 ? undefined : isMost(near.length, stamped);
  const isSpeltOut =
    !values.some(isNumeric) && (spelling?.format === "auto" || values.every((it) => /\d{4}|:/.test(textOf(it))));
  const isTime = spelling !== undefined && !spelling.isDoubtful && (isSpeltOut || isTimeLike || isNearArrival === true);
  const isOwn = !allWords.some((word) => OTHER_TIMES.has(word)) && (member.names.length === 1 || isNamedSo);
  return {
    ...{ member, parts, isTime, isNamedSo, isOwn, isNearArrival, timesMs },
    isFit: isTime && (isOwn || isNearArrival === true) && isNearlyAll(member.values.size, events.length),
    isDateAlone: isTime && areDates(values, timesMs),
  };
}

/** Whether none has a time of day. `timesMs` are the values read in UTC. */
export function areDates(values: readonly Value[], timesMs: readonly number[]): boolean {
  const known = timesMs.filter((it) => !Number.isNaN(it));
  return known.length > 0 && known.every((it) => it % DAY_MS === 0) && !values.some((it) => textOf(it).includes(":"));
}

/** A date with a clock or an hour beside it, and a year, a month and a day in members of their own. */
function joinedTimes(members: readonly Member[], dates: readonly Member[]): [Member, Member[]][] {
  const all = (member: Member, fits: RegExp): boolean =>
    isNearlyAll(valuesOf(member).filter((it) => fits.test(textOf(it))).length, member.values.size);
  const named = (names: string, fits: RegExp): Member | undefined =>
    members.find((it) => wordSet(names).has(wordsOf(it.names.at(-1) ?? "").join("")) && all(it, fits));
  const small = /^\d\d?$/;
  const [year, month, day] = [
    named("year jahr", /^\d{4}$/),
    named("month monat", small),
    named("day dayofmonth tag", small),
  ];
  const [hour, minute, second] = [named("hour hr stunde", small), named("minute", small), named("second", small)];

  type Pieces = readonly (Member | string)[];
  const days: Pieces[] = [
    ...dates.slice(0, 3).map((it) => [it]),
    ...(year && month && day ? [[year, "-", month, "-", day]] : []),
  ];
  const clocks: Pieces[] = members
    .filter((it) => all(it, CLOCK))
    .slice(0, 3)
    .map((it) => [" ", it]);
  if (clocks.length === 0 && hour)
    clocks.push([" ", hour, ...(minute ? [":", minute] : [":00"]), ...(minute && second ? [":", second] : [])]);
  const whole =
    clocks.length === 0
      ? days.filter((it) => it.length > 1)
      : days.flatMap((it) => clocks.map((clock) => [...it, ...clock]));
  return whole.map((pieces) => [joined(pieces), pieces.filter((it) => typeof it !== "string")]);
}

function joined(pieces: readonly (Member | string)[]): Member {
  const parts = pieces.filter((it) => typeof it !== "string");
  const values = new Map<number, Value>();
  for (const at of parts[0]?.values.keys() ?? []) {
    if (!parts.every((it) => it.values.has(at))) continue;
    values.set(at, pieces.map((it) => (typeof it === "string" ? it : textOf(it.values.get(at)))).join(""));
  }
  const expression = pieces.map((it) => (typeof it === "string" ? `'${it}'` : it.expression)).join(" || ");
  return { expression, names: parts.length === 2 ? (parts[0] as Member).names : ["time"], values };
}
