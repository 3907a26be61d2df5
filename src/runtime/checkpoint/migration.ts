/** Checkpoints of versions 1 and 2 hold one query, whose members lie among the job's. */
import { UNNAMED } from "../../engine/ledger/dead-letter.js";
import { withNumericFields } from "../../query/plan/numeric-fields.js";
import { type TaskStatus, withSoleQuery } from "../status/status.js";
import { type CheckpointHeader, type ControlState, nameIn, type QueryHeader, splitControl } from "./checkpoint.js";

interface SoleQueryHeader
  extends Pick<CheckpointHeader, "sequence" | "takenAtMs" | "retired">, Omit<QueryHeader, "aliases"> {
  readonly control: ControlState;
  readonly status?: Omit<TaskStatus, "queries">;
}

export function migratedHeader(stored: unknown): CheckpointHeader {
  const header = stored as CheckpointHeader | SoleQueryHeader;
  if ("queries" in header) return header;
  const { sequence, takenAtMs, retired, status, control, ...query } = header;
  const { job, query: own } = splitControl(control);
  const name = nameIn(query);
  const eras = query.eras.map((era) => ({ ...era, definition: withNumericFields(era.definition) }));
  return {
    ...{ sequence, takenAtMs, retired, control: job, removed: [] },
    queries: [{ ...query, eras, aliases: [UNNAMED, name], control: own }],
    status: status && withSoleQuery(status, name),
  };
}
