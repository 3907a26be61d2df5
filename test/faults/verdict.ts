import { checkRun, MEASUREMENT, type Run, type SeenLetter } from "../checker/index.js";
import { readTopic } from "../support/index.js";
import type { Lane } from "./lane.js";
import { eventTimeMs, JOB } from "./traffic.js";

/** Ends the traffic, lets the running job finish and stops it. It gives all that happened, and what was wrong. */
export async function verdictOn(lane: Lane): Promise<{ run: Run; violations: string[] }> {
  const { name, traffic, options } = lane;
  await traffic.end();
  const lastEndMs = eventTimeMs() + JOB.sizeMs;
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
    idleMayClose: (event, endMs) =>
      lane.idleSpans.some(
        ({ afterMs, untilMs, partition = event.partition }) =>
          partition === event.partition && afterMs < endMs && endMs <= untilMs,
      ),
    lettersMayRepeat: options.shape === "folder",
  };
  return { run, violations: checkRun(run) };
}

async function lettersOf({ name, where, traffic }: Lane): Promise<SeenLetter[]> {
  return (await readTopic(`${name}-dlq`, where)).map(({ headers, text }) => {
    const shift = traffic.offsetShiftAt(Date.parse(headers["weir.error.time"]!));
    const id = headers["weir.error.id"]!.replace(/\d+(?=:\d+$)/, (offset) => String(shift + Number(offset)));
    return { id, reason: headers["weir.error.reason"]!, value: text };
  });
}
