// A start in mid-stream: what the job must read, and from when on its windows are whole.
import { judge } from "../checker/oracle.js";
import type { Cluster } from "./cluster.js";
import type { SimulatedEvent } from "./traffic.js";

export interface Start {
  readonly events: SimulatedEvent[];
  readonly wholeFromMs: number;
}

/**
 * A job that crashes before its first checkpoint starts anew, so each answer that the broker gave until then may be the
 * one that counted. The run must be right for one of them.
 */
export function possibleStarts({ plan, traffic, kafka }: Cluster): Start[] {
  const { start } = plan;
  if (start === "earliest" || start === "expired") {
    const judged = judge(plan.job, traffic.events);
    const edges = traffic.topic.logs.map(({ firstOffset }, partition) => {
      if (firstOffset === 0) return -Infinity;
      const { event, body } = judged.find((it) => it.event.partition === partition && it.body)!;
      return Math.min(body!.t as number, event.timestampMs!) + plan.job.graceMs + 1;
    });
    return [{ events: traffic.events, wholeFromMs: Math.max(...edges) }];
  }
  return traffic.topic.readers
    .flatMap((reader) => (start === "latest" ? reader.ends : reader.offsetsAtTime))
    .filter(({ atMs }) => atMs <= kafka.firstCommitAtMs)
    .sort((a, b) => b.atMs - a.atMs)
    .map(({ atMs, offsets }) => ({
      events: traffic.events.filter(({ partition, offset }) => offset >= (offsets[partition] ?? 0)),
      wholeFromMs: start !== "latest" ? start : offsets.some((offset) => offset > 0) ? atMs : -Infinity,
    }));
}
