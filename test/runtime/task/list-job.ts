import { generateEvents, type JobLetter, jobsOf, type List, sqlSettingsOf } from "../../checker/index.js";
import { produce, type StoredRecord } from "../../support/index.js";
import { newJob } from "../../support/job.js";
import { QUICK } from "../../support/sums-job.js";

function letterIn({ headers, text }: StoredRecord): JobLetter {
  const json = (name: string) => JSON.parse(headers[`weir.error.${name}`] ?? "null") ?? undefined;
  return {
    ...{ id: headers["weir.error.id"]!, reason: headers["weir.error.reason"]!, value: text },
    ...{ queries: json("queries"), countedFromByQuery: json("counted_from_by_query") },
  };
}

/** A job of these queries on real servers. Its events span so many minutes, and are fed in three parts. */
export async function listJob(list: List, { minutes, partEvents }: { minutes: number; partEvents: number }) {
  const settings = { ...QUICK, IDLE_TIMEOUT: "off", CHECKPOINT_INTERVAL: "300ms" };
  const job = await newJob({ ...sqlSettingsOf(list), ...settings }, { partitions: 3 });
  const { topic } = job;
  const fromMs = Date.UTC(2020, 0, 1);
  const span = { fromMs, toMs: fromMs + minutes * 60_000, count: 3 * partEvents };
  const events = generateEvents({ seed: 4, job: jobsOf(list)[0]!, topic, partitions: 3, lateShare: 0.05, ...span });
  return {
    ...job,
    events,
    feed: (part: number) => produce(topic, events.slice(part * partEvents, (part + 1) * partEvents)),
    letters: async () => (await job.deadLetters()).map(letterIn),
  };
}
