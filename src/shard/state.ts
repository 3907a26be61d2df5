/** What a shard stores beside a task's usual state. These shapes are stored: a field may be added as optional. */
import type { Share } from "../aggregate/table.js";
import type { WindowState } from "../window/state.js";

/** How far a reader has come. It follows the parts and the repairs that it vouches for. */
export interface Pass {
  /** Counts that reader's passes. */
  readonly serial: number;
  /** It has sent all that it will for the windows that end by then. */
  readonly closedMs: number | null;
  readonly tracedFromMs: number | null;
  /** It has read the commands before this offset. */
  readonly inboxOffset: number;
  /** It may yet ask for repairs on their account, as when a replayed event waits for its look-up. */
  readonly mayAskMore: boolean;
}

/**
 * Some of what one reader had of one window, for one merger. The first part of each window tells every merger the
 * reader's extents and counts, and `sentBytes`: the size of its parts for all mergers together.
 */
export interface Part extends WindowState {
  readonly from: number;
  readonly sentBytes?: number;
}

export interface ShardState extends Share {
  /** Shared by the shards that were split from one whole checkpoint. A later split has a greater one. */
  readonly epoch: number;
  /** In shard 0: the shards are being joined, and none may go on from its own checkpoint. */
  readonly frozen?: true;
  /** The end of the last window that it has merged. */
  readonly closedMs: number | null;
  /** The last pass of each reader, its own included. */
  readonly heard: readonly Pass[];
  /** Where it reads on in its partition of the shuffle topic, and that topic's identity. */
  readonly offset: number;
  readonly identity?: string;
  /** InfluxDB has the other shards' points of the windows that end by then. */
  readonly othersWrittenMs: number | null;
}
