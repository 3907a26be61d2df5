// `npm run bench:rows -- [--events N] [--runs R] [--format line-protocol|json]`: a query with no window, against a plain
// kafkajs consumer with the InfluxDB client's WriteApi.
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { Random } from "../test/checker/random.js";
import { createTopic, type Database, onEnd, produce } from "../test/support/index.js";
import { deleteTopic } from "../test/support/kafka.js";
import { type Contender, weirContender } from "./contenders.js";
import { measure, type Run } from "./measure.js";
import { say, withStack } from "./setup.js";

const [PARTITIONS, HOSTS] = [6, 1000];
const FROM_MS = Date.UTC(2026, 0, 1);
const PEER = fileURLToPath(new URL("peers/plain-consumer.js", import.meta.url));

const text = { type: "string" } as const;
const { values } = parseArgs({ options: { events: text, runs: text, format: text } });
const [events, runs] = [Number(values.events ?? 2_000_000), Number(values.runs ?? 3)];

/** Each host reports every ten seconds. */
function* readings() {
  const random = new Random(1);
  for (let at = 0; at < events; at++) {
    const [user, system] = [random.int(0, 9999) / 100, random.int(0, 999) / 100];
    const [host, region] = [`host-${at % HOSTS}`, `region-${at % 10}`];
    yield { timeMs: FROM_MS + 10 * at, host, region, user, system, processes: random.int(50, 900), up: at % 50 > 0 };
  }
}

type Reading = ReturnType<typeof readings> extends Generator<infer T> ? T : never;

const FORMATS = {
  "line-protocol": {
    QUERIES: "SELECT * INTO :MEASUREMENT GROUP BY *",
    textOf: (it: Reading) =>
      `cpu,host=${it.host},region=${it.region} usage_user=${it.user},usage_system=${it.system},` +
      `processes=${it.processes}i,up=${it.up},state="running" ${it.timeMs}000000`,
  },
  json: {
    QUERIES: "SELECT * INTO cpu GROUP BY host, region",
    textOf: ({ timeMs, host, region, user, system, processes, up }: Reading) =>
      JSON.stringify({
        time: new Date(timeMs),
        host,
        region,
        usage: { user, system },
        processes,
        up,
        state: "running",
      }),
  },
};

/** Each region's points, counted and added up field by field. */
async function differencesIn(database: Database): Promise<string[]> {
  const wanted = new Map<string, number[]>();
  for (const { region, user, system, processes } of readings()) {
    const [count = 0, users = 0, systems = 0, all = 0] = wanted.get(region) ?? [];
    wanted.set(region, [count + 1, users + user, systems + system, all + processes]);
  }
  const range = `time >= ${FROM_MS}ms AND time < ${FROM_MS + 10 * events}ms`;
  const sums = "count(state), sum(usage_user), sum(usage_system), sum(processes)";
  const stored = await database.query(`SELECT ${sums} FROM cpu WHERE ${range} GROUP BY region`);
  return [...wanted].flatMap(([region, right]) => {
    const found = stored.find(({ tags }) => tags?.region === region)?.values?.[0]!.slice(1) ?? [];
    const isRight = right.every((value, at) => Math.abs(Number(found[at]) - value) < 0.005);
    return isRight ? [] : `${region}: ${found.join()} for ${right.join()}`;
  });
}

function plainConsumer(format: string): Contender {
  return {
    name: "kafkajs and WriteApi",
    launch: ({ workload: { brokers, topic }, group, influxUrl, database }) => ({
      command: [process.execPath, PEER, format, brokers.join(), topic, group, influxUrl, database, String(events)],
    }),
    checkpoints: () => [],
  };
}

const median = (all: number[]) => all.toSorted((a, b) => a - b)[Math.floor(all.length / 2)]!;

await withStack(async ({ kafka: { brokers }, influx }) => {
  console.log(
    `| Format | Contender | Events per CPU-second | Peak memory | Times the plain consumer's |\n${"| --- ".repeat(5)}|`,
  );
  for (const [format, { QUERIES, textOf }] of Object.entries(FORMATS)) {
    if ((values.format ?? format) !== format) continue;
    const topic = await createTopic({ partitions: PARTITIONS, brokers });
    onEnd(() => deleteTopic(topic, { brokers }));
    const texts = function* () {
      for (const reading of readings()) yield textOf(reading);
    };
    await produce(topic, texts(), { brokers, partition: (at) => (at % HOSTS) % PARTITIONS });
    const workload = { events, partitions: PARTITIONS, brokers, topic, differencesIn };
    const contenders = [plainConsumer(format), weirContender([], { QUERIES, INPUT_FORMAT: format })];
    const results = contenders.map((): Run[] => []);
    for (let round = 0; round < runs; round++) {
      for (const [at, contender] of contenders.entries()) {
        const run = await measure(contender, workload, influx);
        say(`${format}, ${contender.name}: ${run.cpuSeconds.toFixed(2)} CPU-seconds, ${Math.round(run.peakMb)} MB`);
        results[at]!.push(run);
      }
    }
    const speeds = results.map((all) => median(all.map(({ cpuSeconds }) => events / cpuSeconds)));
    for (const [at, { name }] of contenders.entries()) {
      const memory = `${Math.round(median(results[at]!.map(({ peakMb }) => peakMb)))} MB`;
      const cells = [
        format,
        name,
        Math.round(speeds[at]!).toLocaleString("en"),
        memory,
        (speeds[at]! / speeds[0]!).toFixed(1),
      ];
      console.log(`| ${cells.join(" | ")} |`);
    }
  }
});
