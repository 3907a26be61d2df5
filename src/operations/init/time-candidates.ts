/** Finds the members that may be the event's time, and the one that surely is. */
import type { Value } from "../../base/event.js";
import { DAY_MS } from "../../formats/time/calendar.js";
import type { WholeEvent } from "./events.js";
import { joinedTimes } from "./joined-times.js";
import { type SampledMember, textOf } from "./members.js";
import { maybeSecret, wordSet, wordsOf } from "./names.js";
import { isMost, isNearlyAll, leastBy, spread } from "./shares.js";
import { isNumeric, spellingReader, type Spelling, spellingsOf } from "./time-spellings.js";

export interface TimeCandidate {
  /** It may be several of the event's, put together. */
  readonly member: SampledMember;
  readonly parts: readonly SampledMember[];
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
/** In nanoseconds, a second or so is as large as a time in seconds. */
const DURATIONS = wordSet("duration elapsed latency uptime runtime wait cpu took");
/** Such a time is seldom when the event happened. */
const OTHER_TIMES =
  wordSet(`updated modified received ingested ingest processed expires expiry expiration birth birthday
  born dob due until last next deleted registered signup joined scheduled estimated planned`);

export function timeCandidatesOf(
  members: readonly SampledMember[],
  events: readonly WholeEvent[],
  given: Spelling,
  nowMs: number,
): TimeCandidate[] {
  const judge = (member: SampledMember, parts: readonly SampledMember[] = [member]): TimeCandidate[] => {
    const candidate = candidateOf(member, parts, events, given, nowMs);
    return candidate === undefined ? [] : [candidate];
  };
  const usable = members.filter((it) => it.values.size > 0 && !maybeSecret(it.names) && !/\p{Cc}/u.test(it.expression));
  const single = usable.flatMap((member) => judge(member));
  // A TIME_FORMAT for the date and the clock together does not read the date alone.
  const dates = usable.filter((it) => candidateOf(it, [it], events, { ...given, format: "auto" }, nowMs)?.isDateAlone);
  const joined = joinedTimes(usable, dates).flatMap(({ member, parts, isClear }) =>
    judge(member, parts).map((it) => (isClear ? it : inDoubt(it))),
  );
  const rest = single.flatMap((it) => {
    const wholes = joined.filter(({ parts }) => parts.includes(it.member));
    return wholes.length === 0 ? [it] : wholes.some(({ isNamedSo, isFit }) => isNamedSo || isFit) ? [] : [inDoubt(it)];
  });
  return [...joined, ...rest];
}

function inDoubt(candidate: TimeCandidate): TimeCandidate {
  return { ...candidate, isFit: false, isNamedSo: false };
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
  member: SampledMember,
  parts: readonly SampledMember[],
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
  if (allWords.some((word) => DURATIONS.has(word)) && values.every(isNumeric)) return undefined;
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
    member,
    parts,
    isTime,
    isNamedSo,
    isOwn,
    isNearArrival,
    timesMs,
    isFit: isTime && (isOwn || isNearArrival === true) && isNearlyAll(member.values.size, events.length),
    isDateAlone: isTime && areDates(values, timesMs),
  };
}

/** Whether none has a time of day. `timesMs` are the values read in UTC. */
export function areDates(values: readonly Value[], timesMs: readonly number[]): boolean {
  const known = timesMs.filter((it) => !Number.isNaN(it));
  return known.length > 0 && known.every((it) => it % DAY_MS === 0) && !values.some((it) => textOf(it).includes(":"));
}
