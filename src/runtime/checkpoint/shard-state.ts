/** What a shard stores of each query, beside a task's usual state. These shapes are stored: a field may be added as optional. */
import type { Share } from "../../query/aggregates/table.js";
import type { WindowState } from "../../engine/state/state.js";

/** How far a reader has come. It follows the parts and the repairs that it vouches for. */
export interface WatermarkMarker {
  /** Counts that reader's markers. */
  readonly serial: number;
  /** It has sent all that it will for the windows that end by then. */
  readonly closedMs: number | null;
  /** With ALLOWED_LATENESS: it has sent what came on time for the windows that end by then, and all it ever had of them. */
  readonly passedMs?: number;
  readonly tracedFromMs: number | null;
  /** It has read the commands before this offset. */
  readonly inboxOffset: number;
  /** Repairs must wait: a replayed event still waits for its look-up, or a point of another shard's for InfluxDB. */
  readonly mayAskMore: boolean;
}

/** Some of what one reader had of one window, for one merger. Its first part has the reader's offset ranges and counts. */
export interface Part extends WindowState {
  readonly from: number;
  /** Set where its chunk is of a pane, which counts from this window to the one that starts then. */
  readonly paneOfMs?: number;
  /** The reader's window is still open. Such parts come in any order, and have no offset ranges and counts. */
  readonly isEarly?: true;
}

/** A window that a reader has sent, and its size for all mergers together. */
export type Sent = readonly [startMs: number, bytes: number];

export interface ShardState extends Share {
  /** Shared by the shards that were split from one whole checkpoint. A later split has a greater one. */
  readonly epoch: number;
  /** In shard 0: the shards are being joined, and none may go on from its own checkpoint. */
  readonly frozen?: true;
  /** Its reader's last marker. */
  readonly made: WatermarkMarker;
  /** The windows that its reader has sent and its merger has not merged: how far it leads the slowest reader. */
  readonly lead: readonly Sent[];
  /** The end of the last window that it has merged. */
  readonly closedMs: number | null;
  /** The last marker that its merger has had of each reader. */
  readonly heard: readonly WatermarkMarker[];
  /** How far it has read its partition of the shuffle topic, and that topic's identity. */
  readonly offset: number;
  readonly identity?: string;
  /** The parts of the windows that it has not merged are not in the checkpoint, but in the topic from here on. */
  readonly keptOffset: number;
  /** InfluxDB has the other shards' points of the windows that end by then. */
  readonly othersWrittenMs: number | null;
}
