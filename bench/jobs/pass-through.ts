import { fileURLToPath } from "node:url";
import { Random } from "../../test/checker/random.js";
import type { Database } from "../../test/support/index.js";
import { type BenchJob, fillBoth } from "../comparison.js";
import { type Contender, weirContender } from "../contenders.js";
import { topicOf } from "../workload.js";

const HOSTS = 1000;
const FROM_MS = Date.UTC(2026, 0, 1);
const PEER = fileURLToPath(new URL("../peers/plain-consumer.js", import.meta.url));

/** Each host reports every ten seconds. */
function* readings(events: number) {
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
async function differencesIn(database: Database, events: number): Promise<string[]> {
  const wanted = new Map<string, number[]>();
  for (const { region, user, system, processes } of readings(events)) {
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
    launch: ({ workload: { brokers, topic, events }, group, influxUrl, database }) => ({
      command: [process.execPath, PEER, format, brokers.join(), topic, group, influxUrl, database, String(events)],
    }),
    checkpoints: () => [],
  };
}

/** A query with no window, against a plain kafkajs consumer with the InfluxDB client's WriteApi. */
export const passThrough: BenchJob = async function* (brokers, events = 2_000_000) {
  for (const [format, { QUERIES, textOf }] of Object.entries(FORMATS)) {
    const topics = await fillBoth(events, async (events) => ({
      ...(await topicOf(brokers, readings(events), textOf, (at) => at % HOSTS)),
      differencesIn: (database: Database) => differencesIn(database, events),
    }));
    const contenders = [weirContender([], { QUERIES, INPUT_FORMAT: format }), plainConsumer(format)];
    yield { title: `Pass-through of ${format}`, entries: contenders.map((contender) => ({ contender, topics })) };
  }
};
