/**
 * What the archive holds: `2026-03-10/JOB.20260310T120005.123Z.1200-1253.ndjson`, and `JOB.cursor.json`.
 *
 * An object's name and bytes follow from the topic alone, and not from who read it when. So whoever writes it again,
 * after a crash or as a deposed owner, writes the same, and a cursor that falls behind costs only time.
 */
import { fromRecordOf } from "../../runtime/dead-letters/headers.js";
import { toJsonLine } from "../../runtime/dead-letters/ndjson.js";
import type { SourceRecord } from "../../base/record.js";

/** An object ends with the letter that takes it past this size. */
export const OBJECT_CHARS = 8 * 1024 * 1024;

/** One backlog of objects that the archive lacks. */
export interface Backlog {
  /** Takes note that the job has published so many letters. */
  hear(count: number): void;
  /** Whether the archive has all of those. */
  readonly isCaughtUp: boolean;
  /** Stores what is on hand, and calls `progressed` after each object. */
  store(progressed: () => void, signal: AbortSignal): Promise<void>;
}

export function objectName(job: string, timeMs: number, part: string): string {
  const time = new Date(timeMs).toISOString();
  return `${time.slice(0, 10)}/${job}.${time.replace(/[-:]/g, "")}.${part}.ndjson`;
}

/** Several jobs may share an archive. */
export function isObjectOf(job: string, name: string): boolean {
  return /(?:^|\/)([^/]+)\.\d{8}T\d{6}\.\d{3}Z\.\d+-\d+\.ndjson$/.exec(name)?.[1] === job;
}

/** Letters of the topic that share an object. */
interface Run {
  readonly name: string;
  readonly bytes: Buffer;
  readonly nextOffset: number;
}

/**
 * Cuts the topic where the offsets skip or the timestamp changes. The first marks the end of a transaction and the
 * second that of a producer's batch, and a reader sees all of either or none.
 */
export async function* runsIn(batches: AsyncIterable<Iterable<SourceRecord>>, job: string): AsyncGenerator<Run, void> {
  let run: { readonly offset: number; readonly timestampMs: number; nextOffset: number; text: string } | undefined;
  const finished = ({ offset, timestampMs, nextOffset, text }: NonNullable<typeof run>): Run => {
    const name = objectName(job, Math.max(timestampMs, 0), `${offset}-${nextOffset - 1}`);
    return { name, bytes: Buffer.from(text), nextOffset };
  };
  for await (const records of batches) {
    for (const record of records) {
      const letter = fromRecordOf(job, record);
      if ("foreign" in letter) continue;
      const { offset, timestampMs } = record;
      const goesOn = offset === run?.nextOffset && timestampMs === run.timestampMs;
      if (run !== undefined && (!goesOn || run.text.length >= OBJECT_CHARS)) {
        yield finished(run);
        run = undefined;
      }
      run ??= { offset, timestampMs, nextOffset: 0, text: "" };
      run.nextOffset = offset + 1;
      run.text += `${toJsonLine(letter)}\n`;
    }
  }
  if (run !== undefined) yield finished(run);
}
