/** A refused point may have changed since its letter was written. Its old line must not land on top of the new one. */
import { type DeadLetter, pointId } from "../../engine/ledger/dead-letter.js";
import { fromStoredTime } from "../../engine/state/state.js";
import { stampOfWindowAt, windowsAt } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { seriesIn, stampOf } from "../../formats/line-protocol/encode.js";
import {
  type CheckpointHeader,
  definitionIn,
  nameIn,
  type QueryCheckpoint,
  type QueryHeader,
} from "../../runtime/checkpoint/checkpoint.js";
import { layOut } from "../../runtime/checkpoint/definition-versions.js";
import { commandsBefore } from "../../runtime/commands/command-reader.js";
import { narrowed } from "../../runtime/dead-letters/queries.js";
import { openPipeline } from "../../runtime/source/pipeline.js";
import { Audit } from "../audit/audit.js";
import type { JobView } from "../audit/job-view.js";
import { replayedTimes } from "../audit/replayed-times.js";
import { isAddressedTo, QueryNames } from "../dead-letters/query-names.js";
import type { Match } from "./match.js";
import { Spool } from "./spool.js";

const MAY_BE_STALE =
  "its window has had a repair and cannot be computed again, so this line may be older than the point in InfluxDB; " +
  "look there, and correct the line if it is still wanted";

const MAY_BE_REVISED =
  "late events may have changed or removed this point since; replay it once ALLOWED_LATENESS has passed for its window, " +
  "or look in InfluxDB and correct the line if it is still wanted";

/** Whether the letter is of a point, and nobody has corrected it. */
function isPointAsRefused({ id, origin, value, destination }: DeadLetter): boolean {
  return origin === undefined && id === pointId(String(value), destination);
}

/** Whether a reset has had the letter's event read again, or its point written again. */
function isVoid(letter: DeadLetter, query: QueryHeader): boolean {
  if (letter.timeMs > (query.control.voidUntilMs ?? -Infinity)) return false;
  if (letter.origin !== undefined) return true;
  const assigner = assignerOf(definitionIn(query));
  const startMs = assigner.start(assigner.firstStampedFrom(stampOf(String(letter.value))));
  return isPointAsRefused(letter) && startMs >= fromStoredTime(query.core.wholeFromMs);
}

/** A reset has computed these again, so a replay would count an event twice, or bring an old point back. */
export async function* withoutVoid(all: AsyncIterable<Match>, header: CheckpointHeader): AsyncGenerator<Match, void> {
  const names = new QueryNames(header.queries);
  const queries = new Map(header.queries.map((query) => [nameIn(query), query]));
  for await (const match of all) {
    if ("letter" in match) {
      const counts = (alias: string): boolean => !isVoid(match.letter, queries.get(names.today(alias)) as QueryHeader);
      const letter = narrowed(match.letter, counts);
      yield letter === undefined ? { id: match.letter.id, state: "replayed" } : { ...match, letter };
    } else yield match;
  }
}

/** The series and time of a letter's point. */
function keyOf({ value }: DeadLetter): string {
  const line = String(value);
  return `${seriesIn(line)} ${stampOf(line)}`;
}

/** The times of the points of every window for which an operator has asked a repair, by whichever definition. */
async function repairedStamps(query: QueryCheckpoint, { job, journal, signal }: JobView): Promise<Set<number>> {
  const { reading, settings } = job;
  const stamps = new Set<number>();
  for (const definition of new Set(layOut(query.eras).map((version) => version.definition))) {
    const assigner = assignerOf(definition);
    const pipeline = await openPipeline(reading, settings, [definition], () => undefined);
    try {
      for await (const command of commandsBefore(Infinity, journal, reading.clock, signal)) {
        if (command.kind === "repair" && isAddressedTo(query, command))
          for (const { startMs } of command.windows) stamps.add(stampOfWindowAt(assigner, startMs));
        for (const timeMs of await replayedTimes(command, query.aliases, pipeline, signal))
          for (const window of windowsAt(assigner, timeMs)) stamps.add(assigner.stamp(window));
      }
    } finally {
      pipeline.close();
    }
  }
  return stamps;
}

/** What is known of the offered points of one query. */
interface Offered {
  /** By series and time, the line of today, once it is found. */
  readonly lines: Map<string, string | undefined>;
  readonly stampsMs: Set<number>;
  isRepaired?: (stampMs: number) => boolean;
  /** The points up to this time have been written under ALLOWED_LATENESS. */
  readonly revisedUntilMs: number;
}

/** In a query that has repaired or revised windows, gives each point the line that it should have now. It holds one for each. */
export async function* withCurrentPoints(
  matches: AsyncGenerator<Match, void>,
  header: CheckpointHeader,
  openView: () => Promise<JobView>,
): AsyncGenerator<Match, void> {
  const names = new QueryNames(header.queries);
  const byQuery = new Map<string | undefined, Offered>();
  for (const query of header.queries) {
    const revisedUntilMs = query.core.passedMs ?? -Infinity;
    if ((query.control.repairCounts?.done ?? 0) === 0 && revisedUntilMs === -Infinity) continue;
    byQuery.set(nameIn(query), { lines: new Map(), stampsMs: new Set(), revisedUntilMs });
  }
  const offeredWith = (letter: DeadLetter): Offered | undefined => byQuery.get(names.of(letter)[0]);
  const spool = new Spool();
  try {
    for await (const match of matches) {
      const offered = "letter" in match && isPointAsRefused(match.letter) ? offeredWith(match.letter) : undefined;
      if (offered === undefined || !("letter" in match)) {
        yield match;
      } else {
        offered.lines.set(keyOf(match.letter), undefined);
        offered.stampsMs.add(stampOf(String(match.letter.value)));
        await spool.add(match);
      }
    }
    for (const [name, offered] of byQuery) {
      if (offered.lines.size > 0) await findLines(offered, await openView(), name as string);
    }
    for await (const { place, letter } of spool.read()) {
      const { lines, isRepaired, revisedUntilMs } = offeredWith(letter) as Offered;
      const line = lines.get(keyOf(letter));
      if (line !== undefined) yield { place, letter: { ...letter, value: Buffer.from(line) } };
      else if (stampOf(String(letter.value)) <= revisedUntilMs) yield { place, fault: MAY_BE_REVISED };
      else yield isRepaired?.(stampOf(String(letter.value))) ? { place, fault: MAY_BE_STALE } : { place, letter };
    }
  } finally {
    await spool.close();
  }
}

async function findLines(offered: Offered, view: JobView, name: string): Promise<void> {
  const { lines, stampsMs } = offered;
  const query = view.query(name);
  for await (const point of new Audit(view, query).pointsAt(stampsMs)) {
    const key = `${point.series} ${point.timeMs}`;
    if (point.hasFields && lines.has(key)) lines.set(key, point.line);
  }
  if (![...lines.values()].includes(undefined)) return;
  const repaired = await repairedStamps(query, view);
  const recomputed = layOut(query.eras).filter(({ isRecomputed }) => isRecomputed);
  offered.isRepaired = (stampMs) =>
    repaired.has(stampMs) ||
    recomputed.some(
      ({ assigner, ownFirst, ownEnd }) => stampMs >= assigner.start(ownFirst) && stampMs <= assigner.end(ownEnd - 1),
    );
}
