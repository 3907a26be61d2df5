/** The state of `DEDUPLICATE_BY` as plain data. It is part of the checkpoint format. */
import type { DuplicateRule } from "../../query/events/event-ids.js";

/**
 * Which events of some records were dropped as duplicates. Each dropped event is a step from the one
 * before it, in unsigned LEB128 numbers:
 *
 *     step = 4 * offsets onward + 2 * has index + has repeats | [index] | [how often more it is taken]
 *
 * Without an index, a step leads to a record's first event, or within a record to the next one.
 */
export type JudgedRange = readonly [
  partition: string,
  identity: string | null,
  fromOffset: number,
  untilOffset: number,
  /** When the job came to the first of them. */
  atMs: number,
  /** In base64. */
  steps: string,
];

export interface DropLogState {
  /** One for each rule that the job has had, since closed windows keep theirs. */
  readonly rules: readonly { readonly rule: DuplicateRule; readonly ranges: readonly JudgedRange[] }[];
  /** The replays that were dropped, each by its letter's id and attempts. */
  readonly replays: readonly (readonly [key: string, atMs: number])[];
  /** What was logged before these offsets has made room for more. */
  readonly forgotten: readonly (readonly [partition: string, offset: number])[];
}

/** What `DEDUPLICATE_BY` leaves in a checkpoint. Queries that share their ids have the very same object. */
export interface DeduplicationState extends DropLogState {
  /** How many duplicates it was the first to drop. */
  readonly dropped: number;
  /** The rule in force, if there is one, and the pages of its ids. */
  readonly rule: DuplicateRule | undefined;
  readonly ids: readonly Uint8Array[];
}
