// What a job counts towards MAX_MEMORY, against what its process really takes.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import type { Report } from "../../src/app/admin/monitor/monitor.js";
import { usedOf } from "../../src/runtime/memory/budget.js";
import { serve } from "../../test/connectors/storage/http.js";
import type { Stack } from "../../test/stack/launch.js";
import { createTopic, produce, startWeir, uniqueName, withAdmin } from "../../test/support/index.js";
import { formatFigure } from "../figures.js";
import { say } from "../setup.js";

const START_MS = Date.UTC(2026, 0, 1);
const MIB = 2 ** 20;
const LIMIT_MS = 10 * 60_000;

interface Load {
  readonly name: string;
  /** The smaller of its two sizes, in events. */
  readonly events: number;
  /** Several to a record, which only spares the producer. */
  readonly perRecord: number;
  readonly settings: Readonly<Record<string, string>>;
  readonly looksUp?: true;
  readonly event: (at: number) => object;
}

const noise = (at: number, chars: number) =>
  createHash("shake256", { outputLength: (chars * 3) / 4 })
    .update(String(at))
    .digest("base64");

const SUMS = { GROUP_BY: "host", AGGREGATES: "count() as count, sum(n) as total" };
const ofHost = (at: number, second = 0) => ({ t: START_MS + second * 1000, host: `host-${at}`, n: at % 1000 });

const LOADS: readonly Load[] = [
  {
    ...{ name: "Groups, with a count and a sum", events: 200_000, perRecord: 1000, settings: SUMS },
    event: (at) => ofHost(at),
  },
  {
    ...{ name: "Groups in windows of five slides", events: 100_000, perRecord: 1000 },
    settings: { ...SUMS, WINDOW_SLIDE: "1m" },
    event: (at) => ofHost(at),
  },
  {
    ...{ name: "Distinct values of 16 characters", events: 500_000, perRecord: 1000 },
    settings: { GROUP_BY: "host", AGGREGATES: "count_distinct(user) as users" },
    event: (at) => ({ ...ofHost(at % 1000), user: `user-${String(at).padStart(11, "0")}` }),
  },
  {
    ...{ name: "Points of 50 characters, in an outage", events: 100_000, perRecord: 1000 },
    settings: { ...SUMS, WINDOW_SIZE: "1s", MAX_BUFFERED_POINTS: "2000000" },
    event: (at) => ofHost(at % 10_000, Math.floor(at / 10_000)),
  },
  {
    ...{ name: "Points of 1,000 characters", events: 25_000, perRecord: 100 },
    settings: { ...SUMS, WINDOW_SIZE: "1s" },
    event: (at) => ({ ...ofHost(0, Math.floor(at / 1000)), host: noise(at, 960) }),
  },
  {
    ...{ name: "Small events that wait for a look-up", events: 2000, perRecord: 1, settings: SUMS, looksUp: true },
    event: (at) => ofHost(at),
  },
  {
    ...{ name: "Such events of 50 kB", events: 500, perRecord: 1, settings: SUMS, looksUp: true },
    event: (at) => ({ ...ofHost(at), text: noise(at, 50_000) }),
  },
];

function* recordsOf({ perRecord, event }: Load, events: number): Iterable<string> {
  for (let from = 0; from < events; from += perRecord) {
    const some = Array.from({ length: Math.min(perRecord, events - from) }, (_, at) => event(from + at));
    yield JSON.stringify(perRecord === 1 ? some[0] : some);
  }
}

/** Runs a job until it has read its events and stored them. InfluxDB is down, and no look-up is answered. */
async function hold({ kafka: { brokers } }: Stack, load: Load, events: number) {
  const [topic, group] = [await createTopic({ brokers }), uniqueName("bench")];
  await produce(topic, recordsOf(load, events), { brokers });
  const down = await serve((_, response) => response.writeHead(503).end());
  const weir = startWeir(["run"], {
    ...{ KAFKA_BROKERS: brokers.join(), KAFKA_TOPICS: topic, KAFKA_GROUP_ID: group, MEASUREMENT: "m" },
    ...{ INFLUX_URL: down, INFLUX_DATABASE: "db", ENRICH_URL: load.looksUp && `${down}/{host}` },
    ...{ TIME_FIELD: "t", WINDOW_GRACE: "0s", IDLE_TIMEOUT: "off", CHECKPOINT_INTERVAL: "5s", ...load.settings },
  });
  try {
    const { port } = await weir.waitForLog("The status page is at");
    const status = async () => (await (await fetch(`http://127.0.0.1:${Number(port)}/api/status`)).json()) as Report;
    const patience = { timeoutMs: LIMIT_MS, everyMs: 500 };
    await weir.waitFor(async () => (await status()).ledger?.events === events, patience);
    const readAtMs = Date.now();
    await weir.waitFor(async () => (await status()).checkpoints[0]!.atMs > readAtMs - 500, patience);
    const { memory } = await status();
    const peakKib = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${weir.process.pid}/status`, "utf8"))![1];
    return { counted: usedOf(memory!) / MIB, peak: Number(peakKib) / 1024 };
  } finally {
    await weir.kill();
    await withAdmin(
      async (admin) => {
        const own = (await admin.listTopics()).filter((name) => name.startsWith(group));
        await admin.deleteTopics({ topics: [topic, ...own] });
      },
      { brokers },
    );
  }
}

export async function measureMemory(stack: Stack): Promise<void> {
  const row = (...cells: string[]) => console.log(`| ${cells.join(" | ")} |`);
  row("What is held", "How many", "Counted, MiB", "Peak of the process, MiB");
  row(...Array<string>(4).fill("---"));
  const runs = LOADS.flatMap((load) => [1, 10].map((times) => ({ load, events: times * load.events })));
  for (const { load, events } of [{ load: { ...LOADS[0]!, name: "One group" }, events: 1 }, ...runs]) {
    say(`Holding: ${load.name}, ${events}`);
    const { counted, peak } = await hold(stack, load, events);
    row(load.name, ...[events, Math.round(10 * counted) / 10, peak].map(formatFigure));
  }
}
