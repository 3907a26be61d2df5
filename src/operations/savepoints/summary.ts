import { type Checkpoint, definitionIn } from "../../runtime/checkpoint/checkpoint.js";
import type { Definition } from "../../query/definition.js";
import type { Position } from "../../base/record.js";
import type { Ledger } from "../../engine/state/ledger.js";

/** What a savepoint holds, without any event's text. */
export interface SavepointSummary {
  readonly name: string;
  readonly bytes: number;
  /** The group id; `null` for a job that reads a file. */
  readonly job: string | null;
  readonly sequence: number;
  readonly takenAtMs: number;
  readonly definition: Definition;
  readonly closedThroughMs: number | null;
  readonly openWindows: number;
  readonly ledger: Ledger;
  readonly positions: readonly Position[];
}

export function summaryOf(name: string, bytes: number, checkpoint: Checkpoint): SavepointSummary {
  const { sequence, takenAtMs, core, counts, control, windows, lines } = checkpoint;
  const { points, written, refused } = counts;
  return {
    ...{ name, bytes, job: control.groupId ?? null, sequence, takenAtMs },
    definition: definitionIn(checkpoint),
    closedThroughMs: core.closedMs,
    openWindows: windows.length,
    ledger: { ...core.ledger, points, written, refused, buffered: lines.length },
    positions: core.partitions.map(({ topic, partition, nextOffset }) => ({ topic, partition, offset: nextOffset })),
  };
}
