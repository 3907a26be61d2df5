// What a flood of dead letters costs the job, and then the commands that read it.
import assert from "node:assert/strict";
import { once } from "node:events";
import { closeSync, createReadStream, openSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Stack } from "../../test/stack/launch.js";
import { spawnTethered } from "../../test/stack/processes.js";
import { createDatabase, createTopic, emptyFolder, produce, uniqueName, withAdmin } from "../../test/support/index.js";
import { formatFigure, printHead, printRow } from "../figures.js";
import { cpuSecondsOf, dropTopicsOf, peakMbOf } from "../measure.js";
import { say } from "../setup.js";

const FLOOD_SIZES = [100_000, 1_000_000] as const;
const COMMAND_SIZES = [20_000, 200_000] as const;
const SAMPLE_MS = 20;
const T0 = Date.parse("2026-03-10T12:00:00Z");

const event = (at: number, changes: object = {}) =>
  JSON.stringify({
    time: new Date(T0 + 3 * at).toISOString(),
    stream_id: `stream-${at % 100}`,
    user_id: `user-${at % 9973}`,
    bytes: 1000 + (at % 977),
    player: "web",
    bitrate: 4500,
    geo: { country: "DE", city: "Hamburg" },
    session: `5f0c2a9e-77b1-4c1d-9a53-${String(at).padStart(12, "0")}`,
    ...changes,
  });

const FLOODS = {
  decode: { title: "Not JSON", value: (at: number) => event(at).replace('"web"', "undefined") },
  time: { title: "No time", value: (at: number) => event(at, { time: undefined }) },
  type: { title: "Text for a number", value: (at: number) => event(at, { bytes: `${at % 977} kB` }) },
  late: { title: "Late", value: (at: number) => event(at) },
};
type Reason = keyof typeof FLOODS;

const QUERIES = { "one query": "5m", "four queries": "1m, 5m, 10m, 1h" };

interface Cost {
  readonly cpuSeconds: number;
  readonly peakMb: number;
}

/** Two good events come first, and the second closes the windows of all that follow. */
async function fill({ kafka }: Stack, reason: Reason, letters: number): Promise<string> {
  const topic = await createTopic({ name: uniqueName("flood"), brokers: kafka.brokers });
  function* records() {
    yield event(0);
    if (reason === "late") yield event(1e8);
    for (let at = 0; at < letters; at++) yield { key: `stream-${at % 100}`, value: FLOODS[reason].value(at) };
  }
  await produce(topic, records(), kafka);
  return topic;
}

async function newJob({ kafka, influx }: Stack, topic: string, sizes: string) {
  const [database, group, folder] = [await createDatabase(influx), uniqueName("bench"), emptyFolder()];
  const env = {
    ...database.env,
    PATH: process.env.PATH,
    KAFKA_BROKERS: kafka.brokers.join(),
    KAFKA_TOPICS: topic,
    KAFKA_GROUP_ID: group,
    TIME_FIELD: "time",
    QUERIES: `SELECT count() AS events, sum(bytes) AS bytes INTO by_{window} GROUP BY time([${sizes}]), stream_id`,
    HTTP_PORT: "off",
  };
  return {
    /** Runs a command to its end. What it prints is in the file `output`. */
    async weir(...args: string[]): Promise<Cost & { output: string; log: string }> {
      const output = join(folder, uniqueName("output"));
      const [file, before] = [openSync(output, "w"), cpuSecondsOf("self", "children")];
      const command = [process.execPath, process.env.WEIR_TEST_CLI!, ...args];
      const child = spawnTethered(command, { stdio: ["ignore", file, "pipe"], cwd: folder, env });
      let [log, peakMb] = ["", 0];
      child.stderr!.on("data", (text) => (log += text));
      const sampler = setInterval(() => (peakMb = Math.max(peakMb, peakMbOf(child.pid!))), SAMPLE_MS);
      await Promise.all([once(child, "exit"), once(child.stderr!, "end")]);
      clearInterval(sampler);
      closeSync(file);
      assert.equal(child.exitCode, 0, log);
      return { cpuSeconds: cpuSecondsOf("self", "children") - before, peakMb, output, log };
    },
    /** Each transaction ends with a marker, which takes an offset too. */
    async letterOffsets(): Promise<number> {
      const [span] = await withAdmin((admin) => admin.fetchTopicOffsets(`${group}-dlq`), kafka);
      return Number(span!.high);
    },
    async eventsStored(): Promise<number> {
      return (await database.points("by_5m")).reduce((sum, { fields }) => sum + Number(fields.events), 0);
    },
    async remove(): Promise<void> {
      await database.query(`DROP DATABASE "${database.name}"`);
      await dropTopicsOf(group, kafka.brokers);
    },
  };
}
type Job = Awaited<ReturnType<typeof newJob>>;

