/** A refused point may have changed since its letter was written. Its old line must not land on top of the new one. */
import { Audit, type AuditedJob } from "../audit/audit.js";
import { type CheckpointHeader, definitionIn } from "../checkpoint/checkpoint.js";
import { stampOf } from "../line-protocol/encode.js";
import { Grid } from "../window/grid.js";
import { fromStoredTime } from "../window/state.js";
import { type DeadLetter, pointId } from "./letter.js";
import type { Match } from "./match.js";
import { Spool } from "./spool.js";

/** Whether the letter is of a point, and nobody has corrected it. */
function isPointAsRefused({ id, origin, value }: DeadLetter): boolean {
  return origin === undefined && id === pointId(String(value));
}

/** Whether a reset has had the letter's event read again, or its point written again. */
export function isVoid(letter: DeadLetter, header: CheckpointHeader): boolean {
  if (letter.timeMs > (header.control.voidUntilMs ?? -Infinity)) return false;
  if (letter.origin !== undefined) return true;
  const startMs = stampOf(String(letter.value)) - new Grid(definitionIn(header)).stamp(0);
  return isPointAsRefused(letter) && startMs >= fromStoredTime(header.core.wholeFromMs);
}

/** A line's series and time. */
function keyOf(line: string): string {
  return `${line.slice(0, line.search(/(?<!\\) /))} ${stampOf(line)}`;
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
  const spool = new Spool();
  try {
    for await (const match of matches) {
      if (typeof match === "string" || "fault" in match || !isPointAsRefused(match.letter)) {
        yield match;
      } else {
        lines.set(keyOf(String(match.letter.value)), undefined);
        await spool.add(match);
      }
    }
    if (lines.size === 0) return;
    const audit = await Audit.open(job, signal);
    for await (const line of audit.linesAt(new Set([...lines.keys()].map(stampOf)))) {
      if (lines.has(keyOf(line))) lines.set(keyOf(line), line);
    }
    for await (const { place, letter } of spool.read()) {
      const line = lines.get(keyOf(String(letter.value)));
      yield { place, letter: line === undefined ? letter : { ...letter, value: Buffer.from(line) } };
    }
  } finally {
    await spool.close();
  }
}
