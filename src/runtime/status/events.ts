import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import type { PointLines } from "../../formats/line-protocol/point-lines.js";
import type { Problem, TaskStatus } from "./status.js";

/** What a job tells of itself. Logs, metrics and alerts are all derived from these. */
export type JobEvent = Happening & {
  /** Which shard it happened in, where the job has several. */
  readonly shard?: number;
};

interface WindowPoints {
  /** The name of the window's query. */
  readonly query: string;
  readonly startMs: number;
  readonly endMs: number;
  readonly points: number;
}

type Happening =
  /** The replica is in its group and owns nothing. */
  | { readonly kind: "standby"; readonly deposed: boolean }
  /** The group has given one of this replica's tasks to another. Its last status can still be read. */
  | { readonly kind: "handedOver" }
  /** The status is the task's own: in a shard, not the whole job's. */
  | { readonly kind: "started"; readonly restored: number | undefined; readonly status: TaskStatus }
  | ({ readonly kind: "windowClosed" } & WindowPoints)
  /** Late events have changed so many of its points. */
  | ({ readonly kind: "windowRevised" } & WindowPoints)
  | ({ readonly kind: "windowRepaired"; readonly isOfRecompute?: boolean | undefined } & WindowPoints)
  /** `shuffledBytes` went to other shards with it. */
  | {
      readonly kind: "checkpoint";
      readonly sequence: number;
      readonly bytes: number;
      readonly durationMs: number;
      readonly shuffledBytes?: number;
    }
  /** InfluxDB has them. A line's owner is a place in `queries`. */
  | { readonly kind: "written"; readonly lines: PointLines; readonly queries: readonly { name: string | undefined }[] }
  /** They have been published. */
  | { readonly kind: "deadLetters"; readonly letters: readonly DeadLetter[] }
  /** It began, or its remedy changed. */
  | { readonly kind: "problem"; readonly problem: Problem }
  /** Only its message changed. That may happen with every retry, so it is for alerts and not for the log. */
  | { readonly kind: "problemChanged"; readonly problem: Problem }
  | { readonly kind: "recovered"; readonly problem: Problem }
  | { readonly kind: "restart"; readonly cause: string; readonly attempt: number; readonly delayMs: number }
  /** A one-off fact. With a `remedy`, somebody should act on it, unless it is `watched`: then the verdict says whether. */
  | { readonly kind: "notice"; readonly message: string; readonly remedy?: string; readonly watched?: boolean };