async function drain(job: Job, reason: Reason, letters: number): Promise<Cost> {
  const run = await job.weir("run", "--drain");
  const lines = run.log
    .split("\n")
    .flatMap((line) => (line ? [JSON.parse(line) as { reason?: string; count: number }] : []));
  const counted = lines.reduce((sum, line) => sum + (line.reason === reason ? line.count : 0), 0);
  assert.equal(counted, letters, `the log's count of ${reason} letters`);
  const markers = (await job.letterOffsets()) - letters;
  assert(markers > 0 && markers < letters / 1000, `the topic has ${markers} offsets more than the letters`);
  return run;
}

async function countLines(path: string, pattern: RegExp): Promise<number> {
  let count = 0;
  for await (const line of createInterface(createReadStream(path))) if (pattern.test(line)) count++;
  return count;
}

async function commandCosts(stack: Stack, letters: number): Promise<Record<string, Cost>> {
  const topic = await fill(stack, "late", letters);
  const costs: Record<string, Cost> = {};
  for (const isFromFile of [false, true]) {
    const job = await newJob(stack, topic, QUERIES["one query"]);
    await drain(job, "late", letters);
    const shown = await job.weir("dlq", isFromFile ? "export" : "list");
    assert.equal(await countLines(shown.output, isFromFile ? /"reason":"late"/ : /^\S+ {2}late {2}/), letters);
    costs[isFromFile ? "`dlq export`" : "`dlq list`"] = shown;
    const replay = await job.weir("dlq", "replay", ...(isFromFile ? [shown.output] : []));
    assert.equal(await job.eventsStored(), letters + 2, "the events in InfluxDB after the replay");
    costs[isFromFile ? "`dlq replay FILE`" : "`dlq replay`"] = replay;
    await job.remove();
  }
  await dropTopicsOf(topic, stack.kafka.brokers);
  return costs;
}

function costRow(title: string, [few, many]: readonly [number, number], [small, large]: Cost[]): void {
  const both = (a: number, b: number) => `${formatFigure(a)} and ${formatFigure(b)}`;
  const rate = formatFigure((many - few) / (large!.cpuSeconds - small!.cpuSeconds));
  printRow(
    title,
    both(few, many),
    both(small!.cpuSeconds, large!.cpuSeconds),
    rate,
    both(small!.peakMb, large!.peakMb),
  );
}

export async function benchDeadLetters(stack: Stack): Promise<void> {
  printHead("Dead letters", "How many", "CPU-seconds", "Further letters per CPU-second", "Peak memory, MB");
  for (const reason of Object.keys(FLOODS) as Reason[]) {
    const costs = new Map(Object.keys(QUERIES).map((name) => [name, [] as Cost[]]));
    for (const letters of FLOOD_SIZES) {
      say(`Filling: ${formatFigure(letters)} ${reason} letters`);
      const topic = await fill(stack, reason, letters);
      for (const [name, sizes] of Object.entries(QUERIES)) {
        const job = await newJob(stack, topic, sizes);
        costs.get(name)!.push(await drain(job, reason, letters));
        await job.remove();
      }
      await dropTopicsOf(topic, stack.kafka.brokers);
    }
    for (const [name, both] of costs) costRow(`${FLOODS[reason].title}, ${name}`, FLOOD_SIZES, both);
  }
  const [small, large] = [await commandCosts(stack, COMMAND_SIZES[0]), await commandCosts(stack, COMMAND_SIZES[1])];
  for (const command of Object.keys(small).sort()) costRow(command, COMMAND_SIZES, [small[command]!, large[command]!]);
}
