import type { Row } from "../../base/event.js";
import { batchOf } from "../../base/record.js";
import { letterFor, recordOf } from "../../engine/ledger/dead-letter.js";
import { decodeStored } from "../../formats/decoder/decoder.js";
import type { Command } from "../../runtime/commands/commands.js";
import type { Pipeline } from "../../runtime/source/pipeline.js";

/** The times of the events that a command replays to the query with these aliases. One that cannot be read has none. */
export async function replayedTimes(
  command: Command,
  aliases: readonly string[],
  pipeline: Pipeline,
  signal: AbortSignal,
): Promise<number[]> {
  if (command.kind !== "replay") return [];
  const letter = letterFor(command.letter, aliases);
  if (letter?.origin === undefined || letter.value === null) return [];
  const times: number[] = [];
  const event = (row: Row): void => {
    const timeMs = pipeline.timeOf(row);
    if (typeof timeMs === "number") times.push(...(pipeline.queries[0].rowTimes?.(row, "all") ?? [timeMs]));
  };
  const record = recordOf(letter, letter.origin);
  await pipeline.decoder.prepare?.(batchOf([record]), signal);
  decodeStored(pipeline.decoder, record, letter.origin.index, { event, fault: () => undefined });
  return times;
}
