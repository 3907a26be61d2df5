import {
  type Checkpoint,
  closedMsIn,
  definitionIn,
  nameIn,
  partitionsIn,
} from "../../runtime/checkpoint/checkpoint.js";
import { eventsIn, pointsIn } from "../../runtime/checkpoint/sums.js";
import { pointLedger } from "../../runtime/output/accounts.js";
import { type Definition, mapSome, type Some } from "../../query/plan/definition.js";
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
  /** Where it has just one query. */
  readonly definition?: Definition;
  readonly closedThroughMs: number | null;
  readonly openWindows: number;
  readonly ledger: Ledger;
  readonly positions: readonly Position[];
  readonly queries: Some<QuerySummary>;
}

export interface QuerySummary extends Pick<SavepointSummary, "closedThroughMs" | "openWindows" | "ledger"> {
  readonly name: string;
  readonly definition: Definition;
}

export function summaryOf(name: string, bytes: number, checkpoint: Checkpoint): SavepointSummary {
  const { sequence, takenAtMs, control } = checkpoint;
  const queries = mapSome(checkpoint.queries, (query): QuerySummary => {
    const { core, windows, counts } = query;
    const ledger = { ...core.ledger, ...pointLedger(counts) };
    const definition = definitionIn(query);
    return { name: nameIn(query), definition, closedThroughMs: core.closedMs, openWindows: windows.length, ledger };
  });
  return {
    name,
    bytes,
    job: control.groupId ?? null,
    sequence,
    takenAtMs,
    ...(queries.length === 1 && { definition: queries[0].definition }),
    closedThroughMs: closedMsIn(checkpoint),
    openWindows: queries.reduce((sum, query) => sum + query.openWindows, 0),
    ledger: { ...eventsIn(checkpoint), ...pointLedger(pointsIn(checkpoint)) },
    positions: partitionsIn(checkpoint).map(({ topic, partition, nextOffset }) => ({
      topic,
      partition,
      offset: nextOffset,
    })),
    queries,
  };
}
