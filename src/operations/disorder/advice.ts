/** What `check` and `preview` say of late events and wrong clocks. */
import { formatCount, formatNumber, formatSpan, formatTime } from "../../base/format.js";
import type { Settings } from "../../config/settings.js";
import { orLateness, settingToWait } from "../../engine/windows/graces.js";
import { sqlText } from "../../query/sql/dialects.js";
import type { Strays } from "./disorder.js";
import { earliestOf, type SampledEvent } from "./lags.js";
import type { Lateness } from "./watch.js";

export interface Advice {
  readonly cause: "disorder" | "fast clock" | "slow clock";
  readonly message: string;
  readonly remedy: string;
  /** So many events are lost that the job cannot give what was meant. */
  readonly isGrave: boolean;
  /** It matters in a file that may be in any order too, where such events make points years back. */
  readonly holdsInAnyOrder?: boolean;
}

const GRAVE = { share: 0.05, events: 10 };
const YEAR_MS = 366 * 86_400_000;

/**
 * For each query, by its name. A job has one grace, so each advice names one that is enough for all the queries.
 * `placeOf` says where an event is.
 */
export function adviseOnLateness(
  all: readonly Lateness[],
  settings: Settings,
  placeOf = (event: SampledEvent): string => event.id,
): Map<string, Advice[]> {
  const greatest = (graceOf: (it: Lateness) => number | undefined): number =>
    Math.max(0, ...all.map((it) => graceOf(it) ?? 0));
  const usualMs = greatest(({ late, disorder }) => (late > 0 ? disorder.graceMs : 0));
  const aheadMs = greatest(({ lateByAhead, disorder }) => (lateByAhead > 0 ? disorder.ahead?.graceMs : 0));
  const behindMs = greatest(({ disorder }) => disorder.behind?.graceMs);
  const allowsLateness = settings.allowedLatenessMs > 0;
  const grace = (graceMs: number): string => settingToWait(graceMs, allowsLateness);
  const given = givenWait(settings);
  const cost = allowsLateness ? "keep each window in memory" : "delay each point";
  const furthest = ({ events, worst }: Strays): string =>
    `${events.length === 1 ? "It" : "The furthest"} is at ${placeOf(worst)}, with the time ${formatTime(earliestOf(worst))}.`;

  const adviceFor = ({ events, disorder, late, lateByIdleness, lateByAhead }: Lateness): Advice[] => {
    const { ahead, behind } = disorder;
    const share = (count: number): string => `${formatNumber(count)} of ${formatCount(events, "event")}`;
    // With `drop`, someone has chosen to lose them.
    const isGrave = (count: number): boolean =>
      count >= GRAVE.events && count > events * GRAVE.share && settings.lateEvents !== "drop";
    const advice: Advice[] = [];
    if (late > 0) {
      const idle = `Once the job is caught up, ${lateByIdleness === late ? "they" : formatNumber(lateByIdleness)} come after their partition has gone idle.`;
      advice.push({
        cause: "disorder",
        message: `${share(late)} would be late with ${given}: they trail by up to ${formatSpan(disorder.lagMs)}.${lateByIdleness > 0 ? ` ${idle}` : ""}`,
        remedy: `${grace(usualMs)} would take them all, and ${cost} that long.${orLateness(usualMs, allowsLateness)}`,
        isGrave: isGrave(late),
      });
    }
    if (ahead !== undefined && lateByAhead > 0) {
      const topics = [...new Set(ahead.events.map(({ topic }) => topic))].join(" and ");
      const stamps = `Its records' timestamps are fast too, so set message.timestamp.type=LogAppendTime on ${topics}.`;
      const forThese =
        ahead.graceMs === undefined
          ? ahead.hasFastTimestamps && "KAFKA_START_FROM=latest starts after those that are there."
          : `For the events that are there, ${grace(aheadMs)} makes up for it.`;
      advice.push({
        cause: "fast clock",
        message:
          `A clock seems to be about ${formatSpan(ahead.offMs)} fast. With ${given}, its ` +
          `${formatCount(ahead.events.length, "event")} would make ${share(lateByAhead)} late. ${furthest(ahead)}`,
        remedy: ["Mend that clock.", ahead.hasFastTimestamps && stamps, forThese].filter(Boolean).join(" "),
        // A job that reads each record as it comes takes no timestamp for later than now.
        isGrave: isGrave(lateByAhead) && !(ahead.hasFastTimestamps && settings.kafkaStartFrom === "latest"),
      });
    }
    if (behind !== undefined && behind.offMs > settings.windowGraceMs + settings.allowedLatenessMs) {
      const ifRight =
        behind.graceMs === undefined
          ? ANY_ORDER
          : `${grace(behindMs)} would take them too.${orLateness(behindMs, allowsLateness)}`;
      const condition = conditionAgainst(behind, disorder.lags, settings);
      const leaveOut = condition === undefined ? "" : `, or leave them out with WHERE ${condition}`;
      advice.push({
        cause: "slow clock",
        message: `${share(behind.events.length)} trail the rest by up to ${formatSpan(behind.offMs)}, as those of a wrong clock do. ${furthest(behind)}`,
        remedy: `Mend that clock${leaveOut}. If the times are right, ${ifRight}`,
        isGrave: isGrave(behind.events.length) && behind.events.length > events / 2,
        holdsInAnyOrder: condition !== undefined && behind.events.length <= events / 4,
      });
    }
    return advice;
  };
  return new Map(all.map((it) => [it.name, adviceFor(it)]));
}

/** The setting that says how late an event may be. */
export function givenWait({ windowGraceMs, allowedLatenessMs }: Settings): string {
  return settingToWait(allowedLatenessMs || windowGraceMs, allowedLatenessMs > 0);
}

const ANY_ORDER = "they need a file and no WINDOW_GRACE, which takes any order.";

/** Only for times years before the others, since the input may have good events that are older than the sample's. */
function conditionAgainst(
  { events }: Strays,
  others: Lateness["disorder"]["lags"],
  { timeField, queries }: Settings,
): string | undefined {
  // The oldest of all may be a stray that came before any other event.
  const usual = others[others.length >> 1]?.event.timeMs ?? -Infinity;
  const ancient = events.map(earliestOf).filter((timeMs) => timeMs < usual - 2 * YEAR_MS);
  if (ancient.length === 0) return undefined;
  const year = new Date(ancient.reduce((a, b) => Math.max(a, b))).getUTCFullYear() + 1;
  return `${queries === undefined ? timeField : sqlText(String(timeField))} >= TIMESTAMP '${year}-01-01'`;
}
