import {
  createDatabase,
  createTopic,
  flights,
  produce,
  readTopic,
  servers,
  startRecorder,
  startUrlProxy,
  uniqueName,
  weir,
} from "./index.js";

/** A new topic, database and group. Every write passes a recorder, and then a proxy that a test can cut. */
export async function newJob(settings: Record<string, string> = {}, { partitions = 1 } = {}) {
  const [topic, database] = await Promise.all([createTopic({ partitions }), createDatabase()]);
  const proxy = await startUrlProxy(servers().influx.url);
  const recorder = await startRecorder(proxy.url);
  const group = uniqueName("job");
  const env = {
    ...database.env,
    INFLUX_URL: recorder.url,
    KAFKA_BROKERS: servers().kafka.brokers.join(),
    KAFKA_TOPICS: topic,
    KAFKA_GROUP_ID: group,
    ...settings,
  };
  return {
    ...{ topic, database, proxy, recorder, group, env },
    deadLetters: () => readTopic(`${group}-dlq`),
    async status() {
      const { stdout } = await weir(["status", "--json"], env);
      return stdout === "" ? undefined : JSON.parse(stdout);
    },
  };
}

/** A job over the flights, which are in its topic. */
export async function flightsJob(settings: Record<string, string> = {}, { partitions = 1 } = {}) {
  const job = await newJob({ ...flights.settings, ...settings }, { partitions });
  await produce(job.topic, flights.events(), { partition: (index) => index % partitions });
  return job;
}
