import { checkRun, type JobLetter, MEASUREMENT, type Run } from "../checker/index.js";
import { readTopic } from "../support/index.js";
import type { Lane } from "./lane.js";
import { JOB } from "./workload.js";

/** What a job that has ended has left behind. */
export interface Evidence {
  readonly run: Pick<Run, "events" | "sentLines" | "stored" | "deadLetters">;
  /** Gives what was wrong. It can take seconds, in which no proxy of this process passes anything. */
  check(): string[];
}

/** Ends the plain job's traffic, lets it finish and stops it. */
export async function evidenceOf(lane: Lane): Promise<Evidence> {
  const { name, traffic, options } = lane;
  await traffic.end();
  const lastEndMs = traffic.nowMs() + JOB.sizeMs;
  const isDone = async () => {
    const { lag, openWindows, closedThroughMs, ledger } = await lane.status();
    // A window on its way between shards is open in neither.
    return lag === 0 && openWindows === 0 && closedThroughMs >= lastEndMs && ledger.buffered === 0;
  };
  await lane.admin(async (admin) => {
    // Asking Kafka is much cheaper than asking Weir.
    const ends = await admin.fetchTopicOffsets(traffic.topic);
    await lane.waitFor(
      "the group's offsets at the input's end",
      async () => {
        const [group] = await admin.fetchOffsets({ groupId: name, topics: [traffic.topic] });
        return ends.every(
          (end) => Number(group?.partitions.find((it) => it.partition === end.partition)?.offset) >= +end.high,
        );
      },
      300,
    );
  });
  await lane.waitFor("the last point", isDone, 300);
  await lane.stopAll();

  const run: Run = {
    job: JOB,
    events: await traffic.events(),
    sentLines: lane.influx.recorder.lines().map((line) => line.replace(name, MEASUREMENT)),
    stored: (await options.database.points(name)).map((point) => ({ ...point, measurement: MEASUREMENT })),
    deadLetters: await lettersOf(lane),
    ledger: (await lane.status()).ledger,
    idleMayClose: idleRuleOf(lane),
    lettersMayRepeat: options.shape === "folder",
  };
  return { run, check: () => checkRun(run) };
}

export function idleRuleOf({ idleSpans }: Lane): Run["idleMayClose"] {
  return (event, endMs) =>
    idleSpans.some(
      ({ afterMs, untilMs, partition = event.partition }) =>
        partition === event.partition && afterMs < endMs && endMs <= untilMs,
    );
}

export async function lettersOf({ name, where, traffic }: Lane): Promise<JobLetter[]> {
  return (await readTopic(`${name}-dlq`, where)).map(({ headers, text }) => {
    const shift = traffic.offsetShiftAt(Date.parse(headers["weir.error.time"]!));
    const id = headers["weir.error.id"]!.replace(/\d+(?=:\d+$)/, (offset) => String(shift + Number(offset)));
    const json = (name: string) => JSON.parse(headers[`weir.error.${name}`] ?? "null") ?? undefined;
    return {
      ...{ id, reason: headers["weir.error.reason"]!, value: text },
      ...{ queries: json("queries"), destination: json("destination") },
      ...{ countedFromMs: json("counted_from"), countedFromByQuery: json("counted_from_by_query") },
    };
  });
}
