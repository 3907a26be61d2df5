// A start in mid-stream: what the job must read, and from when on its windows are whole.
import { type Job, reads, type Start } from "../checker/index.js";
import { judge } from "../checker/oracle.js";
import type { Cluster } from "./cluster.js";
import { closingRule } from "./promises.js";
import type { Traffic } from "./traffic.js";

/** The query's input, where each topic is read from these offsets. */
function inputOf(
  { plan, input, dropped }: Cluster,
  job: Job,
  offsetsIn: (traffic: Traffic) => readonly number[] = () => [],
) {
  const own = input
    .filter(({ topic }) => reads(job, topic.name))
    .map((traffic) => {
      const offsets = offsetsIn(traffic);
      const events = traffic.events.filter(({ partition, offset }) => offset >= (offsets[partition] ?? 0));
      return { name: traffic.topic.name, events, rule: closingRule({ ...plan, job }, { ...traffic, events }) };
    });
  return {
    events: own.flatMap(({ events }) => dropped?.marked(job, events) ?? events),
    idleMayClose: (event, endMs) => own.find(({ name }) => name === event.topic)!.rule(event, endMs),
  } satisfies Partial<Start>;
}

/**
 * A job that crashes before its first checkpoint starts anew, so each answer that the broker gave until then may be the
 * one that counted. The run must be right for one of them.
 */
export function* possibleStarts(cluster: Cluster, job: Job, firstCommitAtMs: number): Generator<Start> {
  const { start } = cluster.plan;
  const own = cluster.input.filter(({ topic }) => reads(job, topic.name));
  if (start === "earliest" || start === "expired") return yield earliestStart(cluster, job);
  const answersOf = ({ topic }: Traffic) =>
    topic.readers
      .flatMap((reader) => (start === "latest" ? reader.ends : reader.offsetsAtTime))
      .filter(({ atMs }) => atMs <= firstCommitAtMs)
      .sort((a, b) => b.atMs - a.atMs);
  for (const [at, { atMs }] of answersOf(own[0]!).entries()) {
    // Records that are stamped 1970 do not say when they came, so all of them are read.
    const offsetsIn = (traffic: Traffic) =>
      answersOf(traffic)[at]!.offsets.map((it, of) => (start !== "latest" && traffic.habits[of] === "1970" ? 0 : it));
    const hasPast = own.flatMap(offsetsIn).some((offset) => offset > 0);
    yield { ...inputOf(cluster, job, offsetsIn), wholeFromMs: start !== "latest" ? start : hasPast ? atMs : -Infinity };
  }
}

export function earliestStart(cluster: Cluster, job: Job): Start {
  const edges = cluster.input.flatMap((it) => (reads(job, it.topic.name) ? edgesOf(it, job) : []));
  return { ...inputOf(cluster, job), wholeFromMs: Math.max(...edges) };
}

/** For each partition, from when on no event can have expired. */
function edgesOf({ topic, events }: Traffic, job: Job): number[] {
  return topic.logs.map(({ firstOffset }, partition) => {
    if (firstOffset === 0) return -Infinity;
    const { event, body } = judge(job, events).find((it) => it.event.partition === partition && it.body)!;
    const { graceMs, latenessMs = 0 } = job;
    return Math.min(body!.t as number, event.timestampMs! - latenessMs) + graceMs + 1;
  });
}
