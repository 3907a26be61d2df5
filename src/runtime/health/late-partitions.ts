import { formatSpan } from "../../base/format.js";
import { graceFor, settingToWait } from "../../engine/windows/graces.js";
import { GRACE_ADVISED_MAX_MS } from "../../engine/windows/lateness.js";
import { RECENT_MS, type Symptom } from "../status/symptoms.js";
import type { Watcher } from "./watcher.js";

const SAMPLES_MIN = 10;
/** A run is over once its partition has had no event for this long. */
const FORGOTTEN_MS = 5 * RECENT_MS;

/** A partition's sampled events since the last one that was on time. */
interface LateRun {
  readonly sinceMs: number;
  readonly lastAtMs: number;
  readonly samples: number;
  /** Of the last: how far it trailed the newest events, and the queries that lost it. */
  readonly behindMs: number;
  readonly queries: readonly string[];
  readonly allowsLateness: boolean;
}

/**
 * Finds a partition all of whose events are late. Windows close without one whose clock has gone back or trails by more
 * than MAX_SKEW, so it holds nothing, and it may have too few of the events to make most of them late.
 */
export class LatePartitionWatch implements Watcher {
  readonly #runs = new Map<string, LateRun>();

  onTime(partition: string): void {
    this.#runs.delete(partition);
  }

  late(partition: string, event: Pick<LateRun, "behindMs" | "queries" | "allowsLateness">, nowMs: number): void {
    const { sinceMs = nowMs, samples = 0 } = this.#runs.get(partition) ?? {};
    this.#runs.set(partition, { ...event, sinceMs, lastAtMs: nowMs, samples: samples + 1 });
  }

  /** Of several it tells the one that has been late longest. */
  look(nowMs: number): Symptom[] {
    for (const [partition, { lastAtMs }] of this.#runs)
      if (nowMs - lastAtMs > FORGOTTEN_MS) this.#runs.delete(partition);
    const found = [...this.#runs].find(([, it]) => it.samples >= SAMPLES_MIN && it.lastAtMs - it.sinceMs >= RECENT_MS);
    if (found === undefined) return [];
    const [partition, { sinceMs, behindMs, queries, allowsLateness }] = found;
    const summary = `The events of partition ${partition} are late: they trail by ${formatSpan(behindMs)}`;
    const grace = settingToWait(graceFor(behindMs), allowsLateness);
    const ifRight = behindMs > GRACE_ADVISED_MAX_MS ? "" : ` If its times are right, set ${grace} to wait for them.`;
    const remedy = `Set its producer's clock and time zone right.${ifRight}`;
    return [{ cause: "events_late", key: `late ${partition}`, sinceMs, summary, remedy, queries, partition }];
  }
}
