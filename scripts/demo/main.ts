// `npm run demo`: a real job through an InfluxDB outage and a crash, with its results checked. Exits 1 if they differ.
import { readFileSync } from "node:fs";
import { buildWeir } from "../../test/support/build.js";
import {
  type Point,
  cleanUp,
  createDatabase,
  createTopic,
  diffPoints,
  onEnd,
  produce,
  readTopic,
  startRecorder,
  startUrlProxy,
  startWeir,
  uniqueName,
} from "../../test/support/index.js";
import { launchOrExit } from "../launch.js";
import { JOB, WINDOW_MS, expectedPoints, playbackEvents } from "./playback.js";
import { comparisonTable, formatCount, note, step } from "./report.js";

const PARTITIONS = 3;
const WINDOWS = 4;
const BAD_EVENTS = ['{"time": "cut off in mid-', '{"stream_id": "cup-final", "user_id": "has-no-time"}'];

/** Shorter waits than the defaults, to keep the demo brief. */
const PACE = { IDLE_TIMEOUT: "2s", CHECKPOINT_MIN_PAUSE: "500ms", RETRY_MAX_MS: "1000" };

async function demo(): Promise<string[]> {
  step("Building Weir, and starting Kafka and InfluxDB");
  const [stack, build] = await Promise.all([launchOrExit(), buildWeir()]);
  onEnd(() => Promise.all([stack.close(), build.remove()]));
  const { brokers } = stack.kafka;
  note(`Kafka is at ${brokers.join()}, and InfluxDB at ${stack.influx.url}.`);

  // Weir → a recorder of all that it sends → a proxy that can cut the line → InfluxDB
  const database = await createDatabase(stack.influx);
  const line = await startUrlProxy(stack.influx.url);
  const recorder = await startRecorder(line.url);
  const topic = await createTopic({ name: uniqueName("playback"), partitions: PARTITIONS, brokers });
  const group = uniqueName("audience");
  const kafka = { KAFKA_BROKERS: brokers.join(), KAFKA_TOPICS: topic, KAFKA_GROUP_ID: group };
  const settings = { ...kafka, ...database.env, INFLUX_URL: recorder.url, ...JOB, ...PACE };

  const feed = (lines: string[]) => produce(topic, lines, { brokers, partition: (index) => index % PARTITIONS });
  const fromMs = (Math.floor(Date.now() / WINDOW_MS) - WINDOWS - 1) * WINDOW_MS;
  const events = playbackEvents(fromMs, WINDOWS);
  const byQuery = expectedPoints(events);
  const expected = [...byQuery.values()].flat();
  const stored = async () => (await Promise.all([...byQuery.keys()].map((name) => database.points(name)))).flat();
  const lines = events.map((event) => JSON.stringify(event));
  // Early in a minute: the outage begins with windows open, and a silent topic's clock takes long to close them.
  const cutMs = fromMs + 2 * WINDOW_MS + 70_000;
  const cut = events.findIndex(({ time }) => Date.parse(time) >= cutMs);
  const [before, during] = [lines.slice(0, cut), lines.slice(cut)];
  const ended = expected.filter(({ timeMs }) => timeMs < fromMs + 2 * WINDOW_MS);

  step(`Feeding Kafka ${formatCount(before.length)} playback events, out of order, and ${BAD_EVENTS.length} bad ones`);
  note(before[0]!);
  await feed([...BAD_EVENTS, ...before]);

  step(`Running ${byQuery.size} queries as one job: weir run --queries-file examples/dashboard.sql`);
  note(...readFileSync(JOB.QUERIES_FILE, "utf8").trim().split(/\n+/));
  let job = startWeir(["run"], settings);
  await job.waitFor(async () => (await stored()).length >= ended.length, { what: "the first windows" });
  note("", `InfluxDB holds ${(await stored()).length} points: the windows that have ended. The next are still open.`);

  step(`Cutting InfluxDB off, and feeding ${formatCount(during.length)} more events`);
  line.set("refuse");
  const writesBefore = recorder.writes.length;
  await feed(during);
  const failedWrites = () => recorder.writes.length - writesBefore;
  await job.waitFor(() => failedWrites() >= 3, { what: "three failed writes" });
  note(`${failedWrites()} writes have failed. Weir keeps the points in its checkpoint, in Kafka, and tries again.`);

  step("Killing Weir with SIGKILL, starting it again, and bringing InfluxDB back");
  await job.kill();
  job = startWeir(["run"], settings);
  line.set("pass");
  note("It takes over once Kafka has noticed that the old process is gone...");
  await job.waitFor(async () => (await stored()).length >= expected.length, { what: "the remaining windows" });
  const { code } = await job.stop();

  step("Comparing");
  const points = await stored();
  note(...comparisonTable(points, byQuery), "");
  const deadLetters = await readTopic(`${group}-dlq`, { brokers });
  note(...deadLetters.map(({ headers, text }) => `Dead letter (${headers["weir.error.reason"]}): ${text}`));
  note(`Weir sent ${recorder.lines().length} lines, retries included, for ${points.length} points.`);

  const rejected = deadLetters.map(({ text }) => text).sort();
  return [
    ...differences("In InfluxDB", points, expected),
    ...differences("Sent", recorder.points(), expected),
    ...(rejected.join() === BAD_EVENTS.toSorted().join() ? [] : ["The dead letters are not the bad events."]),
    ...(code === 0 ? [] : [`Weir exited with ${code} on SIGTERM.`]),
  ];
}

function differences(where: string, actual: readonly Point[], expected: readonly Point[]): string[] {
  return diffPoints(actual, expected).map((difference) => `${where}: ${difference}`);
}

try {
  const faults = await demo();
  const success = "Every point is exact, none was ever sent with another value, and each bad event was set aside once.";
  console.log(`\n${faults.length === 0 ? success : ["The demo failed.", ...faults].join("\n")}`);
  process.exitCode = faults.length === 0 ? 0 : 1;
} finally {
  await cleanUp();
}
