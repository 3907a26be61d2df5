/** Times that an event spreads over several members: a date beside a clock, or a member for each part. */
import type { Value } from "../../base/event.js";
import { type SampledMember, textOf, valuesOf } from "./members.js";
import { wordSet, wordsOf } from "./names.js";
import { isNearlyAll } from "./shares.js";

export interface JoinedTime {
  /** Its expression joins the parts into one text. */
  readonly member: SampledMember;
  readonly parts: readonly SampledMember[];
  /** Whether the names say that the parts belong together. `sunrise` or `duration` may stand beside a date too. */
  readonly isClear: boolean;
}

type Pieces = readonly (SampledMember | string)[];

export const CLOCK = /^\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|[-+]\d\d:?\d\d))?$/i;
const THE_CLOCK = wordSet("time timeofday clock zeit uhrzeit hour heure hora timeutc utctime localtime");
const SMALL = /^\d\d?$/;
/** Of dates, and of clocks. */
const PAIRED_MAX = 3;

const spelling = ({ names }: SampledMember): string => wordsOf(names.at(-1) ?? "").join("");

function fits(member: SampledMember, pattern: RegExp): boolean {
  return isNearlyAll(valuesOf(member).filter((it) => pattern.test(textOf(it))).length, member.values.size);
}

/** `dates` are those of the members that are dates with no time of day. */
export function joinedTimes(members: readonly SampledMember[], dates: readonly SampledMember[]): JoinedTime[] {
  const named = (names: string, pattern = SMALL): SampledMember | undefined =>
    members.find((it) => wordSet(names).has(spelling(it)) && fits(it, pattern));
  const [year, month, day] = [named("year jahr", /^\d{4}$/), named("month monat"), named("day dayofmonth tag")];
  const days: Pieces[] = dates.slice(0, PAIRED_MAX).map((date) => [date]);
  if (year && month && day) days.push([year, "-", month, "-", day]);

  const [hour, minute, second] = [named("hour hr stunde"), named("minute"), named("second")];
  const whole = members.filter((it) => fits(it, CLOCK));
  const plain = whole.filter((it) => THE_CLOCK.has(spelling(it)));
  let clocks: Pieces[] = (plain.length > 0 ? plain : whole).slice(0, PAIRED_MAX).map((clock) => [" ", clock]);
  if (hour && plain.length === 0) {
    clocks = [[" ", hour, ...(minute ? [":", minute, ...(second ? [":", second] : [])] : [":00"])]];
  }

  if (clocks.length === 0) return days.filter((it) => it.length > 1).map((it) => joined(it, true));
  return days.flatMap((it) => clocks.map((clock) => joined([...it, ...clock], plain.length > 0 || hour !== undefined)));
}

function joined(pieces: Pieces, isClear: boolean): JoinedTime {
  const parts = pieces.filter((it) => typeof it !== "string");
  const values = new Map<number, Value>();
  for (const at of parts[0]?.values.keys() ?? []) {
    if (!parts.every((it) => it.values.has(at))) continue;
    values.set(at, pieces.map((it) => (typeof it === "string" ? it : textOf(it.values.get(at)))).join(""));
  }
  const expression = pieces.map((it) => (typeof it === "string" ? `'${it}'` : it.expression)).join(" || ");
  const names = pieces[1] === "-" ? ["time"] : (parts[0] as SampledMember).names;
  return { member: { expression, names, values }, parts, isClear };
}
