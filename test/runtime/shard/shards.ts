// What the tests of shards share: the flights spread at random, and a look at who holds which task.
import { Random } from "../../checker/random.js";
import { newJob } from "../../support/job.js";
import { QUICK } from "../../support/traffic.js";
import { assertSamePoints, emptyFolder, type Env, flights, produce, startWeir } from "../../support/index.js";
import { until, type WeirProcess } from "../../support/index.js";

/** A job for which no flight is late, however they are spread. Its topic is empty until it is fed. */
export async function spreadFlightsJob(settings: Record<string, string>, partitions = 6) {
  const own = { WINDOW_GRACE: "1h", IDLE_TIMEOUT: "off", SAVEPOINT_URL: emptyFolder() };
  const job = await newJob({ ...flights.settings, ...QUICK, ...own, ...settings }, { partitions });
  const [events, random] = [flights.events(), new Random(9)];
  let fed = 0;
  return {
    ...job,
    start: (env: Env = {}) => startWeir(["run"], { ...job.env, ...env }),
    /** Appends the next flights, or all that are left. */
    feed: (count = events.length) =>
      produce(job.topic, events.slice(fed, (fed += count)), { partition: () => random.int(0, partitions - 1) }),
    /** How many distinct points InfluxDB has been sent. */
    sent: () => new Set(job.recorder.lines()).size,
    /** InfluxDB holds the points of all the flights, and was never sent another value for any. */
    async expectExact() {
      assertSamePoints(await job.database.points("flights"), flights.expectedWithLate());
      assertSamePoints(job.recorder.points(), flights.expectedWithLate());
    },
  };
}

/** The tasks that a replica runs, by its log. */
function tasksOf({ logs, running, stderr }: WeirProcess): number[] {
  if (!running) throw new Error(`A replica has ended:\n${stderr}`);
  const held = new Set<number>();
  for (const { msg, shard = 0 } of logs) {
    if (msg.includes("Running on")) held.add(shard as number);
    if (msg.includes("Handed over")) held.delete(shard as number);
  }
  return [...held].sort();
}

/** Waits until the replicas run every task once between them, spread evenly, and gives the tasks of each. */
export function spread(replicas: readonly WeirProcess[], shards: number): Promise<number[][]> {
  return until(
    () => {
      const held = replicas.map(tasksOf);
      const counts = held.map(({ length }) => length);
      const isEven = Math.max(...counts) - Math.min(...counts) <= 1;
      return isEven && held.flat().length === shards && new Set(held.flat()).size === shards && held;
    },
    { what: `${shards} tasks on ${replicas.length} replicas` },
  );
}

/** How many times a replica has begun to run a task. */
export const startsOf = ({ logs }: WeirProcess) => logs.filter(({ msg }) => msg.includes("Running on")).length;
