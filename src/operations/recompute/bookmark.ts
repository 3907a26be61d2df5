/** Where an interrupted recompute goes on. */
import { shortDigest } from "../../base/digest.js";
import { commandsBefore } from "../../runtime/commands/command-reader.js";
import type { RecomputeProgress } from "../../runtime/commands/commands.js";
import type { RecomputePlan } from "./recompute-plan.js";

export interface Resuming {
  /** Where the points go, if not into the query's own measurement. */
  readonly measurement: string | undefined;
  /** The start of the first window that InfluxDB is seen not to hold as it should, whatever an earlier run has done. */
  firstAmissMs(): Promise<number>;
}

export class Bookmark {
  /** The start of the first window that is still to do. */
  readonly fromMs: number;
  readonly isResumed: boolean;
  readonly #progress: RecomputeProgress;
  readonly #beganMs: number;

  /** `influx` tells one InfluxDB from another. What was written to another, or to another measurement, is not done. */
  static async find(plan: RecomputePlan, influx: string, resuming: Resuming): Promise<Bookmark> {
    const { checkpoint, definition, journal, reading, signal } = plan.past;
    const [subject, manner] = [
      shortDigest([plan.name, influx]),
      shortDigest([definition, resuming.measurement, plan.options]),
    ];
    const abandoned = checkpoint.control.repairCounts?.abandoned ?? 0;
    let done: RecomputeProgress["done"];
    for await (const command of commandsBefore(Infinity, journal, reading.clock, signal)) {
      // The owner may have given up some of what it was asked for.
      if (command.kind === "recomputing" && command.subject === subject)
        done = command.manner === manner && command.abandoned === abandoned ? command.done : undefined;
    }
    done &&= [done[0], Math.min(done[1], await resuming.firstAmissMs())];
    return new Bookmark(plan, { kind: "recomputing", subject, manner, abandoned }, done);
  }

  private constructor({ range }: RecomputePlan, progress: RecomputeProgress, done: RecomputeProgress["done"]) {
    const earlier = done && done[0] <= range.fromMs && range.fromMs < done[1] ? done : undefined;
    this.fromMs = earlier ? Math.min(earlier[1], range.toMs) : range.fromMs;
    this.isResumed = earlier !== undefined;
    this.#beganMs = earlier?.[0] ?? range.fromMs;
    this.#progress = progress;
  }

  /** The command that records that the windows before this time are done. */
  at(toMs: number): RecomputeProgress {
    return { ...this.#progress, done: [this.#beganMs, toMs] };
  }

  /** The command after which the next run begins anew. */
  get ended(): RecomputeProgress {
    return this.#progress;
  }
}
