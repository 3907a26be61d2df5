/** How much of the replay topic's head nobody needs any more. */
import { partitionName } from "../../base/record.js";
import { DAY_MS } from "../../formats/time/calendar.js";
import type { ControlState } from "../checkpoint/checkpoint.js";
import { commandsIn } from "../commands/command-reader.js";
import type { Source } from "../ports/ports.js";
import type { Journal, Reading } from "../ports/world.js";
import { listPartitionsOnce } from "../source/scan.js";
import { keyOf } from "./dependencies.js";

/** A command outlives the records from before it by at least this, which is more than any two clocks differ. */
const MARGIN_DAYS = 7;

/**
 * The offset of the first command to keep, given each query's part of a checkpoint. It counts on the progress of audits
 * having been recorded anew since that checkpoint.
 *
 * What an operator has asked stays as long as Kafka has a dead letter from before it, which it may answer, or an input
 * record, from which a reset or a savepoint may go on. A replay stays also while a window can be computed from it.
 */
export async function firstNeededOffset(
  { reading, journal }: { readonly reading: Reading; readonly journal: Journal },
  controls: readonly ControlState[],
  signal: AbortSignal,
): Promise<number> {
  const dependencies = controls.flatMap((it) => it.dependencies ?? []);
  const needed = new Set(dependencies.filter(({ on }) => on === "replays").map(({ oldest }) => oldest));
  const isUntold = controls.some((it) => it.dependencies === undefined || it.keptReplays?.arePlaced === false);
  // Some windows do not say which replays they have.
  if (isUntold || needed.has(undefined)) return 0;

  const input = (wake: () => void): Source => reading.source(wake);
  const letters = (wake: () => void): Source => journal.deadLetters(wake);
  const readUntil = Math.min(...controls.map((it) => it.inboxOffset));
  let goneBeforeMs = -Infinity;
  let firstOffsets: Map<string, number> | undefined;
  for await (const { command, offset, timestampMs } of commandsIn([0, readUntil], journal, reading.clock, signal)) {
    if (command.kind === "audited" || command.kind === "stop") continue;
    // In whole days, so that a flood of replays asks Kafka once.
    const untilMs = (Math.ceil(timestampMs / DAY_MS) + MARGIN_DAYS) * DAY_MS;
    if (untilMs > goneBeforeMs) {
      if (untilMs > reading.clock.now()) return offset;
      for (const open of [letters, input]) if (await hasRecordBefore(untilMs, open, signal)) return offset;
      goneBeforeMs = untilMs;
    }
    if (command.kind !== "replay" || command.letter.origin === undefined) continue;
    const { origin } = command.letter;
    // The input's timestamps are its producers', and prove nothing.
    firstOffsets ??= new Map(
      (await listPartitionsOnce(input, signal)).map((it) => [partitionName(it), it.firstOffset]),
    );
    if (needed.has(keyOf(command.letter)) || origin.offset >= (firstOffsets.get(partitionName(origin)) ?? 0))
      return offset;
  }
  return readUntil;
}

async function hasRecordBefore(
  timeMs: number,
  open: (wake: () => void) => Source,
  signal: AbortSignal,
): Promise<boolean> {
  const source = open(() => undefined);
  try {
    const firsts = new Map((await source.listPartitions(signal)).map((it) => [partitionName(it), it.firstOffset]));
    return (await source.offsetsAt(timeMs, signal)).some((it) => it.offset > (firsts.get(partitionName(it)) ?? 0));
  } finally {
    await source.close();
  }
}
