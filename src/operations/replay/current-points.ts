/** A refused point may have changed since its letter was written. Its old line must not land on top of the new one. */
import { journalOf } from "../../connectors/wiring/wiring.js";
import { type DeadLetter, pointId } from "../../engine/ledger/dead-letter.js";
import { fromStoredTime } from "../../engine/state/state.js";
import { stampOfWindowAt, windowsAt } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { stampOf } from "../../formats/line-protocol/encode.js";
import { type Checkpoint, type CheckpointHeader, definitionIn } from "../../runtime/checkpoint/checkpoint.js";
import { layOut } from "../../runtime/checkpoint/definition-versions.js";
import { commandsBefore } from "../../runtime/commands/command-reader.js";
import { openPipeline } from "../../runtime/source/pipeline.js";
import { Audit, type AuditedJob } from "../audit/audit.js";
import { replayedTimes } from "../audit/replayed-times.js";
import type { Match } from "./match.js";
import { Spool } from "./spool.js";

const MAY_BE_STALE =
  "its window has had a repair and cannot be computed again, so this line may be older than the point in InfluxDB; " +
  "look there, and correct the line if it is still wanted";

/** Whether the letter is of a point, and nobody has corrected it. */
function isPointAsRefused({ id, origin, value }: DeadLetter): boolean {
  return origin === undefined && id === pointId(String(value));
}

/** Whether a reset has had the letter's event read again, or its point written again. */
export function isVoid(letter: DeadLetter, header: CheckpointHeader): boolean {
  if (letter.timeMs > (header.control.voidUntilMs ?? -Infinity)) return false;
  if (letter.origin !== undefined) return true;
  const assigner = assignerOf(definitionIn(header));
  const startMs = assigner.start(assigner.firstStampedFrom(stampOf(String(letter.value))));
  return isPointAsRefused(letter) && startMs >= fromStoredTime(header.core.wholeFromMs);
}

/** The series and time of a letter's point. */
function keyOf({ value }: DeadLetter): string {
  const line = String(value);
  return `${line.slice(0, line.search(/(?<!\\) /))} ${stampOf(line)}`;
}

/** The times of the points of every window for which an operator has asked a repair, by whichever definition. */
async function repairedStamps(checkpoint: Checkpoint, job: AuditedJob, signal: AbortSignal): Promise<Set<number>> {
  const { reading, settings, kafka } = job;
  const stamps = new Set<number>();
  for (const definition of new Set(layOut(checkpoint.eras).map((version) => version.definition))) {
    const assigner = assignerOf(definition);
    const pipeline = await openPipeline(reading, settings, definition, () => undefined);
    try {
      for await (const command of commandsBefore(Infinity, journalOf(settings, kafka), reading.clock, signal)) {
        if (command.kind === "repair")
          for (const { startMs } of command.windows) stamps.add(stampOfWindowAt(assigner, startMs));
        for (const timeMs of await replayedTimes(command, pipeline, signal))
          for (const window of windowsAt(assigner, timeMs)) stamps.add(assigner.stamp(window));
      }
    } finally {
      pipeline.close();
    }
  }
  return stamps;
}

/** In a job that has repaired windows, gives each point the line that it should have now. It holds one for each. */
export async function* withCurrentPoints(
  matches: AsyncGenerator<Match, void>,
  job: AuditedJob,
  { control }: CheckpointHeader,
  signal: AbortSignal,
): AsyncGenerator<Match, void> {
  if ((control.repairCounts?.done ?? 0) === 0) return yield* matches;
  const lines = new Map<string, string | undefined>();
  const stampsMs = new Set<number>();
  const spool = new Spool();
  try {
    for await (const match of matches) {
      if (typeof match === "string" || "fault" in match || !isPointAsRefused(match.letter)) {
        yield match;
      } else {
        lines.set(keyOf(match.letter), undefined);
        stampsMs.add(stampOf(String(match.letter.value)));
        await spool.add(match);
      }
    }
    if (lines.size === 0) return;
    const audit = await Audit.open(job, signal);
    for await (const point of audit.pointsAt(stampsMs)) {
      const key = `${point.series} ${point.timeMs}`;
      if (point.hasFields && lines.has(key)) lines.set(key, point.line);
    }
    let repaired: ReadonlySet<number> | undefined;
    for await (const { place, letter } of spool.read()) {
      const line = lines.get(keyOf(letter));
      if (line !== undefined) yield { place, letter: { ...letter, value: Buffer.from(line) } };
      else if (!(repaired ??= await repairedStamps(audit.checkpoint, job, signal)).has(stampOf(String(letter.value))))
        yield { place, letter };
      else yield { place, fault: MAY_BE_STALE };
    }
  } finally {
    await spool.close();
  }
}
