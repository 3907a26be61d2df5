/** Which windows a recompute takes, of those that were asked for. */
import { HaltError } from "../../base/errors.js";
import { formatTime } from "../../base/format.js";
import { partitionName } from "../../base/record.js";
import { nameIn } from "../../runtime/checkpoint/checkpoint.js";
import { commandsBefore } from "../../runtime/commands/command-reader.js";
import { isUnread } from "../../runtime/commands/replays.js";
import type { TimeRange, WindowNumbers } from "../audit/plan.js";
import { expiryOf, firstEventMs } from "./expiry.js";
import type { FormerWindows } from "./former-windows.js";
import type { QueryPast } from "./history.js";
import { type EdgeOptions, RangeEdges } from "./range-edges.js";
import { refuseWithheldRows } from "./withheld-rows.js";

const ELSEWHERE = "Give the query another measurement.";

export interface ChosenWindows extends WindowNumbers {
  /** The first window whose events are all there. */
  readonly firstWhole: number;
}

/** It leaves out those that are open, and those before the first event. It refuses what it cannot make right. */
export async function chooseWindows(
  past: QueryPast,
  former: FormerWindows,
  range: TimeRange,
  options: EdgeOptions,
): Promise<ChosenWindows> {
  const { assigner, reach } = past;
  const firstOpen = Number.isFinite(past.firstOpen)
    ? Math.min(past.firstOpen, reach.firstPending(assigner.end(past.firstOpen - 1)))
    : past.firstOpen;
  const asked = { first: assigner.firstStartingFrom(range.fromMs), end: assigner.firstStartingFrom(range.toMs) };
  const { wholeFromMs, what } = await expiryOf(past);
  const firstWhole = assigner.firstStartingFrom(wholeFromMs);
  const edges = new RangeEdges(past, former, firstWhole, options);
  // Only the events of closed windows can show which points an earlier definition has written.
  const limit = Math.min(firstOpen, former.firstReaching(past.firstOpen));
  // The job's own edge may cut a window of the shape that it has just left.
  const end = asked.end < limit ? asked.end : ((await edges.near(limit, Math.min(limit, asked.first))) ?? limit);
  if (asked.first >= end) return { first: asked.first, end: asked.first, firstWhole };

  const firstInReach = reach.firstWithin(firstWhole);
  if (asked.first < firstInReach) {
    const earliest = firstInReach < firstOpen ? await edges.near(firstInReach, firstOpen) : firstOpen;
    const way =
      earliest === undefined
        ? `It has them from ${formatTime(assigner.start(firstInReach))} on, but no range can begin near then. ${ELSEWHERE}`
        : earliest < firstOpen
          ? `The earliest time that works is --from ${formatTime(assigner.start(earliest))}.`
          : "No closed window has all of its own.";
    throw new HaltError(`Kafka no longer has all the ${what} of this range, so nothing was changed. ${way}`);
  }
  await refuseCut("from", asked.first, [firstInReach, end - 1], past, edges);
  await refuseCut("to", end, [asked.first + 1, limit], past, edges);
  if (assigner.start(asked.first) < past.beganMs) await refuseUnread(past, asked.end >= limit);
  if (options.isElsewhere !== true) refuseWithheldRows(past, end, limit);
  const neededMs = assigner.start(reach.firstNeededBy(asked.first));
  const firstFilled = Math.min(end, assigner.lastStartingBy(await firstEventMs(past, neededMs)));
  // A point of a query over a query may have an earlier time than its first event's window.
  const firstUsed = Math.max(asked.first, Math.min(firstFilled, reach.firstPending(assigner.start(firstFilled))));
  return { first: (await edges.near(firstUsed, asked.first)) ?? asked.first, end, firstWhole };
}

/** The windows before its first depend on what it makes of their events: which it rejects, and which copies it drops. */
async function refuseUnread(past: QueryPast, reachesOpen: boolean): Promise<void> {
  const { definition, assigner, reach, firstOpen, beganMs, isBehind } = past;
  const refuse = (cause: string, way = "Let the job run until it has caught up, and try again."): never => {
    throw new HaltError(`Query ${nameIn(past.checkpoint)} ${cause}. Nothing was changed. ${way}`);
  };
  if (isBehind && definition.deduplicate !== undefined)
    refuse("is behind the job's other queries, so it is not yet known which copies DEDUPLICATE_BY drops");
  if (await hasUnreadReplays(past))
    refuse("has yet to read an event that was replayed, so it is not yet known whether the correction counts");
  // Nobody would follow the open sessions through the windows between the range and the query's first.
  if (reachesOpen && reach.isUnbounded && assigner.start(firstOpen) < beganMs) {
    refuse(
      `begins at ${formatTime(beganMs)} and has not got there yet, so the sessions that are open at the range's end would be lost`,
      "Let the job run until its watermark has passed that time, and try again.",
    );
  }
}

async function hasUnreadReplays({ checkpoint, spans, journal, reading, signal }: QueryPast): Promise<boolean> {
  const ends = new Map(spans.map((span) => [partitionName(span), span.endOffset]));
  const read = checkpoint.core.partitions.map((it) => ({ ...it, nextOffset: it.rereadUntil ?? it.nextOffset }));
  for await (const command of commandsBefore(checkpoint.control.inboxOffset, journal, reading.clock, signal)) {
    const origin = command.kind === "replay" ? command.letter.origin : undefined;
    if (origin && isUnread(origin, read) && origin.offset < (ends.get(partitionName(origin)) ?? 0)) return true;
  }
  return false;
}

/** It names the nearest edges that work, from `least` to `most`. Where events never pause, the first or the last may. */
async function refuseCut(
  option: "from" | "to",
  window: number,
  [least, most]: readonly [number, number],
  { assigner }: QueryPast,
  edges: RangeEdges,
): Promise<void> {
  const obstacle = await edges.obstacleAt(window);
  if (obstacle === undefined) return;
  let earlier = await edges.near(window, least);
  let later = await edges.near(window, most);
  if (option === "to") later ??= await edges.near(most, most);
  else earlier ??= await edges.near(Math.max(least, Math.min(window, await edges.firstWithEvents())), least);
  const ways = [earlier, later].flatMap((it) =>
    it === undefined ? [] : `--${option} ${formatTime(assigner.start(it))}`,
  );
  const way = ways.length > 0 ? `Use ${ways.join(" or ")}.` : `No other --${option} near it works. ${ELSEWHERE}`;
  throw new HaltError(`${formatTime(assigner.start(window))} ${obstacle}. Nothing was changed. ${way}`);
}
